//! The weights of a slice's predictions (7.4.3.2, 8.4.2.3).

use h264_reader::nal::slice::{PredWeight, PredWeightTable};

use super::Slice;
use super::builder::{ListEntry, SliceReferences};
use super::direct::distance_scale;
use crate::h264::{ExplicitWeight, SliceKind, Structure, Weights};

pub fn of(slice: &Slice, references: &SliceReferences) -> Weights {
    match &slice.header.pred_weight_table {
        Some(table) => explicit(table),
        None if slice.kind == SliceKind::B && slice.parameters.pps.weighted_bipred_idc == 2 => {
            let structures = [slice.picture.structure, Structure::Top, Structure::Bottom];
            Weights::Implicit(std::array::from_fn(|set| {
                implicit(structures[set].poc(references.poc), &references.lists[set])
            }))
        }
        None => Weights::Default,
    }
}

fn explicit(table: &PredWeightTable) -> Weights {
    let log2_denominators =
        [table.luma_log2_weight_denom, table.chroma_log2_weight_denom.unwrap_or(0)].map(|log2| log2.min(7) as u8);
    let list = |luma: &[Option<PredWeight>], chroma: &[Vec<PredWeight>]| {
        let entry = |(index, luma): (usize, &Option<PredWeight>)| -> Option<ExplicitWeight> {
            let chroma = chroma.get(index).map_or(&[][..], Vec::as_slice);
            let weight = |given: Option<&PredWeight>, log2: u8| {
                given.map_or((1 << log2, 0), |given| {
                    (given.weight.clamp(-128, 127) as i16, given.offset.clamp(-128, 127) as i16)
                })
            };
            let [luma_log2, chroma_log2] = log2_denominators;
            (luma.is_some() || !chroma.is_empty()).then(|| {
                [
                    weight(luma.as_ref(), luma_log2),
                    weight(chroma.first(), chroma_log2),
                    weight(chroma.get(1), chroma_log2),
                ]
            })
        };
        luma.iter().enumerate().map(entry).collect()
    };
    let lists =
        [list(&table.luma_weights, &table.chroma_weights), list(&table.luma_weights_l1, &table.chroma_weights_l1)];
    Weights::Explicit { log2_denominators, lists }
}

fn implicit(poc: i32, [l0, l1]: &[Vec<ListEntry>; 2]) -> Vec<Vec<i16>> {
    let weight = |first: &ListEntry, second: &ListEntry| match distance_scale(poc, first.poc, second.poc)
        .map(|scale| scale >> 2)
    {
        Some(weight @ -64..=128) if !first.long_term && !second.long_term => weight as i16,
        _ => 32,
    };
    l0.iter().map(|first| l1.iter().map(|second| weight(first, second)).collect()).collect()
}
