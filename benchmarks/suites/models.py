"""Each model's drift on the real clips in `network` mode."""

from dataclasses import replace
from functools import partial

from benchmarks.experiments import Experiment, Row, case_rows
from benchmarks.recordings import CLIPS, real_recording
from benchmarks.runs import drift, drift_cell, track, trajectory_of
from learned_odom import Recording
from learned_odom.models.registry import MODELS


def _while_filmed(clip: Recording) -> Recording:
    """Sequence 01 has more scans than images."""
    end_ns = max(image.stamp_ns for image in clip.measurements(["camera"])) + 60_000_000
    return replace(clip, stream=lambda of: (m for m in clip.stream(of) if m.stamp_ns <= end_ns))


def _row(model: str) -> Row:
    row = {}
    for name in CLIPS:
        clip = _while_filmed(real_recording(name))
        assert clip.truth is not None
        found = track(clip, model=model, mode="network")
        row[f"{name}: drift (%)"] = drift_cell(drift(trajectory_of(found), clip.truth))
    return row


SUITE = [Experiment({name: partial(_row, name) for name in MODELS}, {"models": case_rows("Model")})]
