use super::SliceScorer;
use crate::channel::ChannelModel;
use crate::conceal::Method;
use crate::metrics::{SsimVariant, compare};
use crate::picture::Frame;
use crate::predict::PredictorKind::GobSsim;
use crate::predict::fixture::{Stream, bursts, only};

fn rows(frames: usize, options: &str) -> Stream {
    let stream = Stream::rtp(64, frames, &format!("slice-max-mbs=4:{options}"), 1400);
    stream.with_method(Method::MedianMv).with_first_unit_protected()
}

#[test]
fn a_lost_slice_scores_what_the_decoder_makes_of_it() {
    let stream = rows(2, "bframes=0:no-deblock=1");
    let mut scorer = SliceScorer::default();
    let scores: Vec<_> = stream.loss_free.iter().map(|output| scorer.score(output.source.as_ref().unwrap())).collect();
    assert!((scores[1].iter().map(|slice| slice.share).sum::<f64>() - 1.0).abs() < 1e-12);
    let (slice, last) = (scores[1][3], stream.packets().count() - 1);
    assert_eq!((slice.received.mse, slice.received.ssim), (0.0, 1.0));
    for (first_lost, score) in [(last, slice.lost_alone), (last - 1, slice.lost_with_above)] {
        let screens = stream.screens(&(0..=last).map(|packet| packet >= first_lost).collect::<Vec<_>>());
        let [seen, sent] =
            [&screens[1], &stream.loss_free[1].frame].map(|frame| frame.visible(0).window(0, 48, 64, 16));
        assert_eq!(score.mse, crate::metrics::mse(seen, sent));
    }
    assert!(slice.importance(1.0).ssim > slice.importance(0.0).ssim && slice.importance(0.0).ssim > 0.0);
}

#[test]
fn the_ssim_meets_the_mean_of_many_runs() {
    for (options, channel) in [("bframes=0", bursts(0.1, 0.0)), ("bframes=2", bursts(0.1, 3.0))] {
        let stream = rows(40, &format!("keyint=10:{options}"));
        let ssim = |seen: &Frame, sent: &Frame| compare(seen.visible(0), sent.visible(0), SsimVariant::Box8).ssim;
        let run = |run| {
            let mut process = channel.simulate(run);
            let screens = stream.screens(&stream.packets().map(|packet| process.loses(packet)).collect::<Vec<_>>());
            screens.iter().zip(&stream.loss_free).map(|(seen, sent)| ssim(seen, &sent.frame)).sum::<f64>() / 40.0
        };
        let observed = (0..60).map(run).sum::<f64>() / 60.0;
        let predicted = stream.predict(only(GobSsim), |_| channel).1.predicted[&GobSsim].channel.unwrap().ssim.unwrap();
        assert!(observed < 0.95 && (predicted - observed).abs() < 0.02, "{options}: {predicted} for {observed}");
    }
}

#[test]
fn slices_have_their_importance_even_on_a_perfect_channel() {
    let (frames, _) = rows(3, "bframes=0").predict(only(GobSsim), |_| ChannelModel::LOSSLESS);
    let slices = &frames[2][&GobSsim].slices;
    assert_eq!(
        slices.iter().map(|slice| (slice.first_mb, slice.macroblocks)).collect::<Vec<_>>(),
        [0, 4, 8, 12].map(|first| (first, 4))
    );
    assert!(slices.iter().all(|slice| slice.ssim == 1.0 && slice.importance > 0.0));
}
