//! Sharing pixels between receivers of one stream: only the macroblocks whose inputs differ are reconstructed again.

use std::sync::{Arc, Weak};

use super::Decoded;
use super::sequencer::Job;
use crate::h264::kernels::Block;
use crate::h264::reconstruct::{Canvas, MbMask, Patch, dependants, reconstruct};
use crate::h264::{CodedPicture, CodedSlice, Structure};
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

pub enum Borrowed {
    Whole(Arc<Frame>),
    /// A copy of `twin`, with `changed` made again but for the macroblocks that are missing.
    Patched {
        frame: Box<Frame>,
        twin: Arc<Frame>,
        changed: MbMask,
    },
}

/// The frame of a job, if a twin has near enough the same coded pictures and references.
pub fn borrow(job: &Job, references: &References, pool: &FramePool) -> Option<Borrowed> {
    if let Some(frame) = same_frame(job, references) {
        return Some(Borrowed::Whole(frame));
    }
    let [picture] = &job.coded[..] else { return None };
    let is_alike = |twin: &&Arc<Decoded>| {
        let facts = |of: &CodedPicture| (of.structure, of.mbaff, of.monochrome, of.poc);
        matches!(&twin.coded[..], [theirs] if facts(theirs) == facts(picture) && theirs.references == picture.references && theirs.is_whole())
            && twin.frame.size() == job.info.sequence.size
    };
    let has_references = picture.needed_slots().all(|slot| references[0][slot].is_some());
    patch(picture, &references[0], job.twins.iter().find(is_alike).filter(|_| has_references && !picture.mbaff)?, pool)
}

fn same_frame(job: &Job, references: &References) -> Option<Arc<Frame>> {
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
    (is_same && job.coded.iter().all(|picture| picture.is_whole())).then(|| twin.frame.clone())
}

/// The macroblocks that one picture lacks or codes otherwise than another. The same slice can give other motion, through
/// direct prediction, and other edges, beside a hole.
fn coded_otherwise(own: &CodedPicture, theirs: &CodedPicture) -> MbMask {
    if own.fingerprint == theirs.fingerprint {
        return own.missing();
    }
    let has_twin = |slice: &CodedSlice| {
        let other = theirs.macroblocks.get(slice.addresses.start).and_then(|mb| theirs.slices.get(mb.slice as usize));
        other.is_some_and(|other| {
            (other.fingerprint, &other.addresses, &other.weights)
                == (slice.fingerprint, &slice.addresses, &slice.weights)
        })
    };
    let shared_slices: Vec<bool> = own.slices.iter().map(has_twin).collect();
    MbMask::from_fn(own.width_in_mbs, own.height_in_mbs, |x, y| {
        let (a, b) = (own.macroblock(x, y), theirs.macroblock(x, y));
        shared_slices.get(a.slice as usize) != Some(&true)
            || (&a.reference, &a.ref_idx, &a.mv, &a.strengths) != (&b.reference, &b.ref_idx, &b.mv, &b.strengths)
    })
}

fn patch(
    picture: &CodedPicture,
    references: &[Option<&Arc<Decoded>>],
    twin: &Decoded,
    pool: &FramePool,
) -> Option<Borrowed> {
    let all = MbMask::new(picture.width_in_mbs, picture.height_in_mbs, true);
    let differences = references.iter().zip(&twin.lineage.references[0]).map(|(own, theirs)| {
        match own.map(|own| (&own.frame, &own.lineage.difference)) {
            Some((frame, _)) if Arc::as_ptr(frame) == theirs.as_ptr() => None,
            Some((_, Some((base, mask)))) if base.ptr_eq(theirs) => Some(mask.into()),
            _ => Some((&all).into()),
        }
    });
    let dirty = dependants(picture, coded_otherwise(picture, &twin.coded[0]), &differences.collect::<Vec<_>>());
    if dirty.is_empty() {
        return Some(Borrowed::Whole(twin.frame.clone()));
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
    Some(Borrowed::Patched { frame: Box::new(frame), twin: twin.frame.clone(), changed })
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
pub fn settle(frame: Frame, twin: &Arc<Frame>, may_differ: &MbMask, lineage: &mut Lineage) -> Arc<Frame> {
    let mut mask = MbMask::new(may_differ.width(), may_differ.height(), false);
    for y in 0..mask.height() {
        // Line by line, so that memory is read in order; most that differ do so in their first lines.
        let mut unsure: Vec<usize> = (0..mask.width()).filter(|&x| may_differ.contains(x, y)).collect();
        let mut compare = |own: &[u8], theirs: &[u8], side: usize| {
            if !unsure.is_empty() && own != theirs {
                let word = |row: &[u8], at: usize| bytemuck::pod_read_unaligned::<u64>(&row[at..at + 8]);
                let differs =
                    |x: usize| [x * side, x * side + side - 8].iter().any(|&at| word(own, at) != word(theirs, at));
                unsure.extract_if(.., |x| differs(*x)).for_each(|x| mask.insert(x, y));
            }
        };
        for ((own, theirs), side) in frame.planes.iter().zip(&twin.planes).zip([16, 8, 8]) {
            (y * side..(y + 1) * side).for_each(|line| compare(own.row(line), theirs.row(line), side));
        }
    }
    if mask.is_empty() {
        return twin.clone();
    }
    lineage.difference = Some((Arc::downgrade(twin), mask));
    Arc::new(frame)
}
