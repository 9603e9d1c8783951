"""One run of a bench, which is done only if its result is missing or out of date."""

import hashlib
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import learned_odom
from learned_odom.bench.plan import Trial
from learned_odom.models.registry import find_model
from learned_odom.recordings.opening import open_recording
from learned_odom.recordings.pose_files import NumberedPoses, read_poses
from learned_odom.recordings.sources import fingerprint, read_truth
from learned_odom.results.matching import Matched, Poses
from learned_odom.results.metrics import aligned_match
from learned_odom.results.result_folder import TRAJECTORY, read_summary, trajectory_for
from learned_odom.runs.running import run_recording
from learned_odom.support.errors import LearnedOdomError
from learned_odom.support.notes import Notes

_KEY_FILE = "inputs.sha256"


@dataclass(frozen=True)
class Result:
    """A run's `summary`, or else its `failure`. Its poses are `matched` where it was scored."""

    failure: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    poses: Poses | None = None
    matched: Matched | None = None
    is_numbered: bool = False
    is_reused: bool = False

    @property
    def is_whole(self) -> bool:
        return bool(self.summary) and not self.summary["partial"]


def code_digest() -> str:
    """A researcher edits the code and benches again, with no new version number."""
    files = sorted(Path(learned_odom.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _key(trial: Trial, truth: Poses | None, out: Path, code: str) -> str:
    config = trial.config
    digest = hashlib.sha256(
        b"" if config.mode == "geometric" else find_model(config.model).read_bytes()
    )
    digest.update(repr((code, config, fingerprint(trial.path, config, truth, out))).encode())
    return digest.hexdigest()


def _run(trial: Trial, out: Path, code: str) -> Result:
    folder, notes = trial.folder_in(out), Notes(None)
    recording = open_recording(trial.path, trial.config, notes)
    truth = recording.truth if trial.truth is None else read_truth(trial.truth)
    key, key_file = _key(trial, truth, out, code), folder / _KEY_FILE
    summary = read_summary(folder)
    is_reused = bool(summary) and key_file.is_file() and key_file.read_text() == key
    if summary is None or not is_reused:
        key_file.unlink(missing_ok=True)
        for left_over in folder.glob("unfinished-*"):
            shutil.rmtree(left_over)
        outcome = run_recording(recording, trial.config, notes, folder, truth)
        if outcome.stopped:
            raise outcome.stopped
        # The partial result of a damaged recording goes beside an earlier whole one.
        summary, folder = outcome.summary, outcome.folder
        (folder / _KEY_FILE).write_text(key)
    matched = None
    if truth is not None and "metrics" in summary:
        matched = aligned_match(read_poses(folder / trajectory_for(truth)), truth, "se3")
    poses = read_poses(folder / TRAJECTORY)
    return Result("", summary, poses, matched, isinstance(truth, NumberedPoses), is_reused)


def run_trial(trial: Trial, out: Path, code: str) -> Result:
    try:
        return _run(trial, out, code)
    except LearnedOdomError as error:
        return Result(str(error))
    # The fault may be in the very idea that is being tried, and the other runs still count.
    except Exception as error:
        return Result(f"{type(error).__name__}: {error}. `learned-odom run` shows where.")
