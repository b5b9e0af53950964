//! What caps say about how a stream carries its H.264.

use gst::glib;

use crate::transport::{Carriage, Format, Nal, parse_avc_config};

/// Any RTP is let in, so that an element can say what its caps lack.
pub fn rtp_or_ts() -> gst::Caps {
    ["application/x-rtp", "video/mpegts"].into_iter().map(gst::Structure::new_empty).collect()
}

/// The templates of an element with one pad each way.
pub fn sink_and_src_templates(sink: &gst::Caps, src: &gst::Caps) -> Vec<gst::PadTemplate> {
    let template = |(name, direction, caps)| {
        gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps).expect("a valid template")
    };
    [("sink", gst::PadDirection::Sink, sink), ("src", gst::PadDirection::Src, src)].map(template).into()
}

impl Carriage {
    pub fn of(caps: &gst::CapsRef) -> Option<Self> {
        const MP2T_PAYLOAD_TYPE: i32 = 33;
        let structure = caps.structure(0)?;
        match structure.name().as_str() {
            "video/mpegts" => Some(Self::Ts),
            "video/x-h264" => Some(Self::H264),
            "application/x-rtp" => match structure.get::<&str>("encoding-name").map(str::to_ascii_uppercase).as_deref()
            {
                Ok("H264") => Some(Self::RtpH264),
                Ok("MP2T" | "MP2T-ES") => Some(Self::RtpTs),
                Ok(_) => None,
                Err(_) => (structure.get("payload") == Ok(MP2T_PAYLOAD_TYPE)).then_some(Self::RtpTs),
            },
            _ => None,
        }
    }
}

impl Format {
    /// A transport stream read straight from a file has no caps.
    pub fn of(carriage: Carriage, caps: Option<&gst::Caps>) -> Self {
        let Some(fields) = caps.and_then(|caps| caps.structure(0)) else { return carriage.into() };
        let is_avc = fields.get::<&str>("stream-format").is_ok_and(|format| format.starts_with("avc"));
        let config = fields.get::<gst::Buffer>("codec_data").ok().filter(|_| is_avc);
        let (length_size, sets) = config.and_then(|record| parse_avc_config(&record.map_readable().ok()?)).unzip();
        let sprop = fields.get::<&str>("sprop-parameter-sets").unwrap_or_default();
        let sprop_sets = sprop.split(',').map(glib::base64_decode).filter(|set| !set.is_empty());
        Self {
            carriage,
            payload_type: fields.get::<i32>("payload").ok().and_then(|number| number.try_into().ok()),
            packet_size: fields.get::<i32>("packetsize").ok().and_then(|size| size.try_into().ok()),
            length_size: length_size.or(is_avc.then_some(4)),
            has_whole_units: fields.get("alignment") == Ok("au"),
            parameter_sets: sets.unwrap_or_else(|| sprop_sets.map(|set| Nal::new(&set)).collect()),
        }
    }
}
