//! Picture order counts (8.2.1). Sums wrap, since a damaged header can hold anything.

use std::num::Wrapping;

use h264_reader::nal::sps::PicOrderCntType;

use crate::h264::parse::PictureHeader;
use crate::h264::{Sequence, Structure};

/// The default is the state after an IDR picture.
#[derive(Clone, Copy, Debug, Default)]
pub struct OrderCounter {
    /// `prevPicOrderCntMsb + prevPicOrderCntLsb`.
    previous_count: i32,
    previous_frame_num: u32,
    frame_num_offset: Wrapping<i32>,
}

impl OrderCounter {
    /// The state after memory management operation 5, which left the picture's top field with this count.
    pub fn restarted(top_field_count: i32) -> Self {
        Self { previous_count: top_field_count, ..Self::default() }
    }

    /// Has the next count, if it is sent modulo a power of two, resolved to the value nearest this one.
    pub fn expect(&mut self, count: i32) {
        self.previous_count = count;
    }

    /// The counts of the top and bottom field. A field picture has its own count as both.
    pub fn next(&mut self, picture: &PictureHeader, sequence: &Sequence) -> [i32; 2] {
        if picture.idr_pic_id.is_some() {
            *self = Self::default();
        }
        if self.previous_frame_num > picture.frame_num {
            self.frame_num_offset += sequence.max_frame_num as i32;
        }
        self.previous_frame_num = picture.frame_num;
        let frames = self.frame_num_offset + Wrapping(picture.frame_num as i32);
        let (deltas, not_reference) =
            (picture.delta_pic_order_cnt.map(Wrapping), Wrapping(i32::from(!picture.is_reference)));
        let (top, bottom_offset) = match &sequence.pic_order_cnt {
            PicOrderCntType::TypeZero { log2_max_pic_order_cnt_lsb_minus4 } => {
                let count = self.nearest_count(picture.pic_order_cnt_lsb, 16 << log2_max_pic_order_cnt_lsb_minus4);
                if picture.is_reference {
                    self.previous_count = count;
                }
                (Wrapping(count), deltas[1])
            }
            PicOrderCntType::TypeOne {
                offset_for_non_ref_pic,
                offset_for_top_to_bottom_field,
                offsets_for_ref_frame,
                ..
            } => {
                let expected = expected_count((frames - not_reference).0, offsets_for_ref_frame);
                let top = expected + not_reference * Wrapping(*offset_for_non_ref_pic) + deltas[0];
                (top, Wrapping(*offset_for_top_to_bottom_field) + deltas[1])
            }
            PicOrderCntType::TypeTwo => (frames + frames - not_reference, Wrapping(0)),
        };
        let counts = [top.0, (top + bottom_offset).0];
        if picture.structure == Structure::Frame { counts } else { [counts[picture.structure.parity()]; 2] }
    }

    fn nearest_count(&self, lsb: i32, max_lsb: i32) -> i32 {
        let previous_lsb = self.previous_count.rem_euclid(max_lsb);
        let step = match lsb - previous_lsb {
            step if step <= -max_lsb / 2 => step + max_lsb,
            step if step > max_lsb / 2 => step - max_lsb,
            step => step,
        };
        self.previous_count.wrapping_add(step)
    }
}

/// `expectedPicOrderCnt` after this many reference frames.
fn expected_count(frames: i32, cycle: &[i32]) -> Wrapping<i32> {
    let sum = |offsets: &[i32]| offsets.iter().copied().map(Wrapping).sum::<Wrapping<i32>>();
    match usize::try_from(frames) {
        Ok(frames) if !cycle.is_empty() => {
            Wrapping((frames / cycle.len()) as i32) * sum(cycle) + sum(&cycle[..frames % cycle.len()])
        }
        _ => Wrapping(0),
    }
}
