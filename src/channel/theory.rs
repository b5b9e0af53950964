//! Each model against its theory, and the patterns that its seeds promise.

use std::f64::consts::TAU;

use super::fading::Jakes;
use super::random::Random;
use super::*;

const MS: i64 = 1_000_000;

fn models() -> [ChannelModel; 5] {
    let chain = Gilbert { good_to_bad: 0.1, bad_to_good: 0.25 };
    [
        ChannelModel::Gilbert(Gilbert::with_bursts(0.2, 3.0).unwrap()),
        ChannelModel::GilbertElliott { chain, loss_in_good: 0.02, loss_in_bad: 0.7 },
        ChannelModel::BlockFading { loss_rate: 0.2, decorrelation_time: 0.004 },
        ChannelModel::Rayleigh { loss_rate: 0.2, decorrelation_time: 0.008 },
        ChannelModel::Outage { link: Outage::new(6.0, 5e6, 150e3, 2.0), power: 0.3 },
    ]
}

fn packet_at(time: i64) -> Packet {
    Packet { time, ..Packet::default() }
}

fn run(model: ChannelModel, count: i64, spacing: i64) -> Vec<bool> {
    let mut process = LossProcess::new(model, Seed::Run(1));
    (0..count).map(|number| process.loses(&packet_at(number * spacing))).collect()
}

fn tally(model: ChannelModel, count: i64, spacing: i64) -> LossTally {
    run(model, count, spacing).into_iter().collect()
}

#[track_caller]
fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    assert!((measured / expected - 1.0).abs() < tolerance, "{measured} for {expected}");
}

/// These may never change: users keep seeds in their tests.
#[test]
fn seed_one_has_its_golden_patterns() {
    let pattern = |model| String::from_iter(run(model, 80, MS).iter().map(|&lost| if lost { '1' } else { '0' }));
    assert_eq!(
        models().map(pattern),
        [
            "00000000000000000000011000011000000001001100000000000000000000000100000110000000",
            "00000000000000000011011010111000000101111111000110000000000000000011111100000000",
            "00000000000000011110000111100001111000000001111111100001111000011110000000000000",
            "00000000000000000000000000000000011110000000111111000000000000011100000000000000",
            "00010100000100000000000000000000000101100010000100010000110000100010100000000000"
        ]
    );
}

#[test]
fn a_simulation_never_meets_the_run_of_its_number() {
    for model in models() {
        let mut simulated = model.simulate(1);
        assert!(!(0..500).map(|number| simulated.loses(&packet_at(number * MS))).eq(run(model, 500, MS)));
    }
}

#[test]
fn protecting_a_packet_moves_no_other_loss() {
    for model in models() {
        let mut process = LossProcess::new(model, Seed::Run(1));
        for (number, lost) in (0..).zip(run(model, 500, MS)) {
            let protected = number % 3 == 0;
            assert_eq!(process.loses(&Packet { protected, ..packet_at(number * MS) }), lost && !protected);
        }
    }
}

#[test]
fn the_markov_form_gives_the_chances_of_the_first_two_packets() {
    const RUNS: u64 = 20_000;
    for model in models() {
        let (first, second) = (packet_at(0), packet_at(MS / 2));
        let (start, step) = (model.step(None, &first), model.step(Some(&first), &second));
        let chance = |chain: Gilbert, from, to| if to { chain.bad_after(from) } else { 1.0 - chain.bad_after(from) };
        let both_lost_in =
            |(a, b)| chance(start.chain, false, a) * start.loss_in(a) * chance(step.chain, a, b) * step.loss_in(b);
        let both = [(false, false), (false, true), (true, false), (true, true)].map(both_lost_in).iter().sum::<f64>();

        let runs = (0..RUNS).map(|number| model.simulate(number));
        let pairs: Vec<_> = runs.map(|mut run| (run.loses(&first), run.loses(&second))).collect();
        assert_near(pairs.iter().filter(|pair| pair.0).count() as f64 / RUNS as f64, model.mean_loss(), 0.05);
        assert_near(pairs.iter().filter(|pair| pair.0 && pair.1).count() as f64 / RUNS as f64, both, 0.1);
    }
}

