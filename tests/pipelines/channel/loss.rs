//! Which packets are lost.

use std::sync::{Arc, Mutex};

use super::*;

const MODELS: [&str; 5] = [
    "loss-rate=0.2 burst-length=3",
    "model=gilbert-elliott good-to-bad=0.1 bad-to-good=0.25 loss-in-bad=0.7 loss-in-good=0.02",
    "model=block-fading loss-rate=0.2 decorrelation-time=4",
    "model=rayleigh loss-rate=0.2 decorrelation-time=8",
    "model=outage transmit-power=0.3 nakagami-m=2",
];

#[test]
fn no_loss_passes_the_very_buffers() {
    let mut channel = channel("");
    let sent = Vec::from_iter((0..50).map(packet));
    let got = through(&mut channel, sent.clone());
    assert!(got.iter().map(|buffer| buffer.as_ptr()).eq(sent.iter().map(|buffer| buffer.as_ptr())));
}

#[test]
fn total_loss_still_reaches_the_end() {
    let pipeline =
        rig::Launched::new("fakesrc num-buffers=99 ! lossychannel name=it loss-rate=1 burst-length=4 ! fakesink");
    pipeline.finish().unwrap();
    pipeline.0.set_state(gst::State::Null).unwrap();
    assert_eq!(["packets", "lost"].map(|name| stat(&pipeline.element("it"), name)), [99, 99]);
}

#[test]
fn a_lost_packet_just_vanishes() {
    let mut channel = channel("drop-list=1");
    assert!(through(&mut channel, (0..3).map(packet)).iter().all(|buffer| buffer.flags().is_empty()));
    assert_eq!(channel.events_received(), 3, "stream start, caps and segment");
}

#[test]
fn bad_settings_are_refused_with_the_reason() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace").display().to_string();
    std::fs::write(&trace, "0\n1\nlost\n").unwrap();
    for (settings, reason) in [
        ("loss-rate=0.9 burst-length=2".into(), "Set burst-length to 9 or more"),
        ("drop-list=1,7-3".into(), "\"7-3\""),
        ("model=trace".into(), "trace-location"),
        (format!("model=trace trace-location={trace}"), "line 3"),
        (format!("model=trace trace-location={trace}.gone"), "trace.gone: No such file"),
        (format!("trace-location={trace} record-location={trace}"), "overwrite"),
        (format!("record-location={trace}/record"), "Cannot write"),
    ] {
        assert!(error_of(&settings).contains(reason), "{}", error_of(&settings));
    }
    assert_eq!(std::fs::read(trace).unwrap(), b"0\n1\nlost\n");
}

#[test]
fn a_setting_with_no_effect_is_pointed_out() {
    for settings in ["model=gilbert-elliott loss-rate=0.1", "protect=headers", "pid=65", "trace-location=some"] {
        let name = settings.rsplit(' ').next().unwrap().split('=').next().unwrap();
        assert!(matches!(&warnings(&channel(settings))[..], [only] if only.contains(name)), "{settings}");
    }
    assert!(MODELS.iter().all(|settings| warnings(&channel(settings)).is_empty()));
}

#[test]
fn a_seed_gives_one_pattern_in_buffers_or_lists_and_under_impairments() {
    for model in MODELS {
        let pattern = survivors(model, 600);
        assert!((400..540).contains(&pattern.len()), "{model}: {}", pattern.len());
        assert_ne!(survivors(&format!("{model} seed=2"), 600), pattern);

        let mut twins = [channel(model), channel(model)];

        for first in (0..600).step_by(6) {
            twins[0].srcpad().unwrap().push_list((first..first + 6).map(packet).collect()).unwrap();
            (first..first + 6).for_each(|number| assert!(twins[1].push(packet(number)).is_ok()));
        }
        assert!(twins.iter_mut().all(|twin| numbers(&pulled(twin)) == pattern));

        let impairments = "delay=9 jitter=9 reorder-probability=0.2 duplicate-probability=0.2 max-bitrate=64000";
        let mut impaired = survivors(&format!("{model} {impairments}"), 600);
        impaired.sort_unstable();
        impaired.dedup();
        assert_eq!(impaired, pattern);
    }
}

#[test]
fn another_process_with_logging_on_loses_the_same_packets() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let status = std::process::Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "channel::loss::the_default_seed_has_its_golden_losses"])
        .env("GST_DEBUG", "lossychannel:TRACE,GST_PADS:TRACE")
        .env("GST_DEBUG_FILE", log.path())
        .output()
        .unwrap()
        .status;
    assert!(status.success() && log.as_file().metadata().unwrap().len() > 0);
}

