//! A pipeline as the arguments of `gst-launch-1.0`. The same words are parsed and printed, so the line that the command
//! shows is the pipeline that it runs.

use std::fmt;

use gst::prelude::*;

use super::pipeline::Pipeline;
use super::{Context, Error, Result};

/// The stock elements that the command uses, by the Debian package that has them.
const PACKAGES: [(&str, &[&str]); 6] = [
    ("libgstreamer1.0-0", &["capsfilter", "fakesink", "fakesrc", "filesink", "filesrc", "identity", "queue", "tee"]),
    (
        "gstreamer1.0-plugins-base",
        &[
            "appsink",
            "appsrc",
            "decodebin",
            "parsebin",
            "videoconvert",
            "videoconvertscale",
            "videorate",
            "videotestsrc",
        ],
    ),
    (
        "gstreamer1.0-plugins-good",
        &[
            "jpegenc",
            "matroskamux",
            "mp4mux",
            "pngenc",
            "qtmux",
            "rtph264depay",
            "rtph264pay",
            "rtpjitterbuffer",
            "rtpmp2tdepay",
            "rtpmp2tpay",
            "rtspsrc",
            "udpsink",
            "udpsrc",
            "videocrop",
            "y4menc",
        ],
    ),
    ("gstreamer1.0-plugins-bad", &["h264parse", "gdpdepay", "gdppay", "mpegtsmux", "sdpdemux", "tsdemux"]),
    ("gstreamer1.0-plugins-ugly", &["x264enc"]),
    ("gstreamer1.0-libav", &["avdec_h264"]),
];

#[derive(Clone, Debug)]
pub struct Launch(Vec<String>);

impl Launch {
    /// Starts with a fixed piece of pipeline, such as `udpsrc name=source`. Users' text goes through [`Self::set`].
    pub fn new(fixed: &str) -> Self {
        Self(Vec::new()).branch(fixed)
    }

    /// Links a fixed piece of pipeline to the last element.
    pub fn then(self, fixed: &str) -> Self {
        self.branch("!").branch(fixed)
    }

    /// Starts another chain, as with `tee. ! queue`.
    pub fn branch(mut self, fixed: &str) -> Self {
        self.0.extend(fixed.split_whitespace().map(String::from));
        self
    }

    /// Sets a property of the last element to any text.
    pub fn set(mut self, property: &str, value: impl fmt::Display) -> Self {
        let value = value.to_string();
        self.0.push(if is_plain(&value) {
            format!("{property}={value}")
        } else {
            format!("{property}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\""))
        });
        self
    }

    pub fn set_if_some(self, property: &str, value: Option<impl fmt::Display>) -> Self {
        value.into_iter().fold(self, |launch, value| launch.set(property, value))
    }

    /// Links another description to the last element.
    pub fn followed_by(self, rest: Self) -> Self {
        self.branch("!").beside(rest)
    }

    /// Adds another description as a chain of its own.
    pub fn beside(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    pub fn build(&self) -> Result<Pipeline> {
        let words: Vec<&str> = self.0.iter().map(String::as_str).collect();
        let mut context = gst::ParseContext::new();
        let parsed = gst::parse::launchv_full(&words, Some(&mut context), gst::ParseFlags::FATAL_ERRORS);
        if let Some(name) = context.missing_elements().first() {
            return Err(missing_element(name));
        }
        let element = parsed.context("cannot build the pipeline")?;
        Ok(Pipeline::new(element.downcast().expect("several elements parse to a pipeline")))
    }
}

/// The command line for a POSIX shell.
impl fmt::Display for Launch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("gst-launch-1.0")?;
        self.0.iter().try_for_each(|word| write!(out, " {}", for_shell(word)))
    }
}

pub fn for_shell(word: &str) -> String {
    if word == "!" || word.split(',').all(is_plain) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Whether both a shell and GStreamer's parser take the text as it is.
fn is_plain(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "+-./:=_".contains(letter))
}

pub fn missing_element(name: &str) -> Error {
    let remedy = match PACKAGES.iter().find(|(_, elements)| elements.contains(&name)) {
        Some((package, _)) => format!("install {package} (its name on Debian and Ubuntu)"),
        None => "install GStreamer's base, good, bad, ugly and libav plugins".into(),
    };
    Error::Failed(format!("the GStreamer element {name} is missing: {remedy}"))
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    const AWKWARD: [&str; 6] = ["a b.mp4", "it's \"x\" ! y.mp4", r"back\slash $HOME", "é,;=(1).ts", "tab\there", "!"];

    #[test]
    fn any_text_reaches_its_property() {
        gst::init().unwrap();
        for name in AWKWARD {
            let launch = Launch::new("filesrc name=in").set("location", name).then("filesink").set("location", name);
            assert_eq!(launch.build().unwrap().element("in").property::<String>("location"), name);
        }
    }

    #[test]
    fn a_shell_reads_back_the_same_words() {
        let launch = AWKWARD.iter().fold(Launch::new("filesrc"), |launch, name| launch.set("location", name));
        let line = launch.to_string().replacen("gst-launch-1.0", r"printf '%s\n'", 1);
        let printed = Command::new("sh").args(["-c", &line]).output().unwrap().stdout;
        assert_eq!(String::from_utf8(printed).unwrap().lines().collect::<Vec<_>>(), launch.0);
    }
}
