//! Sharing pixels between receivers of one stream: only the macroblocks whose inputs differ are reconstructed again.

use std::sync::{Arc, Weak};

use super::Decoded;
use super::sequencer::Job;
use crate::h264::kernels::Block;
use crate::h264::reconstruct::{Canvas, MbMask, Patch, dependants, reconstruct};
use crate::h264::{CodedPicture, Structure};
use crate::picture::{Frame, FramePool, FrameSize};

/// Past this share of a picture, redoing it all is quicker than patching a copy.
const MOST_TO_PATCH: f64 = 0.7;

/// Which frames a frame came from, and how it differs from its twin. It keeps none of them alive.
#[derive(Default)]
pub struct Lineage {
    /// By picture and reference slot.
    references: Vec<Vec<Weak<Frame>>>,
    difference: Option<(Weak<Frame>, MbMask)>,
}

type References<'a> = [Vec<Option<&'a Arc<Decoded>>>];

impl Lineage {
    pub fn of(references: &References) -> Self {
        let weak = |reference: &Option<&Arc<Decoded>>| {
            reference.map_or_else(Weak::new, |reference| Arc::downgrade(&reference.frame))
        };
        Self { references: references.iter().map(|slots| slots.iter().map(weak).collect()).collect(), difference: None }
    }
}

/// The frame of a job, if a twin has the same coded pictures and near enough the same references.
pub fn borrow(job: &Job, references: &References, pool: &FramePool, lineage: &mut Lineage) -> Option<Arc<Frame>> {
    let fingerprints =
        |coded: &[Arc<CodedPicture>]| coded.iter().map(|picture| picture.fingerprint).collect::<Vec<_>>();
    let twin = job.twins.iter().find(|twin| fingerprints(&twin.coded) == fingerprints(&job.coded))?;
    let is_own = |picture: usize, slot: usize| job.bindings[picture][slot].id == Some(job.info.id);
    let mut is_same = true;
    for (index, picture) in job.coded.iter().enumerate() {
        for slot in picture.needed_slots().filter(|&slot| !is_own(index, slot)) {
            is_same &= Arc::as_ptr(&references[index][slot]?.frame) == twin.lineage.references[index][slot].as_ptr();
        }
    }
    match &job.coded[..] {
        coded if !coded.iter().all(|picture| picture.is_whole()) => None,
        _ if is_same => Some(twin.frame.clone()),
        [picture] if !picture.mbaff => patch(picture, &references[0], twin, pool, lineage),
        _ => None,
    }
}

fn patch(
    picture: &CodedPicture,
    references: &[Option<&Arc<Decoded>>],
    twin: &Decoded,
    pool: &FramePool,
    lineage: &mut Lineage,
) -> Option<Arc<Frame>> {
    let all = MbMask::new(picture.width_in_mbs, picture.height_in_mbs, true);
    let differences = references.iter().zip(&twin.lineage.references[0]).map(|(own, theirs)| {
        match own.map(|own| (&own.frame, &own.lineage.difference)) {
            Some((frame, _)) if Arc::as_ptr(frame) == theirs.as_ptr() => None,
            Some((_, Some((base, mask)))) if base.ptr_eq(theirs) => Some(mask.into()),
            _ => Some((&all).into()),
        }
    });
    let dirty = dependants(picture, &differences.collect::<Vec<_>>());
    if dirty.is_empty() {
        return Some(twin.frame.clone());
    }
    // The filter carries a change less than a macroblock on, and needs unfiltered samples as far again.
    let changed = dirty.grown();
    let filtered = changed.grown();
    let redone = with_intra_sources(picture, &filtered);
    if redone.share() > MOST_TO_PATCH {
        return None;
    }
    // A slot that is not needed is never read.
    let frames: Vec<&Frame> =
        references.iter().map(|reference| reference.map_or(&*twin.frame, |reference| &reference.frame)).collect();
    let mut frame = pool.copy_of(&twin.frame);
    reconstruct(picture, &frames, &mut frame, Some(Patch { predicted: &redone, filtered: &filtered }));
    let mut canvas = Canvas::new(&mut frame);
    for (x, y) in redone.grown().iter().filter(|&(x, y)| !changed.contains(x, y)) {
        canvas.store(canvas.place(x, y, Structure::Frame, false), &Block::of(&twin.frame, x, y, Structure::Frame));
    }
    Some(settle(frame, &twin.frame, &changed, lineage))
}

/// Intra prediction takes unfiltered samples, which the twin no longer has.
fn with_intra_sources(picture: &CodedPicture, mask: &MbMask) -> MbMask {
    let mut closed = mask.clone();
    for (x, y) in (0..mask.height()).rev().flat_map(|y| (0..mask.width()).rev().map(move |x| (x, y))) {
        if closed.contains(x, y) && picture.macroblock(x, y).is_intra() {
            picture.intra_sources(x, y).for_each(|(x, y)| closed.insert(x, y));
        }
    }
    closed
}

/// Notes how a frame that was made without a twin differs from one, for the frames that will predict from it.
pub fn compare(frame: Frame, twins: &[Arc<Decoded>], lineage: &mut Lineage) -> Arc<Frame> {
    let size @ FrameSize { width_in_mbs, height_in_mbs, .. } = frame.size();
    match twins.iter().rfind(|twin| twin.frame.size() == size) {
        Some(twin) => settle(frame, &twin.frame, &MbMask::new(width_in_mbs, height_in_mbs, true), lineage),
        None => Arc::new(frame),
    }
}

/// `frame`, or `twin` itself if none of the macroblocks that may differ does.
fn settle(frame: Frame, twin: &Arc<Frame>, may_differ: &MbMask, lineage: &mut Lineage) -> Arc<Frame> {
    let differs = |x, y| {
        may_differ.contains(x, y)
            && Block::of(&frame, x, y, Structure::Frame) != Block::of(twin, x, y, Structure::Frame)
    };
    let mask = MbMask::from_fn(may_differ.width(), may_differ.height(), differs);
    if mask.is_empty() {
        return twin.clone();
    }
    lineage.difference = Some((Arc::downgrade(twin), mask));
    Arc::new(frame)
}
