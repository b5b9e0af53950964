//! With nothing lost, the pictures are the standard's, bit for bit.

use crate::packets::Packets;
use crate::rig::{Clip, Launched, ffmpeg, packed, samples_of, test_data};

fn assert_like_ffmpeg(width: usize, height: usize, options: &str) {
    let clip = Clip::encoded(width, height, 14, options);
    let expected = ffmpeg(&format!("-i {} -fps_mode passthrough -f rawvideo -", clip.path.display()));
    let samples = samples_of(&format!("{} ! h264concealdec", clip.source()));
    assert!(
        samples.iter().all(|sample| !sample.buffer().unwrap().flags().contains(gst::BufferFlags::CORRUPTED)),
        "{options}"
    );
    assert!(samples.iter().flat_map(packed).eq(expected), "{options}");
}

#[test]
fn every_x264_preset_decodes_as_in_ffmpeg() {
    for preset in
        ["ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo"]
    {
        assert_like_ffmpeg(112, 80, &format!("-preset {preset}"));
    }
}

#[test]
fn every_x264_tool_decodes_as_in_ffmpeg() {
    for options in [
        "-profile:v baseline -qp 2",
        "-profile:v main -x264-params slices=3:constrained-intra=1:deblock=-3,2",
        "-qp 1 -x264-params cabac=0:partitions=all",
        "-qp 1 -vf noise=alls=100:allf=t -x264-params psy=0:subme=9",
        "-qp 51 -x264-params chroma-qp-offset=-9",
        "-x264-params cqm=jvt:direct=temporal:b-pyramid=strict:ref=6",
        "-vf fade=in:0:14 -x264-params weightp=2:open-gop=1:keyint=6",
        "-x264-params intra-refresh=1:keyint=5:slice-max-size=120",
        "-vf tinterlace=4 -x264-params tff=1:direct=temporal",
        "-vf tinterlace=5 -x264-params bff=1:cabac=0:constrained-intra=1:slices=2",
        "-x264-params fake-interlaced=1",
    ] {
        assert_like_ffmpeg(112, 96, options);
    }
}

#[test]
fn cropped_tiny_and_threaded_sizes_decode_as_in_ffmpeg() {
    for (width, height) in [(2, 2), (18, 50), (202, 118), (720, 480)] {
        assert_like_ffmpeg(width, height, "-preset fast");
    }
}

#[test]
fn monochrome_has_neutral_chroma() {
    let clip = Clip::encoded(64, 48, 6, "-pix_fmt gray");
    let luma = ffmpeg(&format!("-i {} -vf extractplanes=y -f rawvideo -", clip.path.display()));
    let expected: Vec<_> = luma.chunks(64 * 48).map(|luma| [luma, &[128; 64 * 24]].concat()).collect();
    assert_eq!(Vec::from_iter(samples_of(&format!("{} ! h264concealdec", clip.source())).iter().map(packed)), expected);
}

#[test]
fn every_stream_format_and_alignment_is_taken() {
    let clip = Clip::new(10, "slices=3");
    for format in ["byte-stream,alignment=au", "byte-stream,alignment=nal", "avc,alignment=au", "avc3,alignment=au"] {
        let samples = samples_of(&format!("{} ! video/x-h264,stream-format={format} ! h264concealdec", clip.source()));
        assert!(samples.iter().map(packed).eq(clip.frames()), "{format}");
    }
}

#[test]
fn the_size_may_change_in_a_stream_without_timestamps() {
    let clips = [(64, 48), (96, 80), (48, 64)].map(|(width, height)| Clip::encoded(width, height, 5, ""));
    let stream: Vec<u8> =
        clips.iter().flat_map(|clip| ffmpeg(&format!("-i {} -c copy -f h264 -", clip.path.display()))).collect();
    assert!(unparsed(&stream).through("h264concealdec").iter().map(packed).eq(clips.iter().flat_map(Clip::frames)));
}

/// A byte stream in one buffer, with no parser and no timestamps.
fn unparsed(stream: &[u8]) -> Packets {
    let packets = Packets::chunks(stream, stream.len());
    Packets { caps: "video/x-h264,stream-format=byte-stream,alignment=nal".parse().unwrap(), ..packets }
}

/// The MD5 of all frames of a byte stream.
fn md5_of(file: &std::path::Path) -> String {
    let pipeline = Launched::new("appsrc name=in ! h264concealdec ! videocodectestsink");
    unparsed(&std::fs::read(file).unwrap()).feed(&pipeline);
    let messages = pipeline.finish().unwrap();
    let checksum = messages
        .iter()
        .filter_map(|message| message.structure())
        .find(|structure| structure.has_name("conformance/checksum"));
    checksum.unwrap().get("checksum").unwrap()
}

#[test]
fn conformance_streams_give_their_official_md5() {
    let Some(folder) = test_data("conformance") else { return };
    let manifest = std::fs::read_to_string(folder.join("manifest.tsv")).unwrap();
    for row in manifest.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>()) {
        assert_eq!(md5_of(&folder.join(row[0])), row[6], "{}", row[0]);
    }
}

#[test]
fn real_clips_and_captures_decode_as_in_ffmpeg() {
    let Some(data) = test_data("") else { return };
    let folder = tempfile::tempdir().unwrap();
    for name in [
        "clips/akiyo_cif_300f.mp4",
        "clips/bigbuckbunny_720p_132f.mp4",
        "clips/carphone_qcif_120f_qp10.mp4",
        "clips/flower_720p_300f.264",
        "clips/intel_bottle-detection.mp4",
        "clips/street_1080p_54f.264",
        "captures/hls_388x300_aac.ts",
        "captures/testcard_80s_aac.ts",
        "captures/videotestsrc_192.m2ts",
    ] {
        // Taken out of its container, whose edit list demuxers read differently.
        let stream = folder.path().join("stream.264");
        ffmpeg(&format!("-i {} -an -c copy {}", data.join(name).display(), stream.display()));
        let expected = ffmpeg(&format!("-i {} -fps_mode passthrough -f md5 -", stream.display()));
        let ours = md5_of(&stream);
        assert_eq!(format!("MD5={ours}\n").as_bytes(), expected, "{name}");
    }
}

/// These are cut from longer streams, and FFmpeg treats the pictures that are cut at either end in its own way.
#[test]
fn the_whole_frames_of_cut_captures_decode_as_in_ffmpeg() {
    for name in ["bbb_1080p_mp2.ts", "camcorder_1080i_ac3_188.mts"] {
        let Some(path) = test_data(&format!("captures/{name}")) else { return };
        let expected =
            String::from_utf8(ffmpeg(&format!("-i {} -an -fps_mode passthrough -f framemd5 -", path.display())))
                .unwrap();
        let expected: Vec<_> =
            expected.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.rsplit(' ').next()).collect();
        let samples = samples_of(&format!("filesrc location={} ! salvagedepay ! h264concealdec", path.display()));
        let whole: Vec<_> = samples
            .iter()
            .filter(|sample| !sample.buffer().unwrap().flags().contains(gst::BufferFlags::CORRUPTED))
            .collect();
        assert!(whole.len() + 2 >= expected.len(), "{name}: {} whole frames of {}", whole.len(), expected.len());
        for sample in whole {
            let md5 = gst::glib::compute_checksum_for_data(gst::glib::ChecksumType::Md5, &packed(sample)).unwrap();
            assert!(expected.contains(&md5.as_str()), "{name} at {:?}", sample.buffer().unwrap().pts());
        }
    }
}
