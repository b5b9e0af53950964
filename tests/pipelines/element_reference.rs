//! docs/elements.md is what the plugin says of itself. scripts/update-reference writes it.

use gst::glib::{self, ParamSpec};
use gst::prelude::*;

use crate::rig;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/elements.md");
const INTRODUCTION: &str = "# Elements\n\n\
    <!-- Generated from the plugin by scripts/update-reference. -->\n\n\
    Every element with its pads and properties. `gst-inspect-1.0 NAME` shows the same, with the whole caps.\n\n";

#[test]
fn the_page_is_current() {
    rig::init();
    let features = gst::Registry::get().features_by_plugin("losslab");
    let mut factories: Vec<gst::ElementFactory> = features.into_iter().filter_map(|it| it.downcast().ok()).collect();
    factories.sort_by_key(|factory| factory.name());
    let index = factories.iter().map(|it| vec![format!("[{0}](#{0})", it.name()), it.description().into()]);
    let sections: String = factories.iter().map(section).collect();
    let page = format!("{INTRODUCTION}{}{sections}", table(&["Element", "Job"], index));
    if std::env::var_os("LOSSLAB_UPDATE_REFERENCE").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    assert!(std::fs::read_to_string(PAGE).unwrap() == page, "docs/elements.md is stale: run scripts/update-reference");
}

fn table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let line = |cells: Vec<String>| {
        let cells: Vec<_> = cells.iter().map(|cell| cell.replace('|', "\\|")).collect();
        format!("| {} |\n", cells.join(" | "))
    };
    format!("| {} |\n|{}\n{}", headings.join(" | "), "---|".repeat(headings.len()), rows.map(line).collect::<String>())
}

fn section(factory: &gst::ElementFactory) -> String {
    let element = factory.create().build().unwrap();
    let mut templates = Vec::from_iter(element.pad_template_list());
    templates.sort_by_key(|template| template.name());
    let specs = element.list_properties();
    // Those of the base classes vary with the version of GStreamer.
    let specs: Vec<_> = specs.iter().filter(|spec| spec.owner_type() == element.type_()).collect();
    let mut text = format!("\n## {}\n\n{}.\n\n", factory.name(), factory.description());
    text += &table(&["Pad", "Present", "Caps"], templates.iter().map(pad));
    text += "\n";
    text += &table(&["Property", "Type", "Default", "Can be set", "Meaning"], specs.iter().copied().map(property));
    for (name, values) in specs.iter().filter_map(|spec| Some((spec.name(), choices(spec)?))) {
        text += "\n";
        text += &table(&[&format!("`{name}`"), "Meaning"], values.into_iter());
    }
    text
}

fn pad(template: &gst::PadTemplate) -> Vec<String> {
    let mut kinds: Vec<_> = template.caps().iter().map(|structure| format!("`{}`", structure.name())).collect();
    kinds.dedup();
    let presence = match template.presence() {
        gst::PadPresence::Always => "always",
        gst::PadPresence::Request => "on request",
        gst::PadPresence::Sometimes => "sometimes",
    };
    let caps = if template.caps().is_any() { "any".into() } else { kinds.join(", ") };
    vec![format!("`{}`", template.name()), presence.into(), caps]
}

fn property(spec: &ParamSpec) -> Vec<String> {
    let (flags, value) = (spec.flags(), spec.default_value());
    let is_writable = flags.contains(glib::ParamFlags::WRITABLE);
    let default = match (value.get::<f64>(), value.get::<Option<String>>()) {
        _ if !is_writable => None,
        (Ok(number), _) => Some(number.to_string()),
        (_, Ok(text)) => text,
        _ => value.serialize().ok().map(String::from),
    };
    let default = default.map(|text| format!("`{text}`")).unwrap_or_default();
    let when = match (is_writable, flags.contains(gst::PARAM_FLAG_MUTABLE_PLAYING)) {
        (false, _) => "never",
        (true, true) => "at any time",
        (true, false) => "before starting",
    };
    vec![format!("`{}`", spec.name()), kind(spec), default, when.into(), spec.blurb().unwrap_or_default().into()]
}

fn kind(spec: &ParamSpec) -> String {
    macro_rules! range {
        ($kind:ty, $name:literal) => {
            spec.downcast_ref::<$kind>().map(|spec| range($name, spec.minimum() as f64, spec.maximum() as f64))
        };
    }
    let number = range!(glib::ParamSpecDouble, "number")
        .or(range!(glib::ParamSpecInt, "integer"))
        .or(range!(glib::ParamSpecUInt, "integer"))
        .or(range!(glib::ParamSpecUInt64, "integer"));
    let name = match spec.value_type() {
        glib::Type::BOOL => "boolean",
        glib::Type::STRING => "text",
        other if other.is_a(glib::Type::ENUM) => "one of those below",
        other if other.is_a(glib::Type::FLAGS) => "any of those below, joined by `+`",
        other => other.name(),
    };
    number.unwrap_or(name.into())
}

fn range(name: &str, least: f64, most: f64) -> String {
    let least = if least > 0.0 && least < 1e-6 { format!("{least:e}") } else { least.to_string() };
    if most >= 1e9 { format!("{name} from {least}") } else { format!("{name} from {least} to {most}") }
}

fn choices(spec: &ParamSpec) -> Option<Vec<Vec<String>>> {
    let row = |nick: &str, meaning: &str| vec![format!("`{nick}`"), meaning.into()];
    let one_of = glib::EnumClass::with_type(spec.value_type());
    let any_of = glib::FlagsClass::with_type(spec.value_type());
    (one_of.map(|class| class.values().iter().map(|value| row(value.nick(), value.name())).collect()))
        .or(any_of.map(|class| class.values().iter().map(|value| row(value.nick(), value.name())).collect()))
}
