#!/usr/bin/env python3
"""Prints the channel PSNR of each concealment method and of the stock decoders, on the same losses."""

import argparse
import math
from pathlib import Path
from statistics import mean

from harness import encode, summary

DECODERS = {
    "avdec_h264": "avdec_h264 max-threads=1",
    "openh264dec": "h264parse ! openh264dec",
    **{method: f"h264concealdec method={method}" for method in ("freeze", "copy", "left-mv", "median-mv", "auto")},
}
STREAMS = {
    "a slice a row, IPP": "keyint=30:scenecut=0:bframes=0:slice-max-mbs=22",
    "a slice a frame, B-frames": "keyint=30",
}


def psnr(source: str, decoder: str, seeds: int) -> str:
    """Of the mean MSE over the seeds."""
    channel = "lossychannel loss-rate=0.02 burst-length=2 protect=headers+first-keyframe"
    sent = f"{source} ! rtph264pay config-interval=-1 mtu=1200 ! {channel}"
    try:
        reports = [summary(f"{sent} seed={seed} ! rtph264depay ! {decoder}") for seed in range(1, seeds + 1)]
    except SystemExit:
        return "fails"
    mse = mean(report["observed"]["channel"]["mse"] for report in reports)
    return f"{10 * math.log10(255**2 / mse):.1f}" if mse else "exact"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, default=12)
    arguments = parser.parse_args()
    print("| Clip | Stream | " + " | ".join(f"`{name}`" for name in DECODERS) + " |")
    print("|---" * (2 + len(DECODERS)) + "|")
    for video in arguments.videos:
        for stream, x264 in STREAMS.items():
            source = encode(video, "352x288", 120, f"-qp 26 -x264-params {x264}")
            figures = (psnr(source, decoder, arguments.seeds) for decoder in DECODERS.values())
            print(f"| {video.stem.split('_')[0]} | {stream} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
