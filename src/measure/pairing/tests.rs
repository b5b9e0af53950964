use std::collections::VecDeque;

use super::*;
use crate::measure::picture::tests::flat;

const FRAME: Nanos = SECOND / 30;
/// What `mpegtsmux ! tsdemux` adds.
const TS_DELAY: Nanos = SECOND / 8;

impl Timeline for VecDeque<Due> {
    fn due(&mut self, index: usize) -> Option<&Due> {
        self.get(index)
    }

    fn reaches(&mut self, time: Nanos) -> bool {
        self.back().is_some_and(|last| last.stamp.time >= time)
    }
}

/// A stream, and what a decoder makes of it. Each function takes the number of a frame.
struct Scene {
    frames: usize,
    content: fn(usize) -> u8,
    lost: fn(usize) -> bool,
    /// Dropped where the channel does not see it.
    dropped: fn(usize) -> bool,
    damaged: fn(usize) -> bool,
    time: fn(usize) -> Nanos,
}

const CLEAN: Scene = Scene {
    frames: 200,
    content: |frame| frame as u8,
    lost: |_| false,
    dropped: |_| false,
    damaged: |_| false,
    time: |frame| frame as Nanos * FRAME,
};

impl Scene {
    fn arrivals(&self) -> Vec<(usize, Arrival)> {
        let mut last = None;
        let arrival = |frame| {
            let picture = Arc::new(flat((self.content)(frame)));
            let hash = if (self.damaged)(frame) { frame as u64 } else { picture::hash(&*picture) };
            let identity = (last.replace(hash) != Some(hash)).then_some(Identity::Picture(hash));
            (
                frame,
                Arrival { stamp: Stamp { time: (self.time)(frame), duration: FRAME }, identity, picture, damage: None },
            )
        };
        (0..self.frames).filter(|&frame| !(self.lost)(frame) && !(self.dropped)(frame)).map(arrival).collect()
    }

    /// Each arrival's true number, and the number that it was paired with.
    fn pairs(&self, arrivals: Vec<(usize, Arrival)>) -> Vec<(usize, Option<usize>)> {
        let due = |frame| {
            let stamp = Stamp { time: frame as Nanos * FRAME, duration: FRAME };
            let loss = if (self.lost)(frame) { Loss::Part } else { Loss::Nothing };
            Due::new(stamp, loss, Arc::new(flat((self.content)(frame))), vec![(self.content)(frame).into()])
        };
        let mut sent: VecDeque<Due> = (0..self.frames).map(due).collect();
        let (mut pairing, mut waiting, mut places) = (Pairing::default(), Vec::new(), Vec::new());
        for (count, (_, arrival)) in arrivals.iter().enumerate() {
            waiting.push(arrival.clone());
            while let Some(step) = pairing.step(&mut sent, &waiting, count + 1 < arrivals.len()) {
                if step != Step::Missing {
                    waiting.remove(0);
                    places.push((step == Step::Pair).then(|| self.frames - sent.len()));
                }
                if step != Step::Surplus {
                    sent.pop_front();
                }
            }
            assert!(waiting.len() <= MAX_UNPLACED);
        }
        assert!(waiting.is_empty());
        arrivals.iter().map(|&(frame, _)| frame).zip(places).collect()
    }

    #[track_caller]
    fn assert_lines_up(&self) {
        let wrong: Vec<_> = self.pairs(self.arrivals()).into_iter().filter(|&(is, as_)| Some(is) != as_).collect();
        assert_eq!(wrong, []);
    }
}

fn behind_tsdemux(frame: usize) -> Nanos {
    frame as Nanos * FRAME + TS_DELAY + 2 * FRAME * frame.min(30) as Nanos / 30
}

fn jittered(frame: usize) -> Nanos {
    frame as Nanos * FRAME + [0, 47, 21, 90, 58, 26, 3][frame % 7] * 1_000_000
}

