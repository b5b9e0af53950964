//! The one SPS and the one PPS (7.3.2.1.1, 7.3.2.2, E.1.1).

use h264_reader::nal::sps::Level;

use super::bits::Bits;
use crate::h264::parse::Colorimetry;
use crate::picture::FrameSize;
use crate::transport::Nal;

/// The quantiser that costs a slice header least.
pub const INITIAL_QP: u8 = 34;

/// The most that leaves a skipped QCIF macroblock, as a slice of its own, in five bytes.
pub(super) const FRAME_NUM_BITS: u32 = 6;

const BASELINE: u32 = 66;
/// `constraint_set0_flag` and `constraint_set1_flag`.
const CONSTRAINED: u8 = 0xc0;
const LEVELS: [u8; 19] = [10, 11, 12, 13, 20, 21, 22, 30, 31, 32, 40, 41, 42, 50, 51, 52, 60, 61, 62];
const EXTENDED_SAR: u32 = 255;
const UNSPECIFIED_VIDEO_FORMAT: u32 = 5;

/// What the parameter sets say of a stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StreamFormat {
    /// Cropped by even amounts, at the right and the bottom only.
    pub size: FrameSize,
    /// As a fraction, whose numerator is below 2³¹.
    pub frame_rate: Option<(u32, u32)>,
    pub pixel_aspect_ratio: Option<(u16, u16)>,
    pub colorimetry: Option<Colorimetry>,
    /// In bit/s.
    pub bitrate: u64,
}

impl StreamFormat {
    /// `level_idc` of the lowest level that holds the stream, or of the highest.
    pub fn level(&self) -> u8 {
        let (macroblocks, longer_side) = (self.size.macroblocks(), self.size.width_in_mbs.max(self.size.height_in_mbs));
        let frame_rate = self.frame_rate.map_or(30.0, |(frames, seconds)| f64::from(frames) / f64::from(seconds));
        let holds = |&level: &u8| {
            Level::from_constraint_flags_and_level_idc(CONSTRAINED.into(), level).limits().is_some_and(|limits| {
                macroblocks.max((longer_side * longer_side).div_ceil(8)) <= limits.max_fs as usize
                    && macroblocks as f64 * frame_rate <= f64::from(limits.max_mbps)
                    && self.bitrate <= 1000 * u64::from(limits.max_br)
            })
        };
        LEVELS.into_iter().find(holds).unwrap_or(LEVELS[LEVELS.len() - 1])
    }

    pub fn parameter_sets(&self) -> [Nal; 2] {
        [self.sps(), pps()]
    }

    fn sps(&self) -> Nal {
        let (mut bits, FrameSize { width_in_mbs, height_in_mbs, visible }) = (Bits::new(Nal::SPS), self.size);
        [BASELINE, CONSTRAINED.into(), self.level().into()].into_iter().for_each(|byte| bits.put(8, byte));
        bits.ue(0); // seq_parameter_set_id
        bits.ue(FRAME_NUM_BITS as usize - 4);
        bits.ue(2); // pic_order_cnt_type: display order is decoding order
        bits.ue(1); // max_num_ref_frames
        bits.flag(false); // gaps_in_frame_num_value_allowed_flag
        bits.ue(width_in_mbs - 1);
        bits.ue(height_in_mbs - 1);
        bits.flag(true); // frame_mbs_only_flag
        bits.flag(true); // direct_8x8_inference_flag
        let crop = [0, 16 * width_in_mbs - visible.width, 0, 16 * height_in_mbs - visible.height];
        optional(&mut bits, (crop != [0; 4]).then_some(crop), |bits, crop| {
            crop.into_iter().for_each(|side| bits.ue(side / 2))
        });
        optional(&mut bits, Some(self), |bits, format| format.vui(bits));
        bits.finish()
    }

    fn vui(&self, bits: &mut Bits) {
        optional(bits, self.pixel_aspect_ratio, |bits, (width, height)| {
            bits.put(8, EXTENDED_SAR);
            bits.put(16, width.into());
            bits.put(16, height.into());
        });
        bits.flag(false); // overscan_info_present_flag
        optional(bits, self.colorimetry, |bits, Colorimetry { full_range, primaries, transfer, matrix }| {
            bits.put(3, UNSPECIFIED_VIDEO_FORMAT);
            bits.flag(full_range);
            bits.flag(true); // colour_description_present_flag
            [primaries, transfer, matrix].into_iter().for_each(|code| bits.put(8, code.into()));
        });
        bits.flag(false); // chroma_loc_info_present_flag
        optional(bits, self.frame_rate, |bits, (frames, seconds)| {
            bits.put(32, seconds);
            bits.put(32, 2 * frames);
            bits.flag(true); // fixed_frame_rate_flag
        });
        bits.put(3, 0); // no HRD parameters of either kind, and no pic_struct
        bits.flag(true); // bitstream_restriction_flag
        bits.flag(true); // motion_vectors_over_pic_boundaries_flag
        [0, 0].into_iter().for_each(|unlimited| bits.ue(unlimited)); // bytes a picture, bits a macroblock
        [15, 15].into_iter().for_each(|log2| bits.ue(log2)); // lengths of vectors
        bits.ue(0); // max_num_reorder_frames
        bits.ue(1); // max_dec_frame_buffering
    }
}

/// A flag, and what it announces.
fn optional<T>(bits: &mut Bits, value: Option<T>, write: impl FnOnce(&mut Bits, T)) {
    bits.flag(value.is_some());
    if let Some(value) = value {
        write(bits, value);
    }
}

fn pps() -> Nal {
    let mut bits = Bits::new(Nal::PPS);
    bits.ue(0); // pic_parameter_set_id
    bits.ue(0); // seq_parameter_set_id
    bits.flag(false); // entropy_coding_mode_flag
    bits.flag(false); // bottom_field_pic_order_in_frame_present_flag
    bits.ue(0); // num_slice_groups_minus1
    bits.ue(0); // num_ref_idx_l0_default_active_minus1
    bits.ue(0); // num_ref_idx_l1_default_active_minus1
    bits.put(3, 0); // weighted_pred_flag, weighted_bipred_idc
    bits.se(i32::from(INITIAL_QP) - 26);
    bits.se(0); // pic_init_qs_minus26
    bits.se(0); // chroma_qp_index_offset
    bits.flag(true); // deblocking_filter_control_present_flag
    bits.flag(true); // constrained_intra_pred_flag
    bits.flag(false); // redundant_pic_cnt_present_flag
    bits.finish()
}
