use super::*;

const MS: Nanos = 1_000_000;
const PAPER: Downlink = Downlink {
    slot: 2 * MS,
    budget: Budget { codes: 15, power: 25.0, max_sinr: 1.513_561 },
    nakagami_m: 10.0,
    decorrelation_time: 0.072,
    feedback_delay: 10 * MS,
    deadline: 33 * MS,
};
/// So strong that the SINR is at its cap through any fade.
const STRONG: f64 = 1e9;

fn job(time: Nanos, bits: u64, worth: f64) -> Job {
    Job { time, bits, worth, protected: false }
}

fn cell(downlink: Downlink, policy: Policy, gains: &[f64]) -> Cell {
    let mut cell = Cell::new(downlink, policy, Seed::Run(1));
    (0..).zip(gains).for_each(|(user, &gain)| cell.user(user).gain = gain);
    cell
}

fn fates(cell: &mut Cell, user: u32) -> Vec<bool> {
    std::iter::from_fn(|| cell.user(user).pop_fate()).collect()
}

/// Every user sends 10 packets of `bits` in each of 300 frames. Gives each user's share of packets lost.
fn losses(cell: &mut Cell, bits: u64, worths: &[f64]) -> Vec<f64> {
    for (user, &worth) in (0..).zip(worths) {
        (0..3000).for_each(|packet| cell.push(user, job(packet / 10 * 34 * MS, bits, worth)));
    }
    cell.run_until(None);
    (0..worths.len() as u32).map(|user| cell.user(user).stats.lost as f64 / 3000.0).collect()
}

#[test]
fn a_light_load_arrives_whole() {
    assert_eq!(losses(&mut cell(PAPER, Policy::SsimSlope, &[STRONG; 3]), 400, &[1.0, 0.0, 5.0]), [0.0; 3]);
}

#[test]
fn a_full_link_carries_the_best_goodput_of_its_outage_curve() {
    // Gamma(10) has a closed tail; a slot is 15 codes of 480 symbols.
    let goodput = |bits: f64| {
        let x = 10.0 * ((bits / 7200.0).exp2() - 1.0) / PAPER.budget.max_sinr;
        bits * (0..10).map(|k| x.powi(k) * (-x).exp() / libm::tgamma(f64::from(k + 1))).sum::<f64>()
    };
    let best = (1..12_000).map(|bits| goodput(bits.into())).fold(0.0, f64::max);
    let mut cell = cell(Downlink { deadline: 4000 * MS, ..PAPER }, Policy::BestChannel, &[STRONG]);
    (0..200).for_each(|_| cell.push(0, job(0, 100_000, 0.0)));
    cell.run_until(None);
    let delivered = fates(&mut cell, 0).iter().filter(|&&lost| !lost).count() as f64 * 100_000.0;
    assert!((delivered / 2000.0 / best - 1.0).abs() < 0.03, "{delivered} bits, at best {best} a slot");
    assert!(cell.user(0).stats.energy <= 25.0 * 4.0);
}

#[test]
fn a_resend_helps_only_if_its_nack_comes_before_the_deadline() {
    let lost_and_nacks = |feedback_delay| {
        let mut cell = cell(Downlink { nakagami_m: 1.0, feedback_delay, ..PAPER }, Policy::BestChannel, &[STRONG]);
        (0..3000).for_each(|frame| cell.push(0, job(frame * 34 * MS, 2000, 0.0)));
        cell.run_until(None);
        (cell.user(0).stats.lost, cell.user(0).stats.nacks)
    };
    // One try fails with the chance 1 − exp(−(2^(2000/7200) − 1) / 1.51) = 0.131; three have time.
    let (lost, nacks) = lost_and_nacks(30 * MS);
    assert!(lost == nacks && lost.abs_diff(393) < 60, "{lost}");
    assert!(lost_and_nacks(10 * MS).0 < 20);
}

#[test]
fn under_load_each_policy_favours_its_own() {
    let worths = [1.0, 30.0];
    let [by_slope, by_queue, by_channel] = [Policy::MseSlope, Policy::QueueLength, Policy::BestChannel]
        .map(|policy| losses(&mut cell(PAPER, policy, &[0.5, 0.2]), 4000, &worths));
    assert!(by_slope[1] < by_queue[1] && by_queue[1] < by_channel[1], "{by_slope:?} {by_queue:?} {by_channel:?}");
    assert!(by_slope[0] > by_queue[0] && by_queue[0] > by_channel[0]);
}

#[test]
fn the_most_valuable_packets_go_first_and_fates_come_in_sending_order() {
    let mut cell = cell(Downlink { nakagami_m: 1000.0, deadline: 4 * MS, ..PAPER }, Policy::SsimSlope, &[STRONG]);
    // Two slots carry about 18,000 bits.
    [1.0, 9.0, 0.0, 8.0].into_iter().for_each(|worth| cell.push(0, job(0, 8000, worth)));
    cell.push(0, Job { protected: true, ..job(0, 1 << 30, 0.0) });
    cell.run_until(None);
    assert_eq!(fates(&mut cell, 0), [true, false, true, false, false]);
}

#[test]
fn fates_do_not_depend_on_how_early_jobs_are_pushed_or_on_idle_hours() {
    let time = |frame: Nanos| frame * 33_333_333 + frame / 50 * 3_600_000 * MS;
    let run = |is_stepwise: bool| {
        let mut cell = cell(PAPER, Policy::SsimSlope, &[0.1, 0.2]);
        for frame in 0..100 {
            (0..18).for_each(|packet| cell.push(packet % 2, job(time(frame), 1500, f64::from(packet))));
            if is_stepwise {
                cell.run_until(Some(time(frame)));
            }
        }
        cell.run_until(None);
        [0, 1].map(|user| fates(&mut cell, user))
    };
    assert!(run(true) == run(false) && run(true).iter().all(|fates| fates.len() == 900 && fates.contains(&true)));
}
