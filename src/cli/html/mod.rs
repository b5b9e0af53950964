//! The HTML reports. Each is one file, with no script and nothing to fetch.

mod chart;
mod pictures;
mod run;
mod sweep;
mod timeline;

use maud::{DOCTYPE, Markup, PreEscaped, html};

pub use self::run::RunPage;
pub use self::sweep::sweep_page;
pub use self::timeline::Timeline;

fn page(title: &str, subtitle: &str, content: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · losslab" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header { p.brand { "losslab" } h1 { (title) } p.quiet { (subtitle) } }
                main { (content) }
                footer.quiet { "Made by losslab " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    page.into_string() + "\n"
}

fn section(heading: &str, explanation: &str, content: Markup) -> Markup {
    html! { section { h2 { (heading) } @if !explanation.is_empty() { p.quiet { (explanation) } } (content) } }
}

/// The first row has the headings, and the first `labels` columns are not figures.
fn table(rows: &[Vec<String>], labels: usize) -> Markup {
    html! {
        .scroll { table {
            @for (index, row) in rows.iter().enumerate() {
                tr { @for (column, text) in row.iter().enumerate() {
                    @if index == 0 { th.label[column < labels] { (text) } } @else { td.label[column < labels] { (text) } }
                } }
            }
        } }
    }
}

fn definitions<'a>(pairs: impl IntoIterator<Item = (&'a str, String)>) -> Markup {
    html! { dl { @for (term, text) in pairs { dt { (term) } dd { (text) } } } }
}
