//! Pictures of any depth and chroma format, and how far one is from another.

use std::borrow::Cow;

use crate::metrics::{self, Score, SsimVariant};
use crate::picture::{Frame, FrameSize, PlaneView};
use crate::report::Distortion;

/// The samples of Y, Cb or Cr.
#[derive(Clone, Copy)]
pub enum Component<'a> {
    Bytes(PlaneView<'a>),
    /// Samples of more than 8 bits, in the low bits of each word.
    Words(PlaneView<'a, u16>),
}

impl<'a> Component<'a> {
    fn size(self) -> (usize, usize) {
        match self {
            Self::Bytes(plane) => (plane.width, plane.height),
            Self::Words(plane) => (plane.width, plane.height),
        }
    }

    /// Words with `shift` more bits, and their stride.
    fn deepened(self, shift: u32) -> (Cow<'a, [u16]>, usize) {
        match self {
            Self::Words(plane) if shift == 0 => (plane.samples.into(), plane.stride),
            Self::Words(plane) => (plane.rows().flatten().map(|&sample| sample << shift).collect(), plane.width),
            Self::Bytes(plane) => (plane.rows().flatten().map(|&byte| u16::from(byte) << shift).collect(), plane.width),
        }
    }

    fn sample(self, x: usize, y: usize) -> u16 {
        match self {
            Self::Bytes(plane) => plane.row(y)[x].into(),
            Self::Words(plane) => plane.row(y)[x],
        }
    }
}

/// A grey or YCbCr picture.
pub trait Picture: Send + Sync {
    /// Bits a sample.
    fn depth(&self) -> u32;

    fn luma(&self) -> Component<'_>;

    fn chroma(&self) -> Option<[Component<'_>; 2]>;

    fn size(&self) -> (usize, usize) {
        self.luma().size()
    }
}

impl Picture for Frame {
    fn depth(&self) -> u32 {
        8
    }

    fn luma(&self) -> Component<'_> {
        Component::Bytes(self.visible(0))
    }

    fn chroma(&self) -> Option<[Component<'_>; 2]> {
        Some([1, 2].map(|plane| Component::Bytes(self.visible(plane))))
    }
}

/// What a screen shows before its first picture.
pub struct Grey {
    row: Vec<u8>,
    luma: (usize, usize),
    chroma: Option<(usize, usize)>,
}

impl Grey {
    pub fn like(picture: &dyn Picture) -> Self {
        let luma = picture.size();
        Self { row: vec![128; luma.0], luma, chroma: picture.chroma().map(|[cb, _]| cb.size()) }
    }

    fn component(&self, (width, height): (usize, usize)) -> Component<'_> {
        Component::Bytes(PlaneView { samples: &self.row, width, height, stride: 0 })
    }
}

impl Picture for Grey {
    fn depth(&self) -> u32 {
        8
    }

    fn luma(&self) -> Component<'_> {
        self.component(self.luma)
    }

    fn chroma(&self) -> Option<[Component<'_>; 2]> {
        self.chroma.map(|size| [self.component(size); 2])
    }
}

/// Compares two pictures of one size, at the greater of their depths.
pub fn distortion(a: &dyn Picture, b: &dyn Picture, variant: SsimVariant) -> Distortion {
    let depths = [a.depth(), b.depth()];
    let chroma = a.chroma().zip(b.chroma()).filter(|([a, _], [b, _])| a.size() == b.size());
    let chroma = chroma.map(|(a, b)| [0, 1].map(|plane| score([a[plane], b[plane]], depths, variant)));
    Distortion::new(score([a.luma(), b.luma()], depths, variant), chroma, a.depth().max(b.depth()))
}

/// The luma MSE of two pictures; infinite if their sizes differ.
pub fn distance(a: &dyn Picture, b: &dyn Picture) -> f64 {
    match (a.luma(), b.luma()) {
        _ if a.size() != b.size() => f64::INFINITY,
        (Component::Bytes(a), Component::Bytes(b)) => metrics::mse(a, b),
        lumas => score(lumas.into(), [a.depth(), b.depth()], SsimVariant::Ffmpeg).mse,
    }
}

fn score(components: [Component; 2], depths: [u32; 2], variant: SsimVariant) -> Score {
    if let [Component::Bytes(a), Component::Bytes(b)] = components {
        return metrics::compare(a, b, variant);
    }
    let (depth, (width, height)) = (depths[0].max(depths[1]), components[0].size());
    let words = [0, 1].map(|side| components[side].deepened(depth - depths[side]));
    let [a, b] = words.each_ref().map(|(samples, stride)| PlaneView { samples, width, height, stride: *stride });
    metrics::compare_deep(a, b, depth, variant)
}

/// Names a picture by its luma.
pub fn hash(picture: &dyn Picture) -> u64 {
    let chain = |hash: u64, row: &[u8]| xxhash_rust::xxh3::xxh3_64_with_seed(row, hash);
    match picture.luma() {
        Component::Bytes(plane) => plane.rows().fold(0, chain),
        Component::Words(plane) => plane.rows().map(bytemuck::cast_slice).fold(0, chain),
    }
}

/// A picture as 8-bit 4:2:0.
pub fn to_frame(picture: &dyn Picture) -> Frame {
    let (width, height) = picture.size();
    let mut frame = Frame::grey(FrameSize::covering(width, height));
    let components = [picture.luma()].into_iter().chain(picture.chroma().into_iter().flatten());
    for (index, component) in components.enumerate() {
        let (PlaneView { width, height, .. }, (from_width, from_height)) = (frame.visible(index), component.size());
        for y in 0..height {
            let (row, from_y) = (&mut frame.planes[index].row_mut(y)[..width], y * from_height / height);
            match component {
                Component::Bytes(plane) if from_width == width => row.copy_from_slice(plane.row(from_y)),
                _ => row.iter_mut().enumerate().for_each(|(x, sample)| {
                    *sample = (component.sample(x * from_width / width, from_y) >> (picture.depth() - 8)) as u8;
                }),
            }
        }
    }
    frame
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// A small frame with this luma everywhere.
    pub fn flat(luma: u8) -> Frame {
        let mut frame = Frame::grey(FrameSize::covering(18, 10));
        frame.planes[0].samples_mut().fill(luma);
        frame
    }

    struct TenBitGrey([u16; 180]);

    impl Picture for TenBitGrey {
        fn depth(&self) -> u32 {
            10
        }

        fn luma(&self) -> Component<'_> {
            Component::Words(PlaneView { samples: &self.0, width: 18, height: 10, stride: 18 })
        }

        fn chroma(&self) -> Option<[Component<'_>; 2]> {
            None
        }
    }

    #[test]
    fn unequal_depths_are_compared_at_the_greater() {
        let found = distortion(&flat(100), &TenBitGrey([403; 180]), SsimVariant::Ffmpeg);
        assert_eq!((found.mse, found.depth, found.cb), (9.0, 10, None));
    }

    #[test]
    fn a_deep_picture_becomes_the_frame_of_its_top_bits() {
        assert_eq!(hash(&to_frame(&TenBitGrey([403; 180]))), hash(&flat(100)));
        assert_ne!(hash(&flat(101)), hash(&flat(100)));
    }

    #[test]
    fn grey_is_neutral_in_every_plane() {
        let found = distortion(&Grey::like(&flat(0)), &flat(130), SsimVariant::Gaussian);
        assert_eq!((found.mse, found.cr.map(|cr| cr.mse)), (4.0, Some(0.0)));
    }
}
