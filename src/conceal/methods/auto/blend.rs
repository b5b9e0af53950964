//! Predictions from the pictures before and after, and their weighted sum.

use super::guesses::{Guess, Lattice, rounded};
use crate::h264::Structure;
use crate::h264::kernels::{Block, Kernels, Weighting};
use crate::h264::reconstruct::{Compensator, ReferenceView};
use crate::picture::{Frame, Mv};

/// Weights are in 128ths, so that a weighted difference of samples fits 16 bits.
const ONE: f32 = 128.0;

/// The pictures from which a lost one is made.
pub struct Sources<'a> {
    compensator: Compensator,
    previous: ReferenceView<'a>,
    distance: f32,
    /// With its distance as a multiple of the previous one's.
    next: Option<(ReferenceView<'a>, f32)>,
}

impl<'a> Sources<'a> {
    /// Each frame comes with its distance in order counts.
    pub fn new((previous, distance): (&'a Frame, f32), next: Option<(&'a Frame, f32)>, structure: Structure) -> Self {
        let next = next.map(|(next, ahead)| (ReferenceView::new(next, structure), ahead / distance));
        Self {
            compensator: Compensator::new(Kernels::default()),
            previous: ReferenceView::new(previous, structure),
            distance,
            next,
        }
    }

    pub fn distance(&self) -> f32 {
        self.distance
    }

    /// A macroblock as it would be had it moved evenly, by `mv` since the previous picture.
    pub fn predict(&mut self, (x, y): (usize, usize), mv: Mv) -> Block {
        let corner = (16 * x as isize, 16 * y as isize);
        let before = self.compensator.displaced(&self.previous, corner, mv);
        let Some((next, ratio)) = &self.next else { return before };
        let [dx, dy] = [mv.x, mv.y].map(|component| rounded(-f32::from(component) * ratio));
        mix(before, &self.compensator.displaced(next, corner, Mv::new(dx, dy)), 1.0 / (1.0 + ratio))
    }

    /// The sum of the predictions of normalised guesses.
    pub fn blend(&mut self, at: (usize, usize), guesses: &[Guess]) -> Block {
        let Some((first, others)) = guesses.split_first() else { return self.predict(at, Mv::ZERO) };
        // Summing differences from the first keeps the weights' rounding from showing in the brightness.
        let (mut block, mut sums) = (self.predict(at, first.mv), [[0i16; 16]; 24]);
        for guess in others.iter().filter(|guess| guess.mass() * ONE > 9.0) {
            let (prediction, weights) = (self.predict(at, guess.mv), spread(&guess.weights));
            for (((sums, weights), own), base) in sums.iter_mut().zip(&weights).zip(&prediction.0).zip(&block.0) {
                *sums = std::array::from_fn(|x| {
                    sums[x].saturating_add(weights[x] * (i16::from(own[x]) - i16::from(base[x])))
                });
            }
        }
        for (row, sums) in block.0.iter_mut().zip(&sums) {
            *row = std::array::from_fn(|x| (i16::from(row[x]) + (sums[x].saturating_add(64) >> 7)).clamp(0, 255) as u8);
        }
        block
    }
}

/// `first`, with a share of `second`.
pub fn mix(mut first: Block, second: &Block, share: f32) -> Block {
    let weight = (share * 64.0 + 0.5) as i16;
    Kernels::default().weight(
        &mut first.0,
        Some(&second.0),
        &Weighting { weights: [[64 - weight; 2], [weight; 2]], offsets: [0; 2], shift: 6 },
    );
    first
}

/// The weight of each sample of a block, between the points of a lattice.
fn spread(lattice: &Lattice) -> [[i16; 16]; 24] {
    /// At `half_steps` sixteenths of the way from the first of three values to the second, and on to the third.
    #[inline(always)]
    fn between([first, middle, last]: [i16; 3], half_steps: i16) -> i16 {
        (first * (16 - half_steps).max(0)
            + middle * (16 - (half_steps - 16).abs())
            + last * (half_steps - 16).max(0)
            + 8)
            >> 4
    }
    let rows: [[i16; 3]; 3] =
        std::array::from_fn(|row| std::array::from_fn(|column| (lattice[3 * row + column] * ONE + 0.5) as i16));
    let luma = rows.map(|row| std::array::from_fn::<_, 16, _>(|x| between(row, 2 * x as i16 + 1)));
    let chroma = rows.map(|row| std::array::from_fn::<_, 16, _>(|x| between(row, 4 * (x as i16 % 8) + 2)));
    std::array::from_fn(|y| {
        let ([top, middle, bottom], half_steps) =
            if y < 16 { (&luma, 2 * y as i16 + 1) } else { (&chroma, 4 * (y as i16 - 16) + 2) };
        std::array::from_fn(|x| between([top[x], middle[x], bottom[x]], half_steps))
    })
}
