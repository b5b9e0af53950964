//! A finished sweep, cell by cell. Nothing in it depends on where, when or in what order the runs were made.

use std::fmt;

use serde::Serialize;

use super::design::{Design, Job};
use super::figures::{Figures, Mean};
use super::journal::{FORMAT, Runs};
use crate::cli::settings::Settings;
use crate::cli::{Error, Result};
use crate::metrics::psnr;
use crate::report::PredictorKind;

#[derive(Clone, Copy, Serialize)]
pub struct Quality {
    pub mse: Mean,
    /// Of the mean MSE.
    pub psnr: Mean,
    pub ssim: Mean,
}

#[derive(Serialize)]
pub struct Cell {
    pub settings: Settings,
    pub kbps: Option<f64>,
    /// The share of packets that were lost.
    pub loss: Option<Mean>,
    pub channel: Option<Quality>,
    pub end_to_end: Option<Quality>,
    pub decodable_ratio: Option<Mean>,
    pub frozen_ms: Option<Mean>,
    pub predictor: Option<PredictorKind>,
    /// Channel distortion.
    pub predicted_mse: Option<f64>,
}

impl Cell {
    fn new(settings: Settings, runs: &[&Figures]) -> Result<Self> {
        let first = runs[0];
        if runs.iter().any(|run| run.kbps != first.kbps) {
            let cause = "the shards encoded the video differently: give them one version of x264 and GStreamer";
            return Err(Error::Failed(cause.into()));
        }
        type Figure = fn(&Figures) -> Option<f64>;
        let values = |figure: Figure| runs.iter().filter_map(|run| figure(run)).collect::<Vec<_>>();
        let mean = |figure: Figure, most| Mean::of(&values(figure), most);
        let quality = |mse: Figure, ssim: Figure| {
            let mse = Mean::of_mse(&values(mse))?;
            Some(Quality { mse, psnr: mse.as_psnr(), ssim: mean(ssim, 1.0)? })
        };
        Ok(Self {
            settings,
            kbps: first.kbps,
            loss: mean(|run| Some(run.packets_lost as f64 / run.packets_sent.max(1) as f64), 1.0),
            channel: quality(|run| run.channel_mse, |run| run.channel_ssim),
            end_to_end: quality(|run| run.end_to_end_mse, |run| run.end_to_end_ssim),
            decodable_ratio: mean(|run| run.decodable_ratio, 1.0),
            frozen_ms: mean(|run| run.frozen_ms, f64::MAX),
            predictor: first.predictor,
            predicted_mse: first.predicted_mse,
        })
    }

    pub fn predicted_psnr(&self) -> Option<f64> {
        self.predicted_mse.map(|mse| psnr(mse, 8))
    }
}

#[derive(Serialize)]
pub struct Results<'a> {
    schema: u32,
    pub design: &'a Design,
    pub cells: Vec<Cell>,
}

impl<'a> Results<'a> {
    /// Every run must be there.
    pub fn new(Runs { design, figures, .. }: &'a Runs) -> Result<Self> {
        let cell = |cell| {
            let runs: Vec<_> = (1..=design.seeds).map(|seed| &figures[&Job { cell, seed }]).collect();
            Cell::new(design.cell(cell), &runs)
        };
        Ok(Self { schema: FORMAT, design, cells: (0..design.cells()).map(cell).collect::<Result<_>>()? })
    }

    pub fn has_end_to_end(&self) -> bool {
        self.cells.iter().any(|cell| cell.end_to_end.is_some())
    }

    /// The headings and then the rows, as people read them.
    pub fn table(&self) -> Vec<Vec<String>> {
        let varied = self.design.varied();
        let mut headings = vec!["kb/s", "Lost", "Decodable", "Channel PSNR", "Predicted", "SSIM"];
        headings.extend(["End-to-end PSNR", "SSIM"].iter().filter(|_| self.has_end_to_end()));
        let row = |cell: &Cell| {
            let share = |mean: Option<Mean>, digits| mean.map(|mean| format!("{:.digits$}%", 100.0 * mean.mean));
            let ssim = |quality: Quality| format!("{:.4}", quality.ssim.mean);
            let figures = [
                cell.kbps.map(|kbps| format!("{kbps:.0}")),
                share(cell.loss, 2),
                share(cell.decodable_ratio, 1),
                cell.channel.map(with_interval),
                cell.predicted_psnr().map(|psnr| format!("{psnr:.2}")),
                cell.channel.map(ssim),
                cell.end_to_end.map(with_interval),
                cell.end_to_end.map(ssim),
            ];
            let figures = figures.into_iter().take(headings.len()).map(|figure| figure.unwrap_or("-".into()));
            varied.iter().map(|axis| cell.settings.get(&axis.name).to_owned()).chain(figures).collect()
        };
        let headings = varied.iter().map(|axis| axis.name.as_str()).chain(headings.iter().copied()).map(String::from);
        [headings.collect()].into_iter().chain(self.cells.iter().map(row)).collect()
    }

    pub fn caption(&self) -> String {
        match self.design.seeds {
            1 => "Luma, from one seed. PSNR is in dB.".into(),
            seeds => format!(
                "Luma, over {seeds} seeds. PSNR is that of the mean MSE, in dB, with its 95% confidence interval."
            ),
        }
    }
}

fn with_interval(Quality { psnr, .. }: Quality) -> String {
    let interval = psnr.low.zip(psnr.high).map(|(low, high)| format!(" ({low:.1} to {high:.1})"));
    format!("{:.2}{}", psnr.mean, interval.unwrap_or_default())
}

impl fmt::Display for Results<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = self.table();
        let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<_> = (0..table[0].len()).map(width).collect();
        for row in &table {
            let cells: Vec<_> = row.iter().zip(&widths).map(|(text, &width)| format!("{text:>width$}")).collect();
            writeln!(out, "{}", cells.join("  "))?;
        }
        write!(out, "\n{}", self.caption())
    }
}
