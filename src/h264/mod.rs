//! H.264: bytes to coded pictures, and coded pictures to pixels.
