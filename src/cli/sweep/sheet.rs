//! A sweep as CSV: one file with a row for each cell, and one with a row for each run.

use super::design::Design;
use super::figures::{Figures, Mean};
use super::journal::Runs;
use super::results::{Cell, Results};
use crate::cli::files::as_cell;
use crate::cli::settings::Settings;
use crate::cli::{Context, Result};

/// Each field under the heading of its column.
type Row = Vec<(String, String)>;

pub fn cells(results: &Results) -> Result<Vec<u8>> {
    write(
        results
            .cells
            .iter()
            .map(|cell| [settings(results.design, &cell.settings), means(results.design, cell)].concat()),
    )
}

pub fn runs(Runs { design, figures, .. }: &Runs) -> Result<Vec<u8>> {
    write(figures.iter().map(|(job, run)| [settings(design, &design.cell(job.cell)), measured(job.seed, run)].concat()))
}

fn settings(design: &Design, settings: &Settings) -> Row {
    design.axes.iter().map(|axis| (as_cell(&axis.name.replace('-', "_")), as_cell(settings.get(&axis.name)))).collect()
}

fn field(heading: &str, value: Option<impl ToString>) -> (String, String) {
    (heading.into(), value.map(|value| value.to_string()).unwrap_or_default())
}

fn means(design: &Design, cell: &Cell) -> Row {
    let mut row = vec![field("seeds", Some(design.seeds)), field("kbps", cell.kbps)];
    let mut add = |name: &str, mean: Option<Mean>| {
        row.push(field(name, mean.map(|mean| mean.mean)));
        row.push(field(&format!("{name}_low"), mean.and_then(|mean| mean.low)));
        row.push(field(&format!("{name}_high"), mean.and_then(|mean| mean.high)));
    };
    add("loss", cell.loss);
    for (against, quality) in [("channel", cell.channel), ("end_to_end", cell.end_to_end)] {
        add(&format!("{against}_mse"), quality.map(|quality| quality.mse));
        add(&format!("{against}_psnr"), quality.map(|quality| quality.psnr));
        add(&format!("{against}_ssim"), quality.map(|quality| quality.ssim));
    }
    add("decodable_ratio", cell.decodable_ratio);
    add("frozen_ms", cell.frozen_ms);
    row.extend([field("predictor", cell.predictor), field("predicted_mse", cell.predicted_mse)]);
    row
}

fn measured(seed: u64, run: &Figures) -> Row {
    vec![
        field("seed", Some(seed)),
        field("frames", Some(run.frames)),
        field("packets_sent", Some(run.packets_sent)),
        field("packets_lost", Some(run.packets_lost)),
        field("channel_mse", run.channel_mse),
        field("channel_ssim", run.channel_ssim),
        field("end_to_end_mse", run.end_to_end_mse),
        field("end_to_end_ssim", run.end_to_end_ssim),
        field("decodable_ratio", run.decodable_ratio),
        field("frozen_ms", run.frozen_ms),
    ]
}

fn write(rows: impl Iterator<Item = Row>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for (index, row) in rows.enumerate() {
        if index == 0 {
            writer.write_record(row.iter().map(|(heading, _)| heading)).context("cannot write CSV")?;
        }
        writer.write_record(row.iter().map(|(_, value)| value)).context("cannot write CSV")?;
    }
    writer.into_inner().context("cannot write CSV")
}
