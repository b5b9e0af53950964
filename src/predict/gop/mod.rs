//! `gop`: the closed form for `freeze` and groups of I and P pictures, with its constants measured group by group.

mod closed_form;

use std::collections::VecDeque;

use self::closed_form::{Extremes, FadingLink, survives_chain, survives_fading};
use super::predictor::{GRADUAL_REFRESH, LossFree, Predictor, Sent, Setup, Shown, is_keyframe, sentences_that_hold};
use super::slices::{Carried, SliceLog};
use super::statistics::Mean;
use super::thumbnail::Thumbnail;
use super::{Expected, FramePrediction, Prediction};
use crate::channel::{ChannelModel, MarkovStep, Packet};
use crate::conceal::PictureId;

/// A group is cut after this many frames, as though a keyframe had come.
const MAX_GROUP_FRAMES: usize = 1000;

/// Above this chance of losing a keyframe, freezes that outlast a group add more than about half a decibel.
const MAX_KEYFRAME_LOSS: f64 = 0.1;

/// Pictures that may wait to be shown.
const MAX_REORDERED: usize = 64;

/// What of a frame can be lost.
#[derive(Clone, Copy, Default)]
struct Load {
    packets: f64,
    bytes: f64,
    loss_rate: f64,
    /// The decorrelation times that its packets meet: the paper's `α·TGOP/Tdec` when they are sent evenly.
    blocks: f64,
}

impl Load {
    /// `previous` is the last packet of the group so far.
    fn of(carried: &Carried, previous: &mut Option<Packet>) -> Self {
        let mut load = Self { loss_rate: carried.loss_rate(), ..Self::default() };
        for packet in carried.exposed() {
            load.packets += 1.0;
            load.bytes += f64::from(packet.bytes);
            if let Some(previous) = previous.replace(packet).filter(|_| load.loss_rate > 0.0) {
                load.blocks += carried.channel.step(Some(&previous), &packet).chain.good_to_bad / load.loss_rate;
            }
        }
        load
    }
}

/// A keyframe and the frames up to the next.
#[derive(Default)]
struct Group {
    loads: Vec<Load>,
    /// What losing the first frame would freeze, and what losing the second would.
    before: Option<Thumbnail>,
    first: Thumbnail,
    /// The mean MSE of the frames from those two, and from the frame before each.
    from_before: Mean,
    from_first: Mean,
    from_previous: Mean,
}

impl Group {
    fn push(&mut self, load: Load, picture: &Thumbnail, previous: Option<&Thumbnail>) {
        if self.loads.is_empty() {
            (self.before, self.first) = (previous.cloned(), picture.clone());
        }
        self.loads.push(load);
        self.from_first.add(picture.mse_of(&self.first));
        if let Some(previous) = previous {
            self.from_previous.add(picture.mse_of(previous));
        }
        if let Some(before) = &self.before {
            self.from_before.add(picture.mse_of(before));
        }
    }

    fn extremes(&self) -> Extremes {
        let d_min = self.from_previous.get().unwrap_or(0.0) / self.loads.len() as f64;
        match self.from_before.get() {
            Some(d_max) => Extremes { d_min, d_max },
            None => Extremes::from_second_frame(self.loads.len(), d_min, self.from_first.get().unwrap_or(0.0)),
        }
    }

    fn total(&self, of: impl Fn(&Load) -> f64) -> f64 {
        self.loads.iter().map(of).sum()
    }

    fn running(&self, of: impl Fn(&Load) -> f64) -> impl Iterator<Item = f64> {
        self.loads.iter().scan(0.0, move |sum, load| {
            *sum += of(load);
            Some(*sum)
        })
    }

    fn loss_rate(&self) -> f64 {
        self.total(|load| load.loss_rate * load.packets) / self.total(|load| load.packets).max(1.0)
    }

    fn fading(&self, channel: &ChannelModel) -> Option<FadingLink> {
        let blocks_per_group = self.total(|load| load.blocks);
        (!channel.is_markov() && blocks_per_group > 0.0).then(|| FadingLink {
            loss_rate: self.loss_rate(),
            packets_per_block: self.total(|load| load.packets) / blocks_per_group,
            blocks_per_group,
        })
    }

    /// For each frame, the chance that it arrives with all before it.
    fn survival(&self, channel: &ChannelModel) -> Vec<f64> {
        let loss_rate = self.loss_rate();
        if !channel.is_markov() {
            let so_far = self.running(|load| load.packets).zip(self.running(|load| load.blocks));
            return so_far
                .map(|(packets, gamma)| if packets > 0.0 { survives_fading(loss_rate, gamma) } else { 1.0 })
                .collect();
        }
        let good_to_bad = loss_rate * loss_after_arrival(channel) / channel.mean_loss().max(f64::MIN_POSITIVE);
        self.running(|load| load.packets).map(|packets| survives_chain(loss_rate, good_to_bad, packets)).collect()
    }
}

/// The chance that a packet is lost if the one before arrived.
fn loss_after_arrival(channel: &ChannelModel) -> f64 {
    let step = channel.step(Some(&Packet::default()), &Packet::default());
    let MarkovStep { chain, loss_in_good, loss_in_bad } = step;
    let mut loss = Mean::default();
    for (bad, share) in [(false, 1.0 - chain.bad_share()), (true, chain.bad_share())] {
        let next_is_bad = chain.bad_after(bad);
        let next_is_lost = next_is_bad * loss_in_bad + (1.0 - next_is_bad) * loss_in_good;
        loss.add_weighted(next_is_lost, share * (1.0 - step.loss_in(bad)));
    }
    loss.get().unwrap_or(1.0)
}

