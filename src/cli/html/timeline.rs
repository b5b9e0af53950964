//! A run frame by frame, and its charts.

use maud::{Markup, html};

use super::chart::{Chart, Scale, extent, legend};
use crate::metrics::psnr;
use crate::report::{FrameRecord, PredictorKind, Reception};

/// A longer run has several frames in a column.
const MAX_COLUMNS: usize = 600;

/// A frame, or the mean of a few.
#[derive(Clone, Copy, Default)]
struct Column {
    first_frame: u64,
    /// In seconds.
    start: f64,
    end: f64,
    mse: Option<f64>,
    predicted_mse: Option<f64>,
    mse_low: Option<f64>,
    mse_high: Option<f64>,
    channel_ssim: Option<f64>,
    end_to_end_ssim: Option<f64>,
    lost: u64,
    is_frozen: bool,
    is_keyframe: bool,
}

impl Column {
    fn merged(frames: &[Self]) -> Self {
        let mean = |figure: fn(&Self) -> Option<f64>| {
            let (sum, count) =
                frames.iter().filter_map(figure).fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
            (count > 0.0).then(|| sum / count)
        };
        Self {
            end: frames[frames.len() - 1].end,
            mse: mean(|frame| frame.mse),
            predicted_mse: mean(|frame| frame.predicted_mse),
            mse_low: mean(|frame| frame.mse_low),
            mse_high: mean(|frame| frame.mse_high),
            channel_ssim: mean(|frame| frame.channel_ssim),
            end_to_end_ssim: mean(|frame| frame.end_to_end_ssim),
            lost: frames.iter().map(|frame| frame.lost).sum(),
            is_frozen: frames.iter().any(|frame| frame.is_frozen),
            is_keyframe: frames.iter().any(|frame| frame.is_keyframe),
            ..frames[0]
        }
    }

    fn middle(&self) -> f64 {
        (self.start + self.end) / 2.0
    }

    fn tooltip(&self) -> String {
        let figure = |name, mse: Option<f64>| mse.map(|mse| format!("\n{name}: MSE {mse:.1}, {:.1} dB", psnr(mse, 8)));
        let figures: String =
            [figure("Observed", self.mse), figure("Predicted", self.predicted_mse)].into_iter().flatten().collect();
        format!("Frame {} at {:.2} s{figures}\nPackets lost: {}", self.first_frame, self.start, self.lost)
    }
}

#[derive(Default)]
pub struct Timeline(Vec<Column>);

impl Timeline {
    pub fn push(&mut self, record: &FrameRecord) {
        let expected =
            record.predicted.values().find_map(|prediction| prediction.channel.filter(|channel| channel.mse.is_some()));
        let (expected, observed) = (expected.unwrap_or_default(), record.observed);
        self.0.push(Column {
            first_frame: record.frame,
            start: record.running_time as f64 / 1e9,
            end: record.running_time.saturating_add(record.duration) as f64 / 1e9,
            mse: observed.channel.map(|channel| channel.mse),
            predicted_mse: expected.mse,
            mse_low: expected.mse_low,
            mse_high: expected.mse_high,
            channel_ssim: observed.channel.map(|channel| channel.ssim),
            end_to_end_ssim: observed.end_to_end.map(|end_to_end| end_to_end.ssim),
            lost: record.packets.unwrap_or_default().lost,
            is_frozen: record.reception != Reception::Shown,
            is_keyframe: record.keyframe == Some(true),
        });
    }

    pub(super) fn frames_a_column(&self) -> usize {
        self.0.len().div_ceil(MAX_COLUMNS).max(1)
    }

    fn columns(&self) -> (Vec<Column>, Scale) {
        let columns: Vec<_> = self.0.chunks(self.frames_a_column()).map(Column::merged).collect();
        let (start, end) = extent(columns.iter().flat_map(|column| [column.start, column.end]));
        (columns, Scale::linear("Seconds", start, end, 12))
    }

