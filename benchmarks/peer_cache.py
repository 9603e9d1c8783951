"""The peers' trajectories, each found under a time limit and kept from one run to the next.

One is filed under the peer's name, its package's version and the digest of its input. So delete a
peer's files after a change to how it is fed.
"""

import os
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.experiments import run_apart
from benchmarks.manual import ROOT
from benchmarks.peers import Peer
from benchmarks.tape import Tape
from learned_odom.bench.jobs import Failure
from learned_odom.geometry.trajectory import Trajectory

CACHE = Path(os.environ.get("LEARNED_ODOM_PEER_CACHE") or ROOT / ".benchmark_cache")


def _store(path: Path, **arrays: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(unfinished, **arrays)
    unfinished.replace(path)


def peer_run(peer: Peer, tape: Tape, limit_s: float = 300.0) -> Trajectory | Failure:
    """A timeout stands until the limit on CPU time is raised. A crash may be the machine's fault,
    so it is tried again.
    """
    key = f"{peer.name.lower()}-{peer.package}-{version(peer.package)}"
    path = CACHE / f"{key}-{tape.digest(peer.needs_imu)}.npz"
    found = dict(np.load(path)) if path.is_file() else {}
    if limit_s <= found.get("exceeded_s", 0):
        return Failure.TIMED_OUT
    if "poses" not in found:
        steps = run_apart(partial(peer.run, tape), limit_s)
        if steps is Failure.TIMED_OUT:
            _store(path, exceeded_s=limit_s)
        if isinstance(steps, Failure):
            return steps
        stamps_ns, poses, _ = map(np.array, zip(*steps, strict=True))
        _store(path, **(found := {"stamps_ns": stamps_ns, "poses": poses}))
    return Trajectory(**found) if np.isfinite(found["poses"]).all() else Failure.DIVERGED
