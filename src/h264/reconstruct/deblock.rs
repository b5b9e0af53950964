//! The deblocking filter (8.7): which edges, in what order, with which thresholds.

use super::canvas::{Canvas, Lines, Place};
use crate::h264::kernels::{Edge, EdgeFilter, Kernels, filter_line};
use crate::h264::{CodedPicture, Macroblock, Structure};

/// Table 8-16.
static ALPHA: [u8; 52] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 4, 4, 5, 6, 7, 8, 9, 10, 12, 13, 15, 17, 20, 22, 25, 28, 32, 36,
    40, 45, 50, 56, 63, 71, 80, 90, 101, 113, 127, 144, 162, 182, 203, 226, 255, 255,
];
static BETA: [u8; 52] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 6, 6, 7, 7, 8, 8, 9, 9, 10, 10, 11,
    11, 12, 12, 13, 13, 14, 14, 15, 15, 16, 16, 17, 17, 18, 18,
];

/// `tC0` by `indexA` and `bS` (Table 8-17), with -1 for a strength of 0.
static TC0: [[i8; 4]; 52] = {
    #[rustfmt::skip]
    const FROM_17: [[i8; 35]; 3] = [
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13],
        [0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 8, 10, 11, 12, 13, 15, 17],
        [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 23, 25],
    ];
    let (mut table, mut index) = ([[-1, 0, 0, 0]; 52], 0);
    while index < 35 {
        table[17 + index] = [-1, FROM_17[0][index], FROM_17[1][index], FROM_17[2][index]];
        index += 1;
    }
    table
};

/// The thresholds between two macroblocks in one plane (8.7.2.2).
#[derive(Clone, Copy)]
struct Thresholds {
    alpha: i16,
    beta: i16,
    tc0: &'static [i8; 4],
}

impl Thresholds {
    #[inline(always)]
    fn new(p: &Macroblock, q: &Macroblock, plane: usize, [offset_a, offset_b]: [i8; 2]) -> Self {
        let qp = (i32::from(p.qp[plane]) + i32::from(q.qp[plane]) + 1) >> 1;
        let (index_a, index_b) =
            ((qp + i32::from(offset_a)).clamp(0, 51) as usize, (qp + i32::from(offset_b)).clamp(0, 51) as usize);
        Self { alpha: ALPHA[index_a].into(), beta: BETA[index_b].into(), tc0: &TC0[index_a] }
    }

    #[inline(always)]
    fn tc0(self, strength: u8) -> i8 {
        self.tc0[usize::from(strength & 3)]
    }

    #[inline(always)]
    fn filters_nothing(self) -> bool {
        self.alpha == 0 || self.beta == 0
    }
}

/// Eight values joined in a register, since a wide load of narrow stores stalls.
#[inline(always)]
fn packed<const INNER: usize, const OUTER: usize>(values: [[i8; INNER]; OUTER]) -> [i8; 8] {
    let word = values.as_flattened().iter().rev().fold(0u64, |word, &value| word << 8 | u64::from(value as u8));
    bytemuck::cast(std::hint::black_box(word).to_le_bytes())
}

pub struct Deblocker<'a> {
    picture: &'a CodedPicture,
    canvas: Canvas<'a>,
    kernels: Kernels,
    /// Of the slice of the macroblock being filtered.
    offsets: [i8; 2],
}

impl<'a> Deblocker<'a> {
    pub fn new(picture: &'a CodedPicture, canvas: Canvas<'a>, kernels: Kernels) -> Self {
        Self { picture, canvas, kernels, offsets: [0; 2] }
    }

    #[inline]
    pub fn macroblock(&mut self, x: usize, y: usize, mb: &Macroblock) {
        if mb.strengths == Macroblock::MISSING.strengths {
            return;
        }
        let picture = self.picture;
        let place = self.canvas.place(x, y, picture.structure_of(mb, y), picture.mbaff);
        self.offsets = picture.slices[mb.slice as usize].filter_offsets;
        let [vertical, horizontal] = &mb.strengths;
        if vertical[0] != [0; 4] {
            match picture.macroblock(x - 1, y) {
                left if left.field == mb.field => self.edge::<true>(place, 0, [left, mb], vertical[0]),
                _ => self.mixed_left_edge(x, y, place),
            }
        }
        self.inner_edges::<true>(place, mb, vertical);
        if horizontal[0] != [0; 4] {
            match picture.macroblock(x, picture.row_above(x, y)) {
                top if top.field && !mb.field => self.top_edge_under_fields(x, y),
                top => self.edge::<false>(place, 0, [top, mb], horizontal[0]),
            }
        }
        self.inner_edges::<false>(place, mb, horizontal);
    }