/// The properties' units and defaults are part of what a seed promises.
#[test]
fn the_default_seed_has_its_golden_losses() {
    let lost = |settings| {
        let survivors = survivors(settings, 200);
        Vec::from_iter((0..200).filter(|number| !survivors.contains(number)).take(8))
    };
    assert_eq!(
        MODELS.map(lost),
        [
            [21, 22, 27, 28, 37, 40, 41, 65],
            [18, 19, 21, 22, 24, 26, 27, 28],
            [15, 16, 17, 18, 23, 24, 25, 26],
            [33, 34, 35, 36, 44, 45, 46, 47],
            [3, 5, 11, 35, 37, 38, 42, 47]
        ]
    );
}

#[test]
fn fading_follows_stream_time_wherever_it_starts() {
    // 0.4 of a wavelength of 1 m, at 10 m/s.
    let by_time = survivors("model=rayleigh loss-rate=0.3 decorrelation-time=40", 900);
    let mut by_speed = channel("model=rayleigh loss-rate=0.3 speed=36 carrier-frequency=299.792458");
    let late = (0..900).map(packet).map(|mut buffer| {
        let pts = buffer.pts().unwrap();
        buffer.make_mut().set_pts(pts + MS * 123_457);
        buffer
    });
    assert_eq!(numbers(&through(&mut by_speed, late)), by_time);
}

#[test]
fn packets_of_one_instant_are_spaced_by_the_bit_rate() {
    let model = "model=block-fading loss-rate=0.3 decorrelation-time=5";
    for timestamp in [None, Some(MS)] {
        let mut channel = channel(&format!("{model} bitrate=32000"));
        let at_once = (0..900).map(packet).map(|mut buffer| {
            buffer.make_mut().set_pts(timestamp);
            buffer
        });
        assert_eq!(numbers(&through(&mut channel, at_once)), survivors(model, 900));
    }
}

#[test]
fn a_power_meta_reaches_the_channel_through_the_payloader() {
    let clip = rig::Clip::new(10, "bframes=0");
    let pipeline = rig::Launched::new(&format!(
        "{} ! rtph264pay name=pay mtu=200 ! lossychannel model=outage loss-rate=1 ! fakesink name=out",
        clip.source()
    ));
    let frames = Mutex::new(0..);
    pipeline.element("pay").static_pad("sink").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        if frames.lock().unwrap().next() == Some(4) {
            let buffer = info.buffer_mut().unwrap().make_mut();
            gst::meta::CustomMeta::add(buffer, "GstLossLabPowerMeta").unwrap().mut_structure().set("watts", 1e12);
        }
        gst::PadProbeReturn::Ok
    });
    let got = pipeline.collect("out");
    pipeline.finish().unwrap();
    let times = |samples: &[gst::Sample]| Vec::from_iter(samples.iter().map(|it| it.buffer().unwrap().pts()));
    let sent = times(&rig::samples_of(&format!("{} ! rtph264pay mtu=200", clip.source())));
    assert_eq!(times(&got.lock().unwrap()), sent.chunk_by(|a, b| a == b).nth(4).unwrap());
}

#[test]
fn a_drop_list_takes_exactly_its_packets() {
    assert_eq!(survivors("drop-list=0,3,10-12", 14), [1, 2, 4, 5, 6, 7, 8, 9, 13]);
}

#[test]
fn a_record_replays_and_loops() {
    let record = tempfile::NamedTempFile::new().unwrap();
    let path = record.path().display();
    let first = survivors(&format!("{} drop-list=7 max-bitrate=20000 record-location={path}", MODELS[0]), 900);
    let text = String::from_iter((0..900).map(|number| if first.contains(&number) { '0' } else { '1' }));
    assert_eq!(std::fs::read_to_string(&record).unwrap(), text);
    let twice = Vec::from_iter(first.iter().copied().chain(first.iter().map(|number| number + 900)));
    assert_eq!(survivors(&format!("model=trace trace-location={path}"), 1800), twice);
}

#[test]
fn real_traces_replay() {
    let Some(folder) = rig::test_data("traces") else { return };
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let text = std::fs::read_to_string(&path).unwrap();
        let expected = Vec::from_iter(text.match_indices('0').map(|(index, _)| index as u32));
        let settings = format!("model=trace trace-location={}", path.display());
        assert_eq!(survivors(&settings, text.trim_end().len() as u32), expected);
    }
}

#[test]
fn lists_stay_apart_and_one_that_loses_everything_is_harmless() {
    let channel = channel("drop-list=1,3-5");
    let lists = Arc::new(Mutex::new(Vec::new()));
    let seen = lists.clone();
    channel.sinkpad().unwrap().add_probe(gst::PadProbeType::BUFFER_LIST, move |_, info| {
        seen.lock().unwrap().push(Vec::from_iter(info.buffer_list().unwrap().iter().map(number)));
        gst::PadProbeReturn::Ok
    });
    for numbers in [0..3, 3..6, 6..6, 6..8] {
        channel.srcpad().unwrap().push_list(numbers.map(packet).collect()).unwrap();
    }
    assert_eq!(*lists.lock().unwrap(), [[0, 2], [6, 7]]);
}
