//! Predictors: what a channel will cost, from the sent stream and the channel's model alone.

mod record;
mod settings;

pub use record::{
    Expected, Forecast, FrameForecast, FramePrediction, Prediction, PredictorKind, Risk, SlicePrediction,
};
pub use settings::{RecursionConstants, Selection, Settings};
