"""Step times and memory. This module imports little, since a timed process imports it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.peers import Peer
from benchmarks.runs import track
from benchmarks.tape import Tape
from learned_odom import Config


class Timing(NamedTuple):
    median_ms: float
    p99_ms: float
    second_ms: float
    peak_mb: float


def timing(tape: Tape, peer: Peer | None) -> Timing:
    """With no peer, it is that of our odometry on its default settings."""
    if peer:
        times = [step_ms for _, _, step_ms in peer.run(tape)]
    else:
        times = [estimate.step_ms for estimate in track(tape, Config().threads)]
    # getrusage would count the memory of the parent at the time of the fork.
    [peak_kb] = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    median_ms, p99_ms = np.percentile(times, [50, 99])
    return Timing(median_ms, p99_ms, times[1], int(peak_kb) / 1024)