#[test]
fn first_middle_and_last_frames_may_be_lost_whatever_the_clock() {
    let clocks: [fn(usize) -> Nanos; 5] =
        [CLEAN.time, behind_tsdemux, jittered, |frame| 3600 * SECOND + frame as Nanos * FRAME, |frame| frame as Nanos];
    for time in clocks {
        Scene { lost: |frame| matches!(frame, 0..3 | 50..80 | 197..), time, ..CLEAN }.assert_lines_up();
    }
}

#[test]
fn an_outage_longer_than_the_window_is_crossed_by_time() {
    Scene { lost: |frame| frame < 70 || (90..180).contains(&frame), time: behind_tsdemux, ..CLEAN }.assert_lines_up();
}

#[test]
fn damaged_frames_are_placed_through_drift() {
    let (lost, damaged) = (|frame| matches!(frame, 2 | 20 | 21 | 70), |frame| (1..120).contains(&frame));
    Scene { lost, damaged, time: behind_tsdemux, ..CLEAN }.assert_lines_up();
}

#[test]
fn a_stream_that_is_never_recognised_is_placed_by_likeness_and_time() {
    for time in [CLEAN.time, behind_tsdemux] {
        Scene { lost: |frame| matches!(frame, 0 | 1 | 90), damaged: |_| true, time, ..CLEAN }.assert_lines_up();
    }
}

#[test]
fn equal_pictures_are_told_apart_by_time() {
    let still = |frame: usize| frame.saturating_sub(150) as u8;
    for time in [CLEAN.time, behind_tsdemux] {
        Scene { content: still, lost: |frame| matches!(frame, 0 | 40..45 | 60..130), time, ..CLEAN }.assert_lines_up();
    }
    Scene { content: still, dropped: |frame| frame % 10 == 5, ..CLEAN }.assert_lines_up();
    Scene { content: |frame| frame as u8 % 4, lost: |frame| (20..90).contains(&frame), ..CLEAN }.assert_lines_up();
}

#[test]
fn jitter_in_a_still_scene_loses_no_frame() {
    Scene { content: |frame| frame.saturating_sub(150) as u8, time: jittered, ..CLEAN }.assert_lines_up();
}

#[test]
fn a_jump_in_time_is_no_loss() {
    let jumps: [fn(usize) -> Nanos; 2] = [
        |frame| (frame + frame / 50 * 100_000) as Nanos * FRAME,
        |frame| (frame + usize::from(frame > 10) * 90) as Nanos * FRAME,
    ];
    jumps.into_iter().for_each(|time| Scene { time, ..CLEAN }.assert_lines_up());
}

#[test]
fn made_up_frames_fill_the_places_between_known_slices() {
    let scene = Scene { time: jittered, ..CLEAN };
    let mut arrivals = scene.arrivals();
    for (frame, arrival) in &mut arrivals {
        arrival.identity = (*frame % 20 < 12).then(|| Identity::Slices(vec![*frame as u64]));
    }
    assert!(scene.pairs(arrivals).into_iter().all(|(is, paired)| Some(is) == paired));
}

#[test]
fn a_repeated_frame_is_surplus() {
    let mut arrivals = CLEAN.arrivals();
    let mut repeat = arrivals[9].1.clone();
    (repeat.identity, repeat.stamp.time) = (None, repeat.stamp.time + FRAME / 3);
    arrivals.insert(10, (9, repeat));
    assert_eq!(CLEAN.pairs(arrivals)[9..12], [(9, Some(9)), (9, None), (10, Some(10))]);
}

#[test]
fn frames_from_before_the_sent_stream_begins_are_surplus() {
    let scene = Scene { content: |frame| frame as u8 + 50, ..CLEAN };
    let earlier = Scene { frames: 40, time: |frame| (frame as Nanos - 90) * FRAME, ..CLEAN };
    let pairs = scene.pairs([earlier.arrivals(), scene.arrivals()].concat());
    assert!(pairs[..40].iter().all(|(_, paired)| paired.is_none()));
    assert!(pairs[40..].iter().all(|&(is, paired)| Some(is) == paired));
}
