//! Shares out one slot's codes and power for the greatest weighted sum of rates.
//!
//! For given codes the best power is found by water-filling. Codes are handed out greedily, and that result is then
//! proved or bettered by branch and bound, with the Lagrangian of the power constraint as the bound.

/// Branches tried in one slot, after which the best so far stands. Five users need a handful.
const MAX_BRANCHES: u32 = 2000;
/// A branch must promise this share more than the best so far, so that ties are not searched.
const LEAST_GAIN: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    pub codes: u32,
    /// In watts.
    pub power: f64,
    /// On each code, as a ratio.
    pub max_sinr: f64,
}

/// One user's claim on a slot. All three are above zero.
#[derive(Clone, Copy, Debug)]
pub struct Bid {
    pub weight: f64,
    /// The SINR that one watt gives on one code.
    pub gain: f64,
    /// The most capacity that it has a use for.
    pub demand: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Grant {
    pub codes: u32,
    pub sinr: f64,
}

impl Grant {
    /// In nats for each symbol period, over all its codes.
    pub fn capacity(self) -> f64 {
        f64::from(self.codes) * libm::log1p(self.sinr)
    }

    pub fn power(self, gain: f64) -> f64 {
        f64::from(self.codes) * self.sinr / gain
    }
}

/// A bid, with its highest useful SINR for each number of codes.
struct Bidder {
    bid: Bid,
    ceilings: Vec<f64>,
}

impl Bidder {
    fn new(bid: Bid, budget: &Budget) -> Self {
        let ceiling = |codes| libm::expm1(bid.demand / f64::from(codes)).min(budget.max_sinr);
        Self { bid, ceilings: std::iter::once(0.0).chain((1..=budget.codes).map(ceiling)).collect() }
    }

    /// What it takes when a watt costs `1 / level`.
    fn grant(&self, codes: u32, level: f64) -> Grant {
        let sinr = (self.bid.weight * self.bid.gain * level - 1.0).clamp(0.0, self.ceilings[codes as usize]);
        Grant { codes, sinr }
    }

    fn surplus(&self, codes: u32, level: f64) -> f64 {
        let grant = self.grant(codes, level);
        self.bid.weight * grant.capacity() - grant.power(self.bid.gain) / level
    }
}

/// Codes for each bidder, with the best use of power for them.
#[derive(Clone)]
struct Plan {
    codes: Vec<u32>,
    level: f64,
    value: f64,
}

impl Plan {
    fn new(bidders: &[Bidder], codes: Vec<u32>, power: f64) -> Self {
        let served = || bidders.iter().zip(&codes).filter(|&(_, &codes)| codes > 0);
        let spent = |level| served().map(|(it, &codes)| it.grant(codes, level).power(it.bid.gain)).sum::<f64>();
        // The power spent is linear between the levels at which someone starts or reaches a ceiling.
        let corners = served().flat_map(|(it, &codes)| {
            [1.0, 1.0 + it.ceilings[codes as usize]].map(|corner| corner / (it.bid.weight * it.bid.gain))
        });
        let (mut below, mut above) = ((0.0, 0.0), (f64::INFINITY, f64::INFINITY));
        for corner in corners.map(|level| (level, spent(level))) {
            if corner.1 <= power && corner.0 > below.0 {
                below = corner;
            } else if corner.1 > power && corner.0 < above.0 {
                above = corner;
            }
        }
        let level = match above.0 {
            f64::INFINITY => f64::INFINITY,
            _ => below.0 + (above.0 - below.0) * (power - below.1) / (above.1 - below.1),
        };
        let value = served().map(|(it, &codes)| it.bid.weight * it.grant(codes, level).capacity()).sum();
        Self { codes, level, value }
    }

    fn greedy(bidders: &[Bidder], budget: &Budget) -> Self {
        (0..budget.codes).fold(Self::new(bidders, vec![0; bidders.len()], budget.power), |plan, _| {
            let with_one_more = |bidder: usize| {
                let mut codes = plan.codes.clone();
                codes[bidder] += 1;
                Self::new(bidders, codes, budget.power)
            };
            (0..bidders.len()).map(with_one_more).max_by(|a, b| a.value.total_cmp(&b.value)).unwrap_or(plan)
        })
    }
}

struct Search<'a> {
    bidders: &'a [Bidder],
    power: f64,
    /// By bidder and codes, at the greedy plan's level.
    surpluses: Vec<Vec<f64>>,
    /// By bidder and codes left, the most surplus that it and those after it can make.
    prospects: Vec<Vec<f64>>,
    branches: u32,
    best: Plan,
}

impl<'a> Search<'a> {
    fn new(bidders: &'a [Bidder], budget: &Budget, best: Plan) -> Self {
        let surpluses_of =
            |bidder: &Bidder| (0..=budget.codes).map(|codes| bidder.surplus(codes, best.level)).collect();
        let surpluses: Vec<Vec<f64>> = bidders.iter().map(surpluses_of).collect();
        let mut prospects = vec![vec![0.0; budget.codes as usize + 1]; bidders.len() + 1];
        for (bidder, own) in surpluses.iter().enumerate().rev() {
            for left in 0..own.len() {
                let splits = (0..=left).map(|codes| own[codes] + prospects[bidder + 1][left - codes]);
                prospects[bidder][left] = splits.fold(0.0, f64::max);
            }
        }
        Self { bidders, power: budget.power, surpluses, prospects, branches: 0, best }
    }

