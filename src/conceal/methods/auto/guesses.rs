//! The vectors that a macroblock may have had, each with how likely it is at nine points across the macroblock.

use crate::conceal::methods::Motion;
use crate::conceal::methods::flow::Velocity;
use crate::picture::Mv;

/// More gain under 0.02 dB.
const MAX_GUESSES: usize = 10;

/// The weight of no motion at all, against about 1 for all the vectors of a witness.
const STILLNESS: f32 = 0.08;

/// How much each of four successive 8x8 blocks, the middle two in the macroblock, says of the points along that axis.
const REACH: [[f32; 3]; 4] = [[0.46, 0.04, 0.0], [0.46, 0.46, 0.04], [0.04, 0.46, 0.46], [0.0, 0.04, 0.46]];

/// A value at the corners, the middles of the sides and the centre of a macroblock, in raster order.
pub type Lattice = [f32; 9];

/// From the column and row of each point, in samples.
pub fn lattice(value_at: impl Fn(f32, f32) -> f32) -> Lattice {
    std::array::from_fn(|point| value_at((point % 3 * 8) as f32, (point / 3 * 8) as f32))
}

/// Another frame's motion, as evidence of this one's.
pub struct Witness<'a> {
    pub motion: &'a Motion,
    /// How much later that frame is, in order counts.
    pub offset: f32,
    pub weight: f32,
    /// The share of its motion that is expected to hold here.
    pub trust: f32,
}

#[derive(Clone, Copy)]
pub struct Guess {
    /// To the previous picture.
    pub mv: Mv,
    pub weights: Lattice,
}

impl Guess {
    pub fn mass(&self) -> f32 {
        self.weights.iter().sum()
    }
}

pub struct Guesses {
    pub all: Vec<Guess>,
    /// To the previous picture, in order counts.
    distance: f32,
    /// Of 8x8 blocks in the picture.
    rows: usize,
}

pub fn rounded(value: f32) -> i16 {
    (value + 0.5f32.copysign(value)) as i16
}

impl Guesses {
    pub fn new(distance: f32, height_in_mbs: usize) -> Self {
        Self { all: Vec::new(), distance, rows: 2 * height_in_mbs }
    }

    /// Begins a macroblock with stillness, and with the motion that the witnesses saw around its content.
    pub fn start(&mut self, (x, y): (usize, usize), witnesses: &[Witness]) {
        self.all.clear();
        self.add(Mv::ZERO, [STILLNESS; 9]);
        for witness in witnesses {
            let (column, row) = (2 * x as isize, 2 * y as isize);
            let velocity = witness.motion.at(column, row, self.rows).unwrap_or_default();
            let [left, up] = velocity.map(|component| isize::from(rounded(component * witness.offset / 32.0)));
            for (dx, dy) in (0..16).map(|block| (block % 4, block / 4)) {
                if let Some(velocity) =
                    witness.motion.at(column - left - 1 + dx as isize, row - up - 1 + dy as isize, self.rows)
                {
                    let weights =
                        std::array::from_fn(|point| witness.weight * REACH[dx][point % 3] * REACH[dy][point / 3]);
                    self.add(self.vector_of(velocity.map(|component| component * witness.trust)), weights);
                }
            }
        }
    }

    pub fn vector_of(&self, [x, y]: Velocity) -> Mv {
        Mv::new(rounded(x * self.distance), rounded(y * self.distance))
    }

    pub fn add(&mut self, mv: Mv, weights: Lattice) {
        match self.all.iter_mut().find(|guess| guess.mv == mv) {
            Some(guess) => guess.weights = std::array::from_fn(|point| guess.weights[point] + weights[point]),
            None => self.all.push(Guess { mv, weights }),
        }
    }

    /// Puts the likeliest first. Each guess that is dropped leaves its weight to the nearest that stays.
    pub fn keep_likeliest(&mut self) {
        self.all.sort_by(|a, b| b.mass().total_cmp(&a.mass()));
        while self.all.len() > MAX_GUESSES {
            let Some(Guess { mv, weights }) = self.all.pop() else { break };
            let distance = |other: &Mv| u32::from(other.x.abs_diff(mv.x)) + u32::from(other.y.abs_diff(mv.y));
            let nearest = self.all[..MAX_GUESSES].iter().map(|guess| guess.mv).min_by_key(distance);
            self.add(nearest.unwrap_or(mv), weights);
        }
    }

    /// The guesses, with weights that sum to 1 at each point.
    pub fn normalised(&mut self) -> &[Guess] {
        let totals: Lattice = std::array::from_fn(|point| self.all.iter().map(|guess| guess.weights[point]).sum());
        for guess in &mut self.all {
            guess.weights = std::array::from_fn(|point| guess.weights[point] / totals[point].max(f32::MIN_POSITIVE));
        }
        &self.all
    }

    /// The likeliest velocity of each quadrant.
    pub fn velocities(&self) -> [Option<Velocity>; 4] {
        [0, 1, 3, 4].map(|corner| {
            let mass = |guess: &&Guess| [0, 1, 3, 4].iter().map(|offset| guess.weights[corner + offset]).sum::<f32>();
            let best = self.all.iter().max_by(|a, b| mass(a).total_cmp(&mass(b)))?;
            Some([best.mv.x, best.mv.y].map(|component| f32::from(component) / self.distance))
        })
    }
}
