//! `GstLossLabDamageMeta`, the custom meta that `h264concealdec` puts on every frame. Its fields are in the manual.

use gst::glib;
use gst::meta::CustomMeta;

use crate::conceal::Output;

const NAME: &str = "GstLossLabDamageMeta";

/// For the probe, which needs more than the public fields.
const OUTPUT_FIELD: &str = "losslab-private";

#[derive(Clone, glib::Boxed)]
#[boxed_type(name = "GstLossLabOutput")]
struct BoxedOutput(Output);

pub fn register() {
    if CustomMeta::is_registered(NAME) {
        return;
    }
    // A tag that nobody knows keeps encoders and scalers from passing it on to pictures that it does not describe.
    CustomMeta::register_with_transform(NAME, &["losslab"], |destination, meta, _source, _transform| {
        let copy = CustomMeta::add(destination, NAME);
        copy.map(|mut copy| {
            copy.mut_structure().extend(meta.structure().iter().map(|(name, value)| (name, value.clone())))
        })
        .is_ok()
    });
}

pub fn add(buffer: &mut gst::BufferRef, output: &Output) {
    let Ok(mut meta) = CustomMeta::add(buffer, NAME) else { return };
    let (fields, size) = (meta.mut_structure(), output.frame.size());
    fields.set("decodable", output.decodable);
    fields.set("frozen", output.frozen);
    fields.set("lost", output.source.is_none());
    fields.set("concealed-share", output.damage.concealed_share());
    fields.set("damaged-share", output.damage.damaged_share());
    fields.set("columns", size.width_in_mbs as u32);
    fields.set("rows", size.height_in_mbs as u32);
    if let Some((concealed, damaged)) = output.damage.concealed().zip(output.damage.damaged()) {
        let mut map = vec![0u8; size.macroblocks()];
        for (x, y) in damaged.iter().chain(concealed.iter()) {
            map[y * size.width_in_mbs + x] += 1;
        }
        fields.set("map", gst::Buffer::from_slice(map));
    }
    fields.set(OUTPUT_FIELD, BoxedOutput(output.clone()));
}

/// What the decoder showed in this buffer. A filter may have changed the pixels since.
pub fn output_of(buffer: &gst::BufferRef) -> Option<Output> {
    Some(CustomMeta::from_buffer(buffer, NAME).ok()?.structure().get::<BoxedOutput>(OUTPUT_FIELD).ok()?.0)
}
