//! Where one access unit ends and the next begins (H.264, 7.4.1.2.3 and 7.4.1.2.4), for carriages that do not say.

use h264_reader::nal::sps::{FrameMbsFlags, PicOrderCntType, SeqParameterSet};
use h264_reader::nal::{Nal as _, RefNal};
use h264_reader::rbsp::BitRead;

use super::Nal;

/// What the latest SPS says about the start of a slice header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct HeaderLayout {
    frame_num_bits: u32,
    has_fields: bool,
    pic_order_cnt_bits: u32,
    has_delta_pic_order_cnt: bool,
}

impl HeaderLayout {
    fn of(sps: &Nal) -> Option<Self> {
        let sps = SeqParameterSet::from_bits(RefNal::new(sps.bytes(), &[], true).rbsp_bits()).ok()?;
        Some(Self {
            frame_num_bits: sps.log2_max_frame_num().into(),
            has_fields: sps.frame_mbs_flags != FrameMbsFlags::Frames,
            pic_order_cnt_bits: match sps.pic_order_cnt {
                PicOrderCntType::TypeZero { log2_max_pic_order_cnt_lsb_minus4: bits } => u32::from(bits) + 4,
                _ => 0,
            },
            has_delta_pic_order_cnt: matches!(
                sps.pic_order_cnt,
                PicOrderCntType::TypeOne { delta_pic_order_always_zero_flag: false, .. }
            ),
        })
    }

    /// The fields that all slices of a picture share, read from behind `first_mb_in_slice`.
    fn picture(self, bits: &mut impl BitRead, is_idr: bool) -> Option<[u32; 4]> {
        bits.read_ue("slice_type").ok()?;
        bits.read_ue("pic_parameter_set_id").ok()?;
        let frame_num = read_bits(bits, self.frame_num_bits)?;
        let is_field = self.has_fields && read_bits(bits, 1)? == 1;
        let field = if is_field { 1 + read_bits(bits, 1)? } else { 0 };
        let idr_pic_id = if is_idr { bits.read_ue("idr_pic_id").ok()? } else { u32::MAX };
        let order = match self.has_delta_pic_order_cnt {
            true => bits.read_ue("delta_pic_order_cnt").ok()?,
            false => read_bits(bits, self.pic_order_cnt_bits)?,
        };
        Some([frame_num, field, idr_pic_id, order])
    }
}

/// Whether it is an SPS by all of its syntax, and not by its first byte alone.
pub fn is_sps(nal: &Nal) -> bool {
    nal.unit_type() == Nal::SPS && !nal.is_cut() && HeaderLayout::of(nal).is_some()
}

fn read_bits(bits: &mut impl BitRead, count: u32) -> Option<u32> {
    (0..count).try_fold(0, |value, _| Some(value << 1 | u32::from(bits.read_bit("slice header").ok()?)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct SliceStart {
    first_mb: u32,
    is_reference: bool,
    picture: Option<[u32; 4]>,
}

impl SliceStart {
    fn of(slice: &Nal, layout: Option<HeaderLayout>) -> Option<Self> {
        let mut bits = RefNal::new(slice.bytes(), &[], true).rbsp_bits();
        Some(Self {
            first_mb: bits.read_ue("first_mb_in_slice").ok()?,
            is_reference: slice.bytes()[0] & 0x60 != 0,
            picture: layout.and_then(|layout| layout.picture(&mut bits, slice.unit_type() == Nal::IDR_SLICE)),
        })
    }

    /// A slice that steps back begins a picture too, unless slices come in any order: they do so very rarely, and
    /// two pictures with a lost one between them may well have like headers.
    fn begins_picture_after(self, last: Self) -> bool {
        let differs = self.picture.zip(last.picture).is_some_and(|(this, last)| this != last);
        differs || self.is_reference != last.is_reference || self.first_mb <= last.first_mb
    }
}

/// Follows NAL units in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Boundaries {
    layout: Option<HeaderLayout>,
    last_slice: Option<SliceStart>,
}

impl Boundaries {
    /// Whether `nal` belongs to another access unit than the slices before it.
    pub fn begins_unit(&mut self, nal: &Nal) -> bool {
        if nal.unit_type() == Nal::SPS && !nal.is_cut() {
            self.layout = HeaderLayout::of(nal).or(self.layout);
        }
        match nal.unit_type() {
            Nal::SEI | Nal::SPS | Nal::PPS | Nal::ACCESS_UNIT_DELIMITER => self.last_slice.take().is_some(),
            Nal::SLICE | Nal::IDR_SLICE => SliceStart::of(nal, self.layout).is_some_and(|slice| {
                self.last_slice.replace(slice).is_some_and(|last| slice.begins_picture_after(last))
            }),
            _ => false,
        }
    }
}
