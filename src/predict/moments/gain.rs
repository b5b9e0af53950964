//! How much of an error's energy survives sub-pixel filters, two predictions, intra prediction and deblocking.
//!
//! That depends on how the errors of neighbouring pixels are correlated, which their moments do not say. It changes
//! with the scene and with the age of the error, so no constant will do. It is measured instead, in each picture, on
//! the errors of the pilots: the energy that comes out of the real decoder, over the energy that went in.

use super::field::Field;
use crate::h264::{CodedPicture, Macroblock, MbKind, Weights};
use crate::predict::pilots::{PILOTS, Pilots};

/// The energy that rounding gives a pixel. Where the pilots have no more than this, they show nothing.
const ROUNDING: f64 = 1.0 / 12.0;

/// The way by which an error reaches a received macroblock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Pixel by pixel, or not at all.
    Unfiltered,
    Filtered,
    Intra,
}

impl Route {
    pub fn of(picture: &CodedPicture, (x, y): (usize, usize)) -> Self {
        let mb = picture.macroblock(x, y);
        let Some(slice) = picture.slices.get(mb.slice as usize) else { return Self::Unfiltered };
        let is_copied = |block| mb.motion(block).count() == 1 && mb.motion(block).all(|(_, mv)| (mv.x | mv.y) & 3 == 0);
        let is_weighted =
            matches!(&slice.weights, Weights::Explicit { lists, .. } if lists.iter().flatten().any(Option::is_some));
        match mb.kind {
            MbKind::Inter if is_weighted || !(0..16).all(is_copied) => Self::Filtered,
            _ if mb.is_intra() && !slice.constrained_intra_pred && mb.intra_borders.0 != 0 => Self::Intra,
            _ if is_deblocked(picture, x, y) => Self::Filtered,
            _ => Self::Unfiltered,
        }
    }
}

fn is_deblocked(picture: &CodedPicture, x: usize, y: usize) -> bool {
    let filters_first_edge = |x, y, direction: usize| {
        x < picture.width_in_mbs
            && y < picture.height_in_mbs
            && picture.macroblock(x, y).strengths[direction][0] != [0; 4]
    };
    picture.macroblock(x, y).strengths != Macroblock::MISSING.strengths
        || filters_first_edge(x + 1, y, 0)
        || filters_first_edge(x, y + 1, 1)
}

/// The squared error of each pixel, summed over the pilots.
pub fn energy(pilots: &Pilots) -> Field<f32> {
    let (mut energy, loss_free) = (Field::zero(pilots.loss_free.size()), &pilots.loss_free.planes[0]);
    for pilot in 0..PILOTS {
        for (y, (seen, sent)) in pilots.frame(pilot).planes[0].view().rows().zip(loss_free.view().rows()).enumerate() {
            for (sum, (&seen, &sent)) in energy.row_mut(y).iter_mut().zip(seen.iter().zip(sent)) {
                *sum += (f32::from(seen) - f32::from(sent)).powi(2);
            }
        }
    }
    energy
}

/// The gain of each macroblock in raster order, from the pilots' energy in each reference slot and the picture that
/// they decoded from those. Macroblocks with one route share a gain, as one alone sees too few errors.
pub fn gains(picture: &CodedPicture, references: &[&Field<f32>], received: &Pilots) -> Vec<f32> {
    let routes: Vec<_> = picture.positions().map(|position| Route::of(picture, position)).collect();
    let (mut before, after) = (Field::zero(received.loss_free.size()), energy(received));
    let mut totals = [[0.0; 2]; 3];
    for (position, &route) in picture.positions().zip(&routes) {
        before.store(position, &before.inherited(picture, position, references));
        for (total, field) in totals[route as usize].iter_mut().zip([&before, &after]) {
            *total += f64::from(field.tile(position).as_flattened().iter().sum::<f32>()) + 256.0 * ROUNDING;
        }
    }
    let gain = |route| match (route, totals[route as usize]) {
        (Route::Unfiltered, _) => 1.0,
        (_, [before, after]) => (after / before) as f32,
    };
    routes.into_iter().map(gain).collect()
}
