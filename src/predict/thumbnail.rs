//! Enough of a frame's luma to measure how far it is from another.

use crate::metrics::mse;
use crate::picture::{Frame, PlaneView};

/// A CIF picture is kept whole. Of a larger one this many samples give an MSE to within about 2%.
const MAX_SAMPLES: usize = 352 * 288;

#[derive(Clone, Debug, Default)]
pub struct Thumbnail {
    samples: Vec<u8>,
    /// Of the frame. The default has none, and stands for the grey that is shown before any picture.
    size: (usize, usize),
}

impl Thumbnail {
    pub fn of(frame: &Frame) -> Self {
        let luma = frame.visible(0);
        // An odd step, and a start that moves from row to row, visit every place in a macroblock alike.
        let step = (luma.width * luma.height).div_ceil(MAX_SAMPLES) | 1;
        let mut samples = Vec::with_capacity(luma.width.div_ceil(step) * luma.height);
        for (y, row) in luma.rows().enumerate() {
            match step {
                1 => samples.extend_from_slice(row),
                _ => samples.extend(row.iter().skip(y * (step / 2) % step).step_by(step)),
            }
        }
        Self { samples, size: (luma.width, luma.height) }
    }

    /// The MSE of showing `screen` in place of this. A picture of another size counts as grey.
    pub fn mse_of(&self, screen: &Self) -> f64 {
        if self.size == screen.size { mse(row(&self.samples), row(&screen.samples)) } else { self.mse_of_grey() }
    }

    fn mse_of_grey(&self) -> f64 {
        mse(row(&self.samples), row(&vec![128; self.samples.len()]))
    }
}

fn row(samples: &[u8]) -> PlaneView<'_> {
    PlaneView { samples, width: samples.len(), height: 1, stride: samples.len() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::FrameSize;

    #[test]
    fn a_sample_of_a_large_frame_has_nearly_its_mse() {
        let grey = Frame::grey(FrameSize::covering(1920, 1080));
        let mut blocky = Frame::grey(grey.size());
        for y in 200..700 {
            (304..1100).step_by(16).for_each(|x| blocky.planes[0].row_mut(y)[x] = (x * y % 251) as u8);
        }
        let thumbnail = Thumbnail::of(&blocky);
        assert!(thumbnail.samples.len() <= MAX_SAMPLES);
        for screen in [Thumbnail::of(&grey), Thumbnail::default()] {
            assert!((thumbnail.mse_of(&screen) / mse(blocky.visible(0), grey.visible(0)) - 1.0).abs() < 0.05);
        }
    }
}
