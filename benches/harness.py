"""What the benchmarks share: encoding a clip, and running pipelines on the release build."""

import json
import os
import resource
import shlex
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ.setdefault("GST_PLUGIN_PATH", str(Path(__file__).resolve().parent.parent / "target" / "release"))
_folder = tempfile.TemporaryDirectory(prefix="losslab-bench-")
SCRATCH = Path(_folder.name)
LAUNCH = "gst-launch-1.0 -q"


@dataclass(frozen=True)
class Cost:
    cpu: float
    """User and system seconds."""
    wall: float


def run(command: str) -> Cost:
    """Runs a command, and stops the benchmark with its output if it fails."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(shlex.split(command), capture_output=True, text=True)
    after, end = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    if done.returncode:
        raise SystemExit(f"{command}\n{done.stdout}{done.stderr}")
    return Cost(after.ru_utime - before.ru_utime + after.ru_stime - before.ru_stime, end - start)


def encode(video: Path, size: str, frames: int, options: str) -> str:
    """Encodes a video with x264, looped to length at 30 frames a second. Returns a pipeline that plays it as H.264."""
    clip = Path(tempfile.mkdtemp(dir=SCRATCH)) / "clip.mp4"
    filters = f"scale=size={size},loop=-1:{frames},setpts=N/30/TB"
    run(
        f"ffmpeg -i {shlex.quote(str(video))} -an -vf {filters} -r 30 -frames:v {frames} -pix_fmt yuv420p"
        f" -c:v libx264 -threads 1 {options} {clip}"
    )
    return f"filesrc location={clip} ! qtdemux ! h264parse"


def summary(pipeline: str, probe: str = "predictors=none") -> Any:
    """The summary of a `qualityprobe` at the end of a pipeline."""
    location = SCRATCH / "summary.json"
    run(f"{LAUNCH} {pipeline} ! qualityprobe {probe} summary-location={location} ! fakesink")
    return json.loads(location.read_text())
