//! 8-bit 4:2:0 frames, and the pool that recycles them.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::{Plane, PlaneView};

/// A rectangle of luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rect {
    pub x: usize,
    pub y: usize,
    pub width: usize,
    pub height: usize,
}

/// The coded size of a frame, and the part of it that is shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameSize {
    pub width_in_mbs: usize,
    pub height_in_mbs: usize,
    pub visible: Rect,
}

impl FrameSize {
    /// The fewest macroblocks that show `width` by `height` samples.
    pub fn covering(width: usize, height: usize) -> Self {
        let visible = Rect { x: 0, y: 0, width, height };
        Self { width_in_mbs: width.div_ceil(16), height_in_mbs: height.div_ceil(16), visible }
    }

    /// The two differ in cropping at most.
    pub fn has_macroblocks_of(&self, other: Self) -> bool {
        (self.width_in_mbs, self.height_in_mbs) == (other.width_in_mbs, other.height_in_mbs)
    }

    pub fn macroblocks(&self) -> usize {
        self.width_in_mbs * self.height_in_mbs
    }
}

/// Y, Cb and Cr planes of whole macroblocks. A monochrome frame has chroma 128.
pub struct Frame {
    pub planes: [Plane; 3],
    size: FrameSize,
    pool: Weak<Spares>,
}

impl Frame {
    /// A frame of neutral grey.
    pub fn grey(size: FrameSize) -> Self {
        let mut frame = Self { planes: Self::allocate(size), size, pool: Weak::new() };
        frame.planes.iter_mut().for_each(|plane| plane.samples_mut().fill(128));
        frame
    }

    fn allocate(size: FrameSize) -> [Plane; 3] {
        [16, 8, 8].map(|side| Plane::new(size.width_in_mbs * side, size.height_in_mbs * side))
    }

    pub fn size(&self) -> FrameSize {
        self.size
    }

    /// The cropped samples of plane 0 (Y), 1 (Cb) or 2 (Cr).
    pub fn visible(&self, plane: usize) -> PlaneView<'_> {
        let Rect { x, y, width, height } = self.size.visible;
        let step = if plane == 0 { 1 } else { 2 };
        self.planes[plane].view().window(x / step, y / step, width.div_ceil(step), height.div_ceil(step))
    }

    /// The picture at another size, by the nearest samples.
    pub fn resized(&self, size: FrameSize) -> Self {
        let mut frame = Self::grey(size);
        for (plane, source) in frame.planes.iter_mut().zip(&self.planes) {
            let (width, height) = (plane.width(), plane.height());
            for y in 0..height {
                let row = source.row(y * source.height() / height);
                plane.row_mut(y).iter_mut().enumerate().for_each(|(x, sample)| *sample = row[x * row.len() / width]);
            }
        }
        frame
    }

    /// Copies the even (0) or the odd (1) rows over the others.
    pub fn double_field(&mut self, parity: usize) {
        for plane in &mut self.planes {
            let stride = plane.stride();
            for pair in plane.samples_mut().chunks_exact_mut(2 * stride) {
                pair.copy_within(parity * stride..(parity + 1) * stride, (1 - parity) * stride);
            }
        }
    }

    /// Takes every sample of a frame of the same coded size.
    pub fn copy_from(&mut self, other: &Frame) {
        for (plane, source) in self.planes.iter_mut().zip(&other.planes) {
            plane.samples_mut().copy_from_slice(source.samples());
        }
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        if let Some(pool) = self.pool.upgrade() {
            let mut spares = pool.lock().unwrap_or_else(PoisonError::into_inner);
            if spares.len() < FramePool::MAX_SPARES {
                spares.push(std::mem::take(&mut self.planes));
            }
        }
    }
}

type Spares = Mutex<Vec<[Plane; 3]>>;

/// Hands out frames that come back when dropped. Clones share the spares.
#[derive(Clone, Default)]
pub struct FramePool(Arc<Spares>);

impl FramePool {
    const MAX_SPARES: usize = 8;

    /// A frame whose samples are whatever they last were.
    pub fn frame(&self, size: FrameSize) -> Frame {
        let spare = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let fits = |[luma, ..]: &[Plane; 3]| {
            (luma.width(), luma.height()) == (size.width_in_mbs * 16, size.height_in_mbs * 16)
        };
        let planes = spare.filter(fits).unwrap_or_else(|| Frame::allocate(size));
        Frame { planes, size, pool: Arc::downgrade(&self.0) }
    }

    pub fn copy_of(&self, source: &Frame) -> Frame {
        let mut frame = self.frame(source.size);
        frame.copy_from(source);
        frame
    }
}