/// The groups so far.
#[derive(Clone, Copy, Default)]
struct Totals {
    mse: Mean,
    frames: Mean,
    d_min: Mean,
    d_max: Mean,
    keyframe_bytes: Mean,
    other_bytes: Mean,
    keyframe_loss: Mean,
    has_long_packets: bool,
    has_high_loss: bool,
    has_hidden_states: bool,
    has_cut_group: bool,
}

impl Totals {
    fn with(mut self, group: &Group, channel: &ChannelModel) -> Self {
        let Some((keyframe, others)) = group.loads.split_first() else { return self };
        let (extremes, fading) = (group.extremes(), group.fading(channel));
        let (survival, frames) = (group.survival(channel), group.loads.len() as f64);
        self.mse.add_weighted(extremes.expected_distortion(&survival), frames);
        self.frames.add(frames);
        self.d_min.add_weighted(extremes.d_min, frames);
        self.d_max.add_weighted(extremes.d_max, frames);
        self.keyframe_bytes.add_weighted(keyframe.bytes, keyframe.packets.min(1.0));
        others.iter().for_each(|load| self.other_bytes.add(load.bytes));
        self.keyframe_loss.add(1.0 - survival[0]);
        self.has_long_packets |= fading.is_some_and(|link| !link.packets_are_short());
        self.has_high_loss |= fading.is_some_and(|link| !link.loss_is_low());
        self.has_hidden_states |=
            matches!(channel, ChannelModel::GilbertElliott { .. } | ChannelModel::Rayleigh { .. });
        self.has_cut_group |= group.loads.len() == MAX_GROUP_FRAMES;
        self
    }

    fn broken(&self) -> Vec<String> {
        sentences_that_hold(&[
            (
                self.keyframe_loss.get().is_some_and(|chance| chance > MAX_KEYFRAME_LOSS),
                "keyframes are often lost, so freezes outlast their group and the figure is too low",
            ),
            (self.has_long_packets, "packets are too far apart for the fading form (its bound 21)"),
            (self.has_high_loss, "the loss is too high for the fading form (its bound 27)"),
            (self.has_hidden_states, "the channel is neither a Gilbert chain nor block fading"),
            (self.has_cut_group, "keyframes are so far apart that groups were cut short"),
        ])
    }
}

pub struct Gop {
    slices: SliceLog,
    unshown: VecDeque<(PictureId, Load)>,
    channel: ChannelModel,
    previous: Option<Thumbnail>,
    last_packet: Option<Packet>,
    has_gradual_refresh: bool,
    group: Group,
    totals: Totals,
    ready: Option<FramePrediction>,
}

impl Gop {
    pub fn new(setup: &Setup) -> Self {
        Self {
            slices: SliceLog::new(setup.rule),
            unshown: VecDeque::new(),
            channel: ChannelModel::LOSSLESS,
            previous: None,
            last_packet: None,
            has_gradual_refresh: false,
            group: Group::default(),
            totals: Totals::default(),
            ready: None,
        }
    }

    fn totals(&self) -> Totals {
        self.totals.with(&self.group, &self.channel)
    }

    fn close_group(&mut self) {
        self.totals = self.totals();
        self.group = Group::default();
    }
}

impl Predictor for Gop {
    fn send(&mut self, sent: &Sent) {
        for (picture, carried) in sent.decoded.iter().zip(self.slices.send(sent)) {
            self.channel = carried.channel;
            self.unshown.truncate(MAX_REORDERED);
            self.has_gradual_refresh |= picture.info.refreshes_gradually;
            self.last_packet.take_if(|_| is_keyframe(picture));
            self.unshown.push_front((picture.info.id, Load::of(&carried, &mut self.last_packet)));
        }
    }

    fn show(&mut self, shown: &Shown) {
        if shown.is_keyframe() || self.group.loads.len() == MAX_GROUP_FRAMES {
            self.close_group();
        }
        let load = self.unshown.iter().find(|(id, _)| Some(*id) == shown.id()).map(|&(_, load)| load);
        let picture = Thumbnail::of(&shown.frame);
        self.group.push(load.unwrap_or_default(), &picture, self.previous.as_ref());
        self.previous = Some(picture);
        // The closed form speaks of groups, not of single frames.
        self.ready = Some(FramePrediction::default());
    }

    fn pop(&mut self) -> Option<FramePrediction> {
        self.ready.take()
    }

    fn resume(&mut self, _: &LossFree) {
        self.close_group();
        self.previous = None;
    }

    fn prediction(&self) -> Prediction {
        let totals = self.totals();
        let keyframe_ratio = totals.keyframe_bytes.get().zip(totals.other_bytes.get()).map(|(key, other)| key / other);
        let parameters = [
            ("f", totals.frames.get()),
            ("d_min", totals.d_min.get()),
            ("d_max", totals.d_max.get()),
            ("a", keyframe_ratio.filter(|ratio| ratio.is_finite())),
        ];
        let assumes = [
            "a loss freezes the picture until the next keyframe, and no longer",
            "a frozen picture's MSE grows in step with its age",
            "the channel is a Gilbert chain, or block fading",
        ];
        Prediction {
            channel: totals.mse.get().map(Expected::of_mse),
            parameters: Prediction::known(parameters),
            assumes: assumes.map(str::to_owned).into(),
            broken: [totals.broken(), sentences_that_hold(&[(self.has_gradual_refresh, GRADUAL_REFRESH)])].concat(),
            ..Prediction::default()
        }
    }
}