    /// `bound` is the worth of the whole power budget, and the surplus of the `codes` given so far.
    fn branch(&mut self, codes: &mut Vec<u32>, left: usize, bound: f64) {
        let bidder = codes.len();
        if bound + self.prospects[bidder][left] <= self.best.value * (1.0 + LEAST_GAIN) || self.branches >= MAX_BRANCHES
        {
            return;
        }
        self.branches += 1;
        if bidder == self.bidders.len() {
            let plan = Plan::new(self.bidders, codes.clone(), self.power);
            if plan.value > self.best.value {
                self.best = plan;
            }
            return;
        }
        // A code never does harm, so the last bidder takes all that are left.
        for given in if bidder + 1 == self.bidders.len() { left } else { 0 }..=left {
            codes.push(given as u32);
            self.branch(codes, left - given, bound + self.surpluses[bidder][given]);
            codes.pop();
        }
    }
}

/// The grants that maximise Σ weight·capacity within the budget.
pub fn allocate(bids: &[Bid], budget: &Budget) -> Vec<Grant> {
    let bidders: Vec<_> = bids.iter().map(|&bid| Bidder::new(bid, budget)).collect();
    let mut search = Search::new(&bidders, budget, Plan::greedy(&bidders, budget));
    search.branch(&mut Vec::new(), budget.codes as usize, budget.power / search.best.level);
    bidders.iter().zip(search.best.codes).map(|(bidder, codes)| bidder.grant(codes, search.best.level)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::{Random, Seed};

    const POWER_STEPS: usize = 48;

    fn value(bid: &Bid, codes: u32, power: f64, budget: &Budget) -> f64 {
        let sinr = (power * bid.gain / f64::from(codes)).min(budget.max_sinr);
        bid.weight * (f64::from(codes) * sinr.ln_1p()).min(bid.demand)
    }

    /// The best of every split of the codes with every split of the power in steps.
    fn brute_force(bids: &[Bid], codes: u32, steps: usize, budget: &Budget) -> f64 {
        let own = |codes, steps| value(&bids[0], codes, budget.power * steps as f64 / POWER_STEPS as f64, budget);
        if bids.len() == 1 {
            return own(codes, steps);
        }
        let splits = (0..=codes).flat_map(|codes| (0..=steps).map(move |steps| (codes, steps)));
        splits.map(|(n, p)| own(n, p) + brute_force(&bids[1..], codes - n, steps - p, budget)).fold(0.0, f64::max)
    }

    fn random_bids(count: usize, random: &mut Random) -> Vec<Bid> {
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.uniform());
        (0..count)
            .map(|_| Bid { weight: between(0.2, 5.0), gain: between(0.02, 3.0), demand: between(0.2, 20.0) })
            .collect()
    }

    /// Checks that the grants keep to the budget, and gives their worth.
    fn worth(bids: &[Bid], grants: &[Grant], budget: &Budget) -> f64 {
        let pairs = || bids.iter().zip(grants);
        assert!(grants.iter().map(|grant| grant.codes).sum::<u32>() <= budget.codes);
        assert!(pairs().map(|(bid, grant)| grant.power(bid.gain)).sum::<f64>() <= budget.power * (1.0 + 1e-9));
        assert!(grants.iter().all(|grant| (0.0..=budget.max_sinr).contains(&grant.sinr)));
        pairs().map(|(bid, grant)| value(bid, grant.codes, grant.power(bid.gain), budget)).sum()
    }

    #[test]
    fn no_split_of_codes_and_power_does_better() {
        let (budget, mut random) = (Budget { codes: 5, power: 10.0, max_sinr: 1.5 }, Random::new(Seed::Run(1), "bids"));
        for _ in 0..150 {
            let bids = random_bids(3, &mut random);
            let (ours, best) =
                (worth(&bids, &allocate(&bids, &budget), &budget), brute_force(&bids, 5, POWER_STEPS, &budget));
            assert!(ours >= best * (1.0 - 1e-8) && ours < best * 1.02, "{ours} for {best}: {bids:?}");
        }
    }

    #[test]
    fn in_a_full_cell_the_search_finds_the_best_codes_where_greed_does_not() {
        let (budget, mut random) =
            (Budget { codes: 15, power: 25.0, max_sinr: 1.5 }, Random::new(Seed::Run(2), "bids"));
        let mut greed_failed = false;
        for _ in 0..100 {
            let bids = random_bids(5, &mut random);
            let bidders: Vec<_> = bids.iter().map(|&bid| Bidder::new(bid, &budget)).collect();
            let splits = (0..1u32 << 16).filter_map(|digits| {
                let first = [0, 4, 8, 12].map(|shift| digits >> shift & 15);
                Some([&first[..], &[15u32.checked_sub(first.iter().sum())?]].concat())
            });
            let best = splits.map(|codes| Plan::new(&bidders, codes, budget.power).value).fold(0.0, f64::max);
            assert!(worth(&bids, &allocate(&bids, &budget), &budget) >= best * (1.0 - 1e-8), "{bids:?}");
            greed_failed |= Plan::greedy(&bidders, &budget).value < best * (1.0 - 1e-6);
        }
        assert!(greed_failed);
    }
}
