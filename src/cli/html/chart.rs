//! Charts as inline SVG, which the style sheet colours for light and dark screens.

use maud::{Markup, html};

const WIDTH: f64 = 960.0;
const SIDE_MARGIN: f64 = 56.0;
const TOP_MARGIN: f64 = 26.0;

/// An axis.
#[derive(Clone)]
pub struct Scale {
    from: f64,
    to: f64,
    is_logarithmic: bool,
    ticks: Vec<(f64, String)>,
    title: String,
}

impl Scale {
    /// With about so many ticks, at round numbers.
    pub fn linear(title: &str, from: f64, to: f64, ticks: u32) -> Self {
        let to = if to > from { to } else { from + 1.0 };
        let (step, decimals) = round_step((to - from) / f64::from(ticks));
        let multiples = (from / step - 1e-6).ceil() as i64..=(to / step + 1e-6).floor() as i64;
        let ticks = multiples.map(|count| count as f64 * step).map(|tick| (tick, format!("{tick:.decimals$}")));
        Self { from, to, is_logarithmic: false, ticks: ticks.collect(), title: title.into() }
    }

    /// The same, widened to end on ticks.
    pub fn around(title: &str, from: f64, to: f64, ticks: u32) -> Self {
        let (step, _) = round_step(if to > from { to - from } else { 1.0 } / f64::from(ticks));
        let (from, to) = ((from / step).floor(), (to / step).ceil());
        let steps = (to - from).max(1.0);
        Self::linear(title, from * step, (from + steps) * step, steps as u32)
    }

    /// With a tick at each of some values, which are spaced logarithmically if they span a decade.
    pub fn through(title: &str, ticks: Vec<(f64, String)>) -> Self {
        let (from, to) = extent(ticks.iter().map(|(value, _)| *value));
        let is_logarithmic = from > 0.0 && to >= 10.0 * from;
        let margin = if is_logarithmic { (to / from).powf(0.04) } else { 0.04 * (to - from) };
        let (from, to) = if is_logarithmic { (from / margin, to * margin) } else { (from - margin, to + margin) };
        Self { from, to, is_logarithmic, ticks, title: title.into() }
    }

    /// For a chart that stands on another with the same axis.
    pub fn unlabelled(self) -> Self {
        Self { title: String::new(), ..self }
    }

    /// From 0 to 1.
    fn place(&self, value: f64) -> f64 {
        let [from, to, value] = [self.from, self.to, value].map(|x| if self.is_logarithmic { x.ln() } else { x });
        ((value - from) / (to - from)).clamp(0.0, 1.0)
    }
}

/// The least and the greatest.
pub fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values
        .into_iter()
        .map(|value| (value, value))
        .reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)))
        .unwrap_or_default()
}

/// The first of 1, 2, 5, 10, 20 and so on that is at least this, and how many decimals it has.
fn round_step(least: f64) -> (f64, usize) {
    let decade = 10f64.powf(least.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= least * 0.999).unwrap_or(10.0) * decade;
    (step, (-step.log10() - 1e-6).ceil() as usize)
}

/// The label for a value.
type Reading = fn(f64) -> String;

pub struct Chart {
    pub x: Scale,
    pub y: Scale,
    /// Of the plotting area.
    pub height: f64,
    /// A second reading of the ticks of `y`, on the right, with its title.
    pub right: Option<(&'static str, Reading)>,
}

impl Chart {
    fn across(&self, x: f64) -> f64 {
        tenths(SIDE_MARGIN + self.x.place(x) * (WIDTH - 2.0 * SIDE_MARGIN))
    }

    fn down(&self, y: f64) -> f64 {
        tenths(TOP_MARGIN + (1.0 - self.y.place(y)) * self.height)
    }

    fn points(&self, points: impl IntoIterator<Item = (f64, f64)>) -> String {
        points.into_iter().map(|(x, y)| format!("{},{}", self.across(x), self.down(y))).collect::<Vec<_>>().join(" ")
    }

    pub fn line(&self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Markup {
        html! { polyline.line.(class) points=(self.points(points)) {} }
    }

    /// The area between a low and a high value at each `x`.
    pub fn band(&self, class: &str, spans: &[(f64, f64, f64)]) -> Markup {
        let outline =
            spans.iter().map(|&(x, low, _)| (x, low)).chain(spans.iter().rev().map(|&(x, _, high)| (x, high)));
        html! { polygon.band.(class) points=(self.points(outline)) {} }
    }

    pub fn dot(&self, class: &str, (x, y): (f64, f64), tooltip: &str) -> Markup {
        html! { circle.dot.(class) cx=(self.across(x)) cy=(self.down(y)) r="4" { title { (tooltip) } } }
    }

    /// From the foot of the chart up to `y`.
    pub fn bar(&self, class: &str, (start, end): (f64, f64), y: f64, tooltip: Option<String>) -> Markup {
        let (left, top) = (self.across(start), self.down(y));
        let (width, height) = (tenths(self.across(end) - left), tenths(TOP_MARGIN + self.height - top));
        html! { rect.bar.(class) x=(left) y=(top) width=(width) height=(height) { @if let Some(text) = tooltip { title { (text) } } } }
    }

    /// The axes with `marks` on them.
    pub fn draw(&self, marks: Markup) -> Markup {
        let (left, right, foot) = (SIDE_MARGIN, WIDTH - SIDE_MARGIN, TOP_MARGIN + self.height);
        let height = foot + if self.x.title.is_empty() { 8.0 } else { 42.0 };
        html! {
            svg.chart viewBox=(format!("0 0 {WIDTH} {height}")) role="img" aria-label=(self.y.title) {
                text.title x="0" y="12" { (self.y.title) }
                @if let Some((title, _)) = self.right { text.title.end x=(WIDTH) y="12" { (title) } }
                @for (value, label) in &self.y.ticks {
                    @let y = self.down(*value);
                    line.grid x1=(left) x2=(right) y1=(y) y2=(y) {}
                    text.end x=(left - 8.0) y=(y + 4.0) { (label) }
                    @if let Some((_, reading)) = self.right { text x=(right + 8.0) y=(y + 4.0) { (reading(*value)) } }
                }
                @if !self.x.title.is_empty() {
                    @for (value, label) in &self.x.ticks { text.middle x=(self.across(*value)) y=(foot + 18.0) { (label) } }
                    text.title.middle x=(WIDTH / 2.0) y=(foot + 37.0) { (self.x.title) }
                }
                (marks)
            }
        }
    }
}

fn tenths(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0
}

/// Each entry has the classes of its swatch, and its text.
pub fn legend<C: AsRef<str>>(entries: impl IntoIterator<Item = (C, String)>) -> Markup {
    html! { ul.legend { @for (class, text) in entries { li { i.(class.as_ref()) {} (text) } } } }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: &Scale) -> Vec<&str> {
        scale.ticks.iter().map(|(_, label)| label.as_str()).collect()
    }

    #[test]
    fn ticks_are_round_and_cover_the_data() {
        assert_eq!(labels(&Scale::around("", 0.0, 730.0, 4)), ["0", "200", "400", "600", "800"]);
        assert_eq!(labels(&Scale::around("", 0.87, 1.0, 4)), ["0.85", "0.90", "0.95", "1.00"]);
        assert_eq!(labels(&Scale::linear("", 0.0, 0.33, 4)), ["0.0", "0.1", "0.2", "0.3"]);
    }

    #[test]
    fn data_that_never_change_still_have_an_axis() {
        assert_eq!(Scale::around("", 0.0, 0.0, 4).place(0.0), 0.0);
    }
}