    #[inline(always)]
    fn inner_edges<const VERTICAL: bool>(&mut self, place: Place, mb: &Macroblock, strengths: &[[u8; 4]; 4]) {
        for index in [1, 2, 3] {
            if strengths[index] != [0; 4] {
                self.edge::<VERTICAL>(place, index, [mb, mb], strengths[index]);
            }
        }
    }

    /// Filters the edge that lies `index` blocks into the macroblock `q`.
    fn edge<const VERTICAL: bool>(&mut self, place: Place, index: usize, [p, q]: [&Macroblock; 2], strengths: [u8; 4]) {
        let edge = |Lines { offset, stride }: Lines, distance: usize| Edge {
            offset: offset + distance * if VERTICAL { 1 } else { stride },
            stride,
            is_vertical: VERTICAL,
        };
        let (luma, is_normal) = (Thresholds::new(p, q, 0, self.offsets), strengths[0] < 4);
        if !luma.filters_nothing() {
            let tc0 = is_normal.then(|| packed(strengths.map(|strength| [luma.tc0(strength); 2])));
            let filter = EdgeFilter { alpha: [luma.alpha; 2], beta: [luma.beta; 2], tc0 };
            self.kernels.filter_luma(self.canvas.luma, edge(place.luma, 4 * index), &filter);
        }
        if index % 2 == 1 {
            return;
        }
        let chroma @ [cb, cr] = [Thresholds::new(p, q, 1, self.offsets), Thresholds::new(p, q, 2, self.offsets)];
        if !(cb.filters_nothing() && cr.filters_nothing()) {
            let tc0 = is_normal.then(|| packed(chroma.map(|plane| strengths.map(|strength| plane.tc0(strength)))));
            let filter = EdgeFilter { alpha: [cb.alpha, cr.alpha], beta: [cb.beta, cr.beta], tc0 };
            let [cb, cr] = &mut self.canvas.chroma;
            self.kernels.filter_chroma([cb, cr], edge(place.chroma, 2 * index), &filter);
        }
    }

    /// A frame macroblock under a field pair is filtered against each field in turn.
    fn top_edge_under_fields(&mut self, x: usize, y: usize) {
        let mb = self.picture.macroblock(x, y);
        for parity in 0..2 {
            let above = self.picture.macroblock(x, y - 2 + parity);
            let strengths = std::array::from_fn(|column| mixed_strength((above, 12 + column), (mb, column), 3));
            self.edge::<false>(self.canvas.place(x, y, Structure::field(parity), true), 0, [above, mb], strengths);
        }
    }

    /// Between a field pair and a frame pair, each line has its own neighbour.
    fn mixed_left_edge(&mut self, x: usize, y: usize, place: Place) {
        let (mb, bottom) = (self.picture.macroblock(x, y), y % 2);
        let [cb, cr] = &mut self.canvas.chroma;
        for (plane, samples) in [&mut *self.canvas.luma, cb, cr].into_iter().enumerate() {
            let (lines, height) = if plane == 0 { (place.luma, 16) } else { (place.chroma, 8) };
            for line in 0..height {
                let luma_line = match (plane, mb.field) {
                    (0, _) => line,
                    (_, true) => 2 * line,
                    (_, false) => line / 2 * 4 + line % 2,
                };
                let (which, left_line) = if mb.field {
                    (luma_line / 8, 2 * luma_line % 16)
                } else {
                    (luma_line % 2, (luma_line + 16 * bottom) / 2)
                };
                let left = self.picture.macroblock(x - 1, y - bottom + which);
                let strength = mixed_strength((left, left_line / 4 * 4 + 3), (mb, luma_line / 4 * 4), 4);
                let thresholds = Thresholds::new(left, mb, plane, self.offsets);
                if let Some(samples) = samples[lines.offset + line * lines.stride - 4..].first_chunk_mut() {
                    filter_line(
                        samples,
                        (thresholds.alpha, thresholds.beta, (strength < 4).then(|| thresholds.tc0(strength))),
                        plane > 0,
                    );
                }
            }
        }
    }
}

/// `bS` between a block of a field macroblock and one of a frame macroblock.
fn mixed_strength((p, p_block): (&Macroblock, usize), (q, q_block): (&Macroblock, usize), if_intra: u8) -> u8 {
    if p.is_intra() || q.is_intra() {
        if_intra
    } else {
        1 + ((p.coded_blocks >> p_block | q.coded_blocks >> q_block) & 1) as u8
    }
}
