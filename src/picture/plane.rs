//! One component of a picture.

/// Borrowed samples of one component. The last row may end at `width` rather than `stride`.
#[derive(Clone, Copy, Debug)]
pub struct PlaneView<'a, T = u8> {
    pub samples: &'a [T],
    pub width: usize,
    pub height: usize,
    /// Samples from one row to the next.
    pub stride: usize,
}

impl<'a, T> PlaneView<'a, T> {
    pub fn row(&self, y: usize) -> &'a [T] {
        &self.samples[y * self.stride..][..self.width]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &'a [T]> + use<'a, T> {
        let (samples, width, stride) = (self.samples, self.width, self.stride);
        (0..self.height).map(move |y| &samples[y * stride..][..width])
    }

    /// The even (0) or the odd (1) rows.
    pub fn field(&self, parity: usize) -> Self {
        Self {
            samples: &self.samples[parity * self.stride..],
            width: self.width,
            height: self.height / 2,
            stride: 2 * self.stride,
        }
    }

    /// The part of the plane with this corner and size.
    pub fn window(&self, x: usize, y: usize, width: usize, height: usize) -> Self {
        assert!(x + width <= self.width && y + height <= self.height);
        Self { samples: &self.samples[y * self.stride + x..], width, height, stride: self.stride }
    }
}

/// Owned 8-bit samples, with padded rows and spare rows below, so that a vector load may overshoot any block.
#[derive(Clone, Default)]
pub struct Plane {
    samples: Vec<u8>,
    width: usize,
    height: usize,
    stride: usize,
}

impl Plane {
    const SPARE_ROWS: usize = 4;

    pub fn new(width: usize, height: usize) -> Self {
        // An odd multiple of the cache line keeps the rows of a block in different cache sets.
        let stride = (width + 16).next_multiple_of(64) | 64;
        Self { samples: vec![0; stride * (height + Self::SPARE_ROWS)], width, height, stride }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn height(&self) -> usize {
        self.height
    }

    pub fn stride(&self) -> usize {
        self.stride
    }

    pub fn samples(&self) -> &[u8] {
        &self.samples
    }

    pub fn samples_mut(&mut self) -> &mut [u8] {
        &mut self.samples
    }

    pub fn row(&self, y: usize) -> &[u8] {
        &self.samples[y * self.stride..][..self.width]
    }

    pub fn row_mut(&mut self, y: usize) -> &mut [u8] {
        &mut self.samples[y * self.stride..][..self.width]
    }

    pub fn view(&self) -> PlaneView<'_> {
        PlaneView { samples: &self.samples, width: self.width, height: self.height, stride: self.stride }
    }
}