    /// Channel distortion beside its prediction, with the losses under it.
    pub(super) fn distortion(&self, predictor: Option<PredictorKind>) -> Markup {
        let (columns, time) = self.columns();
        let (_, most) =
            extent(columns.iter().flat_map(|column| [column.mse, column.predicted_mse, column.mse_high]).flatten());
        let in_decibels = |mse: f64| if mse > 0.0 { format!("{:.1}", psnr(mse, 8)) } else { String::new() };
        let (x, y) = (time.clone().unlabelled(), Scale::around("MSE", 0.0, most, 5));
        let chart = Chart { x, y, height: 220.0, right: Some(("PSNR, dB", in_decibels)) };
        let band: Vec<_> =
            columns.iter().filter_map(|column| Some((column.middle(), column.mse_low?, column.mse_high?))).collect();
        let has_freezes = columns.iter().any(|column| column.is_frozen);
        let entries = [
            Some(("observed", "This run".into())),
            predictor.map(|kind| ("predicted", format!("Predicted by {kind}"))),
            (!band.is_empty()).then(|| ("predicted band", "90% of runs".into())),
            has_freezes.then(|| ("frozen band", "Frozen".into())),
            Some(("keyframe", "Keyframe".into())),
        ];
        html! {
            (legend(entries.into_iter().flatten()))
            (chart.draw(html! {
                @for freeze in columns.chunk_by(|one, next| one.is_frozen == next.is_frozen).filter(|run| run[0].is_frozen) {
                    (chart.bar("frozen", (freeze[0].start, freeze[freeze.len() - 1].end), f64::MAX, None))
                }
                (chart.band("predicted", &band))
                (chart.line("predicted", series(&columns, |column| column.predicted_mse)))
                (chart.line("observed", series(&columns, |column| column.mse)))
                @for column in &columns { (chart.bar("hover", (column.start, column.end), f64::MAX, Some(column.tooltip()))) }
            }))
            (losses(&columns, time))
        }
    }

    pub(super) fn ssim(&self) -> Markup {
        let (columns, x) = self.columns();
        let (least, _) =
            extent(columns.iter().flat_map(|column| [column.channel_ssim, column.end_to_end_ssim]).flatten());
        let chart = Chart { x, y: Scale::around("SSIM", least.min(0.99), 1.0, 4), height: 130.0, right: None };
        let has_original = columns.iter().any(|column| column.end_to_end_ssim.is_some());
        let entries = [("observed", "Against the loss-free decode"), ("original", "Against the original")];
        html! {
            (legend(entries.into_iter().take(1 + usize::from(has_original)).map(|(class, text)| (class, text.into()))))
            (chart.draw(html! {
                (chart.line("original", series(&columns, |column| column.end_to_end_ssim)))
                (chart.line("observed", series(&columns, |column| column.channel_ssim)))
            }))
        }
    }
}

fn series(columns: &[Column], figure: fn(&Column) -> Option<f64>) -> impl Iterator<Item = (f64, f64)> {
    columns.iter().filter_map(move |column| Some((column.middle(), figure(column)?)))
}

fn losses(columns: &[Column], x: Scale) -> Markup {
    let most = columns.iter().map(|column| column.lost).max().unwrap_or(0).max(1);
    let chart = Chart { x, y: Scale::around("Packets lost", 0.0, most as f64, 1), height: 44.0, right: None };
    // Where keyframes are that dense, marking them tells nothing.
    let marks_keyframes = 4 * columns.iter().filter(|column| column.is_keyframe).count() <= columns.len();
    chart.draw(html! {
        @for column in columns {
            @if column.is_keyframe && marks_keyframes { (chart.line("keyframe", [(column.start, 0.0), (column.start, f64::MAX)])) }
            @if column.lost > 0 { (chart.bar("lost", (column.start, column.end), column.lost as f64, Some(column.tooltip()))) }
        }
    })
}
