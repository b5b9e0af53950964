//! The ways in which a slice may be coded, each really coded so that its bits and its pixels are known.

use std::ops::Range;

use super::Reference;
use crate::h264::Structure;
use crate::h264::kernels::{Block, Kernels};
use crate::h264::write::{INITIAL_QP, IntraPredictor, Levels, MAX_QP, MIN_QP, MbSyntax};
use crate::h264::write::{PictureSyntax, Prediction, SliceSyntax, Transformed};
use crate::picture::{Frame, Mv};
use crate::transport::Nal;

/// From coarse to fine.
const QUANTISERS: [u8; 9] = [MAX_QP, 46, 42, 38, 34, 30, 26, 22, MIN_QP];

/// No finer quantiser is tried once a slice takes this many times its share of the frame's bits.
const MAX_SHARES: f64 = 8.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Intra,
    Inter,
    /// The same place in the previous frame.
    Skip,
}

pub struct Coding {
    pub mode: Mode,
    pub qp: u8,
    pub nal: Nal,
    /// What a decoder makes of each macroblock, with no loss.
    pub blocks: Vec<Block>,
}

impl Coding {
    pub fn bits(&self) -> f64 {
        8.0 * self.nal.bytes().len() as f64
    }
}

/// The macroblocks of one slice.
pub struct Segment {
    columns: Range<usize>,
    row: usize,
    ends_row: bool,
    pub sources: Vec<Block>,
    /// Those of its inter codings.
    pub vectors: Vec<Mv>,
    pub codings: Vec<Coding>,
}

impl Segment {
    pub fn positions(&self) -> impl Iterator<Item = (usize, usize)> {
        self.columns.clone().map(|x| (x, self.row))
    }

    /// That of a macroblock, by its index in the slice; `None` for intra.
    pub fn vector(&self, mode: Mode, index: usize) -> Option<Mv> {
        match mode {
            Mode::Intra => None,
            Mode::Inter => Some(self.vectors[index]),
            Mode::Skip => Some(Mv::ZERO),
        }
    }

    /// The vector that its inter codings offer the next slice for concealment.
    pub fn vector_for_next(&self) -> Mv {
        self.vectors.last().copied().filter(|_| !self.ends_row).unwrap_or_default()
    }
}

/// Codes the slices of one row.
pub struct RowCoder<'a> {
    reference: &'a Reference,
    picture: PictureSyntax,
    row: usize,
    sources: Vec<Block>,
    vectors: Vec<Mv>,
}

impl<'a> RowCoder<'a> {
    pub fn new(source: &Frame, reference: &'a Reference, picture: PictureSyntax, row: usize) -> Self {
        let sources: Vec<_> =
            (0..source.size().width_in_mbs).map(|x| Block::of(source, x, row, Structure::Frame)).collect();
        let mut left = Mv::ZERO;
        let search = |(x, source)| {
            left = if picture.is_idr() { Mv::ZERO } else { reference.search(source, (x, row), left) };
            left
        };
        let vectors = sources.iter().enumerate().map(search).collect();
        Self { reference, picture, row, sources, vectors }
    }

    pub fn segment(&self, columns: Range<usize>, frame_bits: f64) -> Segment {
        let share = columns.len() as f64 / self.reference.frame.size().macroblocks() as f64;
        let max_bits = frame_bits * (MAX_SHARES * share).min(1.0);
        let mut predictor = IntraPredictor::default();
        let mut codings = ladder(max_bits, |qp| Some(self.intra(&columns, qp, &mut predictor)));
        if !self.picture.is_idr() {
            codings.push(self.bare(&columns, Mode::Skip));
            if self.vectors[columns.clone()].iter().any(|&mv| mv != Mv::ZERO) {
                codings.push(self.bare(&columns, Mode::Inter));
            }
            let predicted = columns.clone().map(|x| self.reference.predict((x, self.row), self.vectors[x]));
            let predicted = predicted
                .zip(&self.sources[columns.clone()])
                .map(|(block, source)| (Transformed::new(source, &block), block));
            let predicted: Vec<_> = predicted.collect();
            codings.extend(ladder(max_bits, |qp| self.inter(&columns, qp, &predicted)));
        }
        Segment {
            row: self.row,
            ends_row: columns.end == self.sources.len(),
            sources: self.sources[columns.clone()].to_vec(),
            vectors: self.vectors[columns.clone()].to_vec(),
            codings,
            columns,
        }
    }

    fn intra(&self, columns: &Range<usize>, qp: u8, predictor: &mut IntraPredictor) -> Coding {
        let mut left = None;
        let macroblocks = self.sources[columns.clone()].iter().map(|source| {
            let (prediction, mut block) = predictor.predict(source, left.as_ref());
            let levels = Transformed::new(source, &block).quantise(qp, true);
            levels.add_to(&mut block, qp, Kernels::default());
            (MbSyntax { prediction, levels }, *left.insert(block))
        });
        self.write(columns, Mode::Intra, qp, macroblocks.unzip())
    }

    /// `None` if the quantiser leaves no residual.
    fn inter(&self, columns: &Range<usize>, qp: u8, predicted: &[(Transformed, Block)]) -> Option<Coding> {
        let mut has_residual = false;
        let macroblocks = predicted.iter().zip(&self.vectors[columns.clone()]).map(|((transformed, block), &mv)| {
            let (levels, mut block) = (transformed.quantise(qp, false), *block);
            if levels.pattern() != 0 {
                levels.add_to(&mut block, qp, Kernels::default());
                has_residual = true;
            }
            (MbSyntax { prediction: Prediction::Inter(mv), levels }, block)
        });
        let macroblocks = macroblocks.unzip();
        has_residual.then(|| self.write(columns, Mode::Inter, qp, macroblocks))
    }

    /// With no residual.
    fn bare(&self, columns: &Range<usize>, mode: Mode) -> Coding {
        let macroblocks = columns.clone().map(|x| {
            let mv = if mode == Mode::Skip { Mv::ZERO } else { self.vectors[x] };
            (
                MbSyntax { prediction: Prediction::Inter(mv), levels: Levels::NONE },
                self.reference.predict((x, self.row), mv),
            )
        });
        self.write(columns, mode, INITIAL_QP, macroblocks.unzip())
    }

    fn write(
        &self,
        columns: &Range<usize>,
        mode: Mode,
        qp: u8,
        (syntax, blocks): (Vec<MbSyntax>, Vec<Block>),
    ) -> Coding {
        let first_mb = self.row * self.sources.len() + columns.start;
        Coding {
            mode,
            qp,
            nal: SliceSyntax { picture: self.picture, first_mb, qp, macroblocks: &syntax }.write(),
            blocks,
        }
    }
}

/// The codings at each quantiser, up to the first that has more than `max_bits`.
fn ladder(max_bits: f64, code: impl FnMut(u8) -> Option<Coding>) -> Vec<Coding> {
    let mut codings = Vec::new();
    for coding in QUANTISERS.into_iter().filter_map(code) {
        let is_last = coding.bits() > max_bits;
        codings.push(coding);
        if is_last {
            break;
        }
    }
    codings
}
