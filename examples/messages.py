#!/usr/bin/python3
"""Reads the probe's messages: prints each damaged frame of an MP4 file, and then the whole run.

Usage: examples/messages.py clip.mp4, with the plugin installed or on GST_PLUGIN_PATH.
On Debian and Ubuntu it needs python3-gi and gir1.2-gstreamer-1.0.
"""

import sys
from dataclasses import dataclass

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst

PIPELINE = """filesrc name=file ! qtdemux ! h264parse ! rtph264pay config-interval=-1
    ! lossychannel loss-rate=0.05 burst-length=2 seed=1 ! rtph264depay ! h264concealdec ! qualityprobe ! fakesink"""


@dataclass(frozen=True)
class Distortion:
    mse: float
    psnr: float


def channel_distortion(record: Gst.Structure) -> Distortion | None:
    """A message is nested as the JSON is, and what was not measured is absent."""
    observed: Gst.Structure = record.get_value("observed")
    channel: Gst.Structure | None = observed.get_value("channel")
    return None if channel is None else Distortion(channel.get_value("mse"), channel.get_value("psnr"))


def show(record: Gst.Structure) -> None:
    if record.has_name("losslab-frame") and (channel := channel_distortion(record)) and channel.mse > 0:
        print(f"frame {record.get_value('frame')}: {channel.psnr:.1f} dB")
    if record.has_name("losslab-summary") and (channel := channel_distortion(record)):
        print(f"{channel.psnr:.1f} dB over {record.get_value('frames')} frames")


def watch(bus: Gst.Bus) -> None:
    kinds = Gst.MessageType.ELEMENT | Gst.MessageType.ERROR | Gst.MessageType.EOS
    while (message := bus.timed_pop_filtered(Gst.CLOCK_TIME_NONE, kinds)).type != Gst.MessageType.EOS:
        if message.type == Gst.MessageType.ERROR:
            sys.exit(message.parse_error()[0].message)
        show(message.get_structure())


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("name an MP4 file of H.264")
    Gst.init(None)
    pipeline = Gst.parse_launch(PIPELINE)
    pipeline.get_by_name("file").set_property("location", sys.argv[1])
    pipeline.set_state(Gst.State.PLAYING)
    try:
        watch(pipeline.get_bus())
    finally:
        pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
