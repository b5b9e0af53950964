//! One choice for each of a chain of packets, for the least distortion within budgets of bits and of energy.
//!
//! Pricing the bits and the energy removes the budgets, and dynamic programming then finds the cheapest chain. Such
//! chains lie on the convex hull of all that are possible, so what they leave of the budgets is spent greedily.

use std::ops::{Add, Range, Sub};

/// The binary exponents between which a price is sought, in distortion for a whole budget, and how often that range
/// is halved.
const PRICES: Range<f64> = -10.0..22.0;
const HALVINGS: usize = 9;

/// The most single changes that are made after the relaxation.
const MAX_IMPROVEMENTS: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub bits: f64,
    /// In joules.
    pub energy: f64,
}

impl Usage {
    pub fn is_within(self, budget: Self) -> bool {
        self.bits <= budget.bits && self.energy <= budget.energy
    }
}

impl Add for Usage {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { bits: self.bits + other.bits, energy: self.energy + other.energy }
    }
}

impl Sub for Usage {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { bits: self.bits - other.bits, energy: self.energy - other.energy }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub usage: Usage,
    /// All that the next packet's distortion depends on, as an index into its [`Stage::distortions`].
    pub context: usize,
}

/// One packet. Some choice must use the least of both bits and energy.
#[derive(Clone, Debug)]
pub struct Stage {
    pub choices: Vec<Choice>,
    /// By the context that the stage before leaves, which for the first is 0, and by choice.
    pub distortions: Vec<Vec<f32>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Allocation {
    /// The choice at each stage.
    pub picks: Vec<usize>,
    pub usage: Usage,
    pub distortion: f64,
}

impl Allocation {
    fn of(stages: &[Stage], picks: Vec<usize>) -> Self {
        let (mut usage, mut distortion, mut context) = (Usage::default(), 0.0, 0);
        for (stage, &pick) in stages.iter().zip(&picks) {
            distortion += f64::from(stage.distortions[context][pick]);
            (usage, context) = (usage + stage.choices[pick].usage, stage.choices[pick].context);
        }
        Self { picks, usage, distortion }
    }
}

/// The best allocation found within `budget`; or the one that uses least, if even that is too much.
pub fn allocate(stages: &[Stage], budget: Usage) -> Allocation {
    let thriftiest = |stage: &Stage| least(stage.choices.iter().map(|choice| choice.usage.bits + choice.usage.energy));
    let mut best = Allocation::of(stages, stages.iter().map(thriftiest).collect());
    if !best.usage.is_within(budget) {
        return best;
    }
    seek_price(|energy_price| {
        let mut meets_energy = true;
        seek_price(|bit_price| {
            let found = relaxed(stages, Usage { bits: bit_price / budget.bits, energy: energy_price / budget.energy });
            let meets_bits = found.usage.bits <= budget.bits;
            if meets_bits {
                meets_energy = found.usage.energy <= budget.energy;
            }
            if found.usage.is_within(budget) && found.distortion < best.distortion {
                best = found;
            }
            meets_bits
        });
        meets_energy
    });
    for _ in 0..MAX_IMPROVEMENTS {
        let Some(better) = improved(stages, &best, budget) else { break };
        best = better;
    }
    best
}

/// Closes in on the least price that is high enough.
fn seek_price(mut is_high_enough: impl FnMut(f64) -> bool) {
    let mut exponents = PRICES;
    for _ in 0..HALVINGS {
        let middle = exponents.start.midpoint(exponents.end);
        *if is_high_enough(libm::exp2(middle)) { &mut exponents.end } else { &mut exponents.start } = middle;
    }
}

/// The index of the first of the least values.
fn least(values: impl Iterator<Item = f64>) -> usize {
    values.enumerate().min_by(|one, other| one.1.total_cmp(&other.1)).map_or(0, |(index, _)| index)
}

/// The cheapest way found to leave a stage in some context.
#[derive(Clone, Copy)]
struct Survivor {
    cost: f32,
    pick: usize,
}

/// The allocation with the least sum of distortion, and of bits and energy at these prices.
fn relaxed(stages: &[Stage], prices: Usage) -> Allocation {
    let (mut trellis, mut costs) = (vec![vec![Survivor { cost: 0.0, pick: 0 }]], Vec::new());
    for (index, stage) in stages.iter().enumerate() {
        costs.clear();
        costs.resize(stage.choices.len(), f32::INFINITY);
        for (before, distortions) in trellis[index].iter().zip(&stage.distortions) {
            for (cost, distortion) in costs.iter_mut().zip(distortions) {
                // Unlike `f32::min`, which minds NaN, this is one vector instruction.
                *cost = if before.cost + distortion < *cost { before.cost + distortion } else { *cost };
            }
        }
        let contexts = stages.get(index + 1).map_or(1, |next| next.distortions.len());
        let mut survivors = vec![Survivor { cost: f32::INFINITY, pick: 0 }; contexts];
        for (pick, (Choice { usage, context }, cost)) in stage.choices.iter().zip(&costs).enumerate() {
            let cost = cost + (usage.bits * prices.bits + usage.energy * prices.energy) as f32;
            if cost < survivors[*context].cost {
                survivors[*context] = Survivor { cost, pick };
            }
        }
        trellis.push(survivors);
    }
    let (mut picks, mut context) = (vec![0; stages.len()], 0);
    for (index, stage) in stages.iter().enumerate().rev() {
        picks[index] = trellis[index + 1][context].pick;
        let ways = trellis[index].iter().zip(&stage.distortions);
        context = least(ways.map(|(before, distortions)| f64::from(before.cost + distortions[picks[index]])));
    }
    Allocation::of(stages, picks)
}

/// After the one change that saves most distortion within the budget, if any saves some.
fn improved(stages: &[Stage], current: &Allocation, budget: Usage) -> Option<Allocation> {
    let (picks, mut context, mut best) = (&current.picks, 0, (0.0, None));
    for (index, stage) in stages.iter().enumerate() {
        let distortion = |pick: usize| {
            let next =
                stages.get(index + 1).map(|next| next.distortions[stage.choices[pick].context][picks[index + 1]]);
            stage.distortions[context][pick] + next.unwrap_or(0.0)
        };
        let (held, room) = (distortion(picks[index]), budget - current.usage + stage.choices[picks[index]].usage);
        for (pick, choice) in stage.choices.iter().enumerate() {
            if choice.usage.is_within(room) && held - distortion(pick) > best.0 {
                best = (held - distortion(pick), Some((index, pick)));
            }
        }
        context = stage.choices[picks[index]].context;
    }
    let ((index, pick), mut picks) = (best.1?, picks.clone());
    picks[index] = pick;
    Some(Allocation::of(stages, picks)).filter(|better| better.usage.is_within(budget))
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::channel::{Random, Seed};

    /// Every allocation there is.
    pub fn brute_force(stages: &[Stage]) -> Vec<Allocation> {
        let extend = |chains: Vec<Vec<usize>>, stage: &Stage| {
            chains
                .iter()
                .flat_map(|chain| (0..stage.choices.len()).map(move |pick| [chain, &[pick][..]].concat()))
                .collect()
        };
        stages.iter().fold(vec![Vec::new()], extend).into_iter().map(|picks| Allocation::of(stages, picks)).collect()
    }

    /// Four packets, each with three codings at two powers, whose context is the power.
    fn chain(random: &mut Random) -> Vec<Stage> {
        let stage = |index: usize| {
            let bits: [f64; 3] = std::array::from_fn(|_| 40.0 + (400.0 * random.uniform()).round());
            let choice = |pick: usize| Choice {
                usage: Usage { bits: bits[pick / 2], energy: bits[pick / 2] * [1e-5, 3e-5][pick % 2] },
                context: if index == 3 { 0 } else { pick % 2 },
            };
            let choices: Vec<_> = (0..6).map(choice).collect();
            let mut distortion = |choice: &Choice| ((1.0 + random.uniform()) / choice.usage.energy.sqrt()) as f32;
            let distortions =
                (0..if index == 0 { 1 } else { 2 }).map(|_| choices.iter().map(&mut distortion).collect());
            Stage { distortions: distortions.collect(), choices }
        };
        (0..4).map(stage).collect()
    }

    #[test]
    fn the_relaxed_problem_is_solved_exactly() {
        let mut random = Random::new(Seed::Run(1), "chains");
        for _ in 0..50 {
            let (stages, prices) =
                (chain(&mut random), Usage { bits: 0.1 * random.uniform(), energy: 3e3 * random.uniform() });
            let cost = |found: &Allocation| {
                found.distortion + found.usage.bits * prices.bits + found.usage.energy * prices.energy
            };
            let cheapest = brute_force(&stages).iter().map(cost).fold(f64::INFINITY, f64::min);
            assert!(cost(&relaxed(&stages, prices)) < cheapest * (1.0 + 1e-6));
        }
    }

    #[test]
    fn budgets_are_met_whenever_they_can_be_and_nearly_at_best() {
        let (mut random, mut excesses) = (Random::new(Seed::Run(2), "chains"), Vec::new());
        for _ in 0..100 {
            let stages = chain(&mut random);
            let budget = Usage { bits: 400.0 + 1000.0 * random.uniform(), energy: 0.004 + 0.025 * random.uniform() };
            let (found, all) = (allocate(&stages, budget), brute_force(&stages));
            let best =
                all.iter().filter(|other| other.usage.is_within(budget)).map(|other| other.distortion).reduce(f64::min);
            assert_eq!(found.usage.is_within(budget), best.is_some());
            excesses.extend(best.map(|best| found.distortion / best - 1.0));
        }
        let mean = excesses.iter().sum::<f64>() / excesses.len() as f64;
        assert!((50..100).contains(&excesses.len()) && mean < 0.03, "{} cases, {mean} worse", excesses.len());
    }
}