#[test]
fn gilbert_runs_are_geometric() {
    let fates = run(ChannelModel::Gilbert(Gilbert::with_bursts(0.1, 4.0).unwrap()), 1_000_000, 0);
    let runs: Vec<_> = fates.split(|&lost| !lost).map(<[bool]>::len).filter(|&length| length > 0).collect();
    assert_near(runs.iter().sum::<usize>() as f64, 100_000.0, 0.03);
    for length in 1..=6 {
        let share = runs.iter().filter(|&&run| run == length).count() as f64 / runs.len() as f64;
        assert_near(share, 0.25 * 0.75f64.powi(length as i32 - 1), 0.08);
    }
}

#[test]
fn independent_loss_has_its_chance_runs() {
    let tally = tally(ChannelModel::Gilbert(Gilbert::with_bursts(0.3, 0.0).unwrap()), 300_000, 0);
    assert_near(tally.loss_rate(), 0.3, 0.01);
    assert_near(tally.burst_length(), 1.0 / 0.7, 0.01);
}

#[test]
fn gilbert_elliott_has_its_mean_loss() {
    assert_near(tally(models()[1], 500_000, 0).loss_rate(), (0.1 * 0.7 + 0.25 * 0.02) / 0.35, 0.02);
}

#[test]
fn block_fading_loses_whole_blocks_whatever_the_packet_rate() {
    let model = ChannelModel::BlockFading { loss_rate: 0.1, decorrelation_time: 0.01 };
    let dense = run(model, 1_000_000, MS);
    let tally: LossTally = dense.iter().copied().collect();
    assert_near(tally.loss_rate(), 0.1, 0.03);
    assert_near(tally.burst_length(), 10.0 / 0.9, 0.02);
    assert!(dense.iter().step_by(37).take(20_000).eq(&run(model, 20_000, 37 * MS)));
}

#[test]
fn rayleigh_fades_are_as_deep_and_as_frequent_as_rice_has_it() {
    for loss_rate in [0.02f64, 0.3] {
        // A Doppler shift of 20 Hz for 100 s.
        let tally = tally(ChannelModel::Rayleigh { loss_rate, decorrelation_time: 0.02 }, 200_000, MS / 2);
        let level = -(1.0 - loss_rate).ln();
        assert_near(tally.loss_rate(), loss_rate, 0.1);
        assert_near(tally.bursts as f64 / 100.0, (TAU * level).sqrt() * 20.0 * (-level).exp(), 0.08);
    }
}

#[test]
fn the_rayleigh_gain_has_the_bessel_autocorrelation() {
    const STEP: f64 = 0.11;
    let mut jakes = Jakes::new(Random::new(Seed::Run(1), "paths"));
    let gains: Vec<_> = (0..40_000).map(|_| jakes.advance(STEP)).collect();
    for lag in 0..40 {
        let sum: f64 = gains.iter().zip(&gains[lag..]).map(|(a, b)| a.0 * b.0 + a.1 * b.1).sum();
        assert!((sum / 40_000.0 - libm::j0(TAU * STEP * lag as f64)).abs() < 0.02, "lag {lag}");
    }
}

#[test]
fn outage_follows_each_packets_power() {
    let mut process = ChannelModel::Outage { link: Outage::new(6.0, 5e6, 150e3, 1.0), power: 1.0 }.simulate(0);
    for (power, watts) in [(None, 1.0f64), (Some(0.1), 0.1)] {
        let tally: LossTally = (0..200_000).map(|_| process.loses(&Packet { power, ..packet_at(0) })).collect();
        assert_near(tally.loss_rate(), 1.0 - (-0.12607 / watts).exp(), 0.02);
    }
}

#[test]
fn the_extremes_lose_nothing_and_everything_at_any_time() {
    for loss_rate in [0.0, 1.0] {
        let link = Outage::new(6.0, 5e6, 150e3, 3.0);
        for model in [
            ChannelModel::Gilbert(Gilbert::with_bursts(loss_rate, 4.0).unwrap()),
            ChannelModel::BlockFading { loss_rate, decorrelation_time: 1e-6 },
            ChannelModel::Rayleigh { loss_rate, decorrelation_time: 1e-6 },
            ChannelModel::Outage { link, power: link.power_for(loss_rate) },
        ] {
            assert_eq!((tally(model, 1000, i64::MAX / 1000).loss_rate(), model.mean_loss()), (loss_rate, loss_rate));
        }
    }
}
