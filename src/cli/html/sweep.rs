//! The report of a sweep.

use maud::{Markup, html};

use super::chart::{Chart, Scale, extent, legend};
use super::{definitions, page, section, table};
use crate::cli::settings::Axis;
use crate::cli::sweep::{Cell, Mean, Results};
use crate::metrics::MAX_PSNR;

/// As many as the style sheet has colours. More lines go on further charts.
const LINES_A_CHART: usize = 6;
/// Beyond this the table is easier to read.
const MAX_CHARTS: usize = 12;

/// One figure to plot.
struct Measure {
    title: &'static str,
    observed: fn(&Cell) -> Option<Mean>,
    predicted: fn(&Cell) -> Option<f64>,
}

const MEASURES: [(&str, Measure); 3] = [
    (
        "Against the original",
        Measure { title: "End-to-end PSNR, dB", observed: |cell| Some(cell.end_to_end?.psnr), predicted: |_| None },
    ),
    (
        "What the loss did",
        Measure {
            title: "Channel PSNR, dB",
            observed: |cell| Some(cell.channel?.psnr),
            predicted: Cell::predicted_psnr,
        },
    ),
    (
        "Structural similarity",
        Measure { title: "SSIM", observed: |cell| Some(cell.end_to_end.or(cell.channel)?.ssim), predicted: |_| None },
    ),
];

/// The cells that differ only along the horizontal axis, each at its place on it.
struct Line<'a> {
    name: String,
    points: Vec<(f64, &'a Cell)>,
}

pub fn sweep_page(results: &Results) -> String {
    let (design, varied) = (results.design, results.design.varied());
    let is_numeric = |axis: &&&Axis| axis.values.iter().all(|value| value.parse().is_ok_and(f64::is_finite));
    let across = varied.iter().find(is_numeric).or(varied.first());
    let content = html! {
        @if let Some(across) = across {
            @let (x, lines) = arrange(results, across);
            @for (heading, measure) in MEASURES.iter().filter(|(_, measure)| results.cells.iter().any(|cell| (measure.observed)(cell).is_some())) {
                (section(heading, "", html! {
                    @for lines in lines.chunks(LINES_A_CHART).take(MAX_CHARTS) { (plot(&x, lines, measure)) }
                    @if lines.len() > LINES_A_CHART * MAX_CHARTS { p.quiet { "The other combinations are in the table." } }
                }))
            }
        }
        (section("Figures", &results.caption(), table(&results.table(), varied.len())))
        (section("Settings", "All others are at their defaults.", definitions(
            design.axes.iter().map(|axis| (axis.name.as_str(), axis.values.join(" · ")))
                .chain(design.frames.map(|frames| ("frames", frames.to_string())))
                .chain([("seeds", format!("1 to {}", design.seeds))])
        )))
    };
    let runs = results.cells.len() as u64 * design.seeds;
    page(
        &design.video,
        &format!("{} combinations × {} seeds = {runs} runs", results.cells.len(), design.seeds),
        content,
    )
}

fn arrange<'a>(results: &'a Results, across: &Axis) -> (Scale, Vec<Line<'a>>) {
    let numbers: Option<Vec<f64>> =
        across.values.iter().map(|value| value.parse().ok().filter(|number: &f64| number.is_finite())).collect();
    let places = numbers.unwrap_or_else(|| (0..across.values.len()).map(|index| index as f64).collect());
    let ticks: Vec<_> = places.into_iter().zip(across.values.iter().cloned()).collect();
    let others: Vec<_> = results.design.varied().into_iter().filter(|axis| axis.name != across.name).collect();
    let mut lines: Vec<Line> = Vec::new();
    for cell in &results.cells {
        let name: Vec<_> =
            others.iter().map(|axis| format!("{} {}", axis.name, cell.settings.get(&axis.name))).collect();
        let name = if name.is_empty() { "Mean".into() } else { name.join(", ") };
        let points =
            ticks.iter().filter(|(_, value)| value == cell.settings.get(&across.name)).map(|&(place, _)| (place, cell));
        match lines.iter().rposition(|line| line.name == name) {
            Some(index) => lines[index].points.extend(points),
            None => lines.push(Line { name, points: points.collect() }),
        }
    }
    lines.iter_mut().for_each(|line| line.points.sort_by(|one, other| one.0.total_cmp(&other.0)));
    (Scale::through(&across.name, ticks), lines)
}

fn plot(x: &Scale, lines: &[Line], measure: &Measure) -> Markup {
    let cells = || lines.iter().flat_map(|line| &line.points).map(|&(_, cell)| cell);
    let means = cells().filter_map(measure.observed).flat_map(|mean| [Some(mean.mean), mean.low, mean.high]).flatten();
    // An exact picture has no place on a scale of decibels. It is drawn at the top.
    let (least, most) = extent(means.chain(cells().filter_map(measure.predicted)).filter(|&value| value < MAX_PSNR));
    let chart = Chart { x: x.clone(), y: Scale::around(measure.title, least, most, 6), height: 250.0, right: None };
    let colour = |index| format!("series{index}");
    let has_intervals = cells().filter_map(measure.observed).any(|mean| mean.low.is_some());
    let keys = [
        has_intervals.then(|| ("key band".into(), "95% confidence".into())),
        cells().find_map(measure.predicted).map(|_| ("key dashed".into(), "Predicted".into())),
    ];
    html! {
        (legend(lines.iter().enumerate().map(|(index, line)| (colour(index), line.name.clone())).chain(keys.into_iter().flatten())))
        (chart.draw(html! { @for (index, line) in lines.iter().enumerate() { (marks(&chart, line, measure, &colour(index))) } }))
    }
}

fn marks(chart: &Chart, line: &Line, measure: &Measure, colour: &str) -> Markup {
    let means: Vec<_> = line.points.iter().filter_map(|&(x, cell)| Some((x, (measure.observed)(cell)?))).collect();
    let intervals: Vec<_> = means.iter().filter_map(|&(x, mean)| Some((x, mean.low?, mean.high?))).collect();
    let predicted = line.points.iter().filter_map(|&(x, cell)| Some((x, (measure.predicted)(cell)?)));
    html! {
        (chart.band(colour, &intervals))
        (chart.line(&format!("{colour} dashed"), predicted))
        (chart.line(colour, means.iter().map(|&(x, mean)| (x, mean.mean))))
        @for (x, mean) in means { (chart.dot(colour, (x, mean.mean), &format!("{}: {:.3}", line.name, mean.mean))) }
    }
}
