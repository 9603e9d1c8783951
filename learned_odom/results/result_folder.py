"""A run's result folder. It is written as the run goes, and replaces an earlier one only whole."""

import contextlib
import json
import os
import shutil
import tempfile
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.se3 import inverse
from learned_odom.localisation.localiser import Placement
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.observation import Observation
from learned_odom.recordings.pose_files import NumberedPoses, kitti_line, tum_line
from learned_odom.results.history import History
from learned_odom.results.map_file import MapFile, is_foreign, is_prior_map, map_files
from learned_odom.results.placements import Placements
from learned_odom.results.states_file import STATES_HEADER, states_line
from learned_odom.support.errors import OutputError
from learned_odom.support.interrupts import deferred_interrupts
from learned_odom.support.notes import logger

FORMAT_VERSION = 1
TRAJECTORY, KITTI_TRAJECTORY, STATES = "trajectory.tum", "trajectory.kitti", "states.csv"
SUMMARY, REPORT, CONFIG, MAP = "summary.json", "report.html", "config.yaml", "map.ply"
MAP_TRAJECTORY = "trajectory_map.tum"
_MAP_FILES = tuple(path.name for path in map_files(Path(MAP)))
# The summary goes in last, so a folder that has one is whole.
_FILES = (TRAJECTORY, KITTI_TRAJECTORY, STATES, CONFIG, REPORT, SUMMARY)
_STAGING, _LOCK = "unfinished-", "lock"
_RESERVE, _RESERVED_BYTES = "reserve", 1 << 14


def read_summary(folder: Path) -> dict[str, Any] | None:
    """None unless the folder holds a result."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) and "scans_used" in summary else None


def _holds_our_map(folder: Path) -> bool:
    named = {"map_points", "earlier_map"} & (read_summary(folder) or {}).keys()
    return bool(named) and (folder / MAP).exists()


def trajectory_for(truth: object) -> str:
    """The file to score against this truth."""
    return KITTI_TRAJECTORY if isinstance(truth, NumberedPoses) else TRAJECTORY


def check_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise OutputError(f"{out} is a file. Give a folder for --out.")


def _holds_our_placements(folder: Path) -> bool:
    return "localisation" in (read_summary(folder) or {})


def _others_files(out: Path, with_map: bool, prior_map: str) -> list[str]:
    """Those that a result would replace, though they are not of an earlier one."""
    others = [] if read_summary(out) else [name for name in _FILES if (out / name).exists()]
    if with_map and (out / MAP).exists() and not _holds_our_map(out):
        others.append(MAP)
    if prior_map and (out / MAP_TRAJECTORY).exists() and not _holds_our_placements(out):
        others.append(MAP_TRAJECTORY)
    return others + [name for name in _MAP_FILES[1:] if with_map and is_foreign(out / name)]


def _partial_folder(out: Path, with_map: bool, prior_map: str) -> Path:
    """The first of `partial`, `partial-2` and so on that holds nothing of the user's to lose."""
    for number in count(1):
        folder = out / ("partial" if number == 1 else f"partial-{number}")
        is_free = not os.path.lexists(folder) or (
            folder.is_dir()
            and not _others_files(folder, with_map, prior_map)
            and not is_prior_map(folder / MAP, prior_map)
        )
        earlier = read_summary(folder)
        if is_free and (earlier is None or earlier.get("partial")):
            break
    return folder


def check_writable(out: Path, with_map: bool = False, prior_map: str = "") -> None:
    check_folder(out)
    if with_map and is_prior_map(out / MAP, prior_map):
        raise OutputError(
            f"--save-map would replace the prior_map {out / MAP}. Choose another --out."
        )
    if others := _others_files(out, with_map, prior_map):
        raise OutputError(
            f"{out} holds a {others[0]} that is no earlier result. Choose another --out."
        )


def _claimed(staging: Path) -> FileLock:
    """Locks it, unless another run has one locked beside it. A run that was killed holds none."""
    lock = FileLock(staging / _LOCK, thread_local=False)
    try:
        # A network file system may have no locks.
        with contextlib.suppress(NotImplementedError):
            lock.acquire()
            for other in set(staging.parent.glob(f"{_STAGING}*/{_LOCK}")) - {staging / _LOCK}:
                with contextlib.suppress(FileNotFoundError, PermissionError), FileLock(other, 0):
                    pass
    except Timeout as error:
        lock.release()
        shutil.rmtree(staging, ignore_errors=True)
        raise OutputError(
            f"Another run is writing to {staging.parent}. Wait for it, or choose another --out."
        ) from error
    return lock


class ResultFolder:
    """`T_base_kitti` is the frame of `trajectory.kitti`, where that is not the base.

    If something breaks out of its `with` block, it says where the poses are.
    """

    def __init__(
        self,
        out: Path,
        config: Config,
        T_base_kitti: Array | None = None,
        with_map: bool = False,
        prior: PriorMap | None = None,
    ) -> None:
        check_writable(out, with_map, config.prior_map)
        self.out, self.history, self._config = out, History(), config
        self.T_base_kitti = np.eye(4) if T_base_kitti is None else T_base_kitti
        self._made_folder = not out.exists()
        try:
            out.mkdir(parents=True, exist_ok=True)
            self.staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=out))
            self._lock, self._poses_folder = _claimed(self.staging), self.staging
            (self.staging / CONFIG).write_text(config.to_yaml(), "utf-8")
            # Given back at the end, it leaves room for the summary on a full disk.
            (self.staging / _RESERVE).write_bytes(os.urandom(_RESERVED_BYTES))
            self._files = [(self.staging / name).open("wb", buffering=0) for name in _FILES[:3]]
            self._files[2].write(STATES_HEADER.encode())
            self._map = MapFile(self.staging / MAP) if with_map else None
            self.placements = Placements(self.staging / MAP_TRAJECTORY, prior) if prior else None
        except OSError as error:
            if hasattr(self, "staging"):
                shutil.rmtree(self.staging, ignore_errors=True)
            raise OutputError(
                f"Cannot write to {out}: {error.strerror}. Choose another --out."
            ) from error

    def __enter__(self) -> "ResultFolder":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None and self._poses_folder.exists():
            if not len(self.history):
                self.discard()
            elif not issubclass(kind, OutputError):
                logger.warning(f"Saving was cut short. The poses are in {self._poses_folder}.")
        self._lock.release()

    def add(self, estimate: Estimate, observation: Observation) -> None:
        """All three files get the pose, or none does."""
        lines = (
            tum_line(estimate.stamp_ns, estimate.pose),
            kitti_line(inverse(self.T_base_kitti) @ estimate.pose @ self.T_base_kitti),
            states_line(estimate),
        )
        sizes = [file.tell() for file in self._files]
        with deferred_interrupts():
            try:
                if self._map:
                    self._map.add(observation, estimate.pose[:3, 3])
                for file, line in zip(self._files, lines, strict=True):
                    rest = line.encode()
                    while rest:
                        rest = rest[file.write(rest) :]
            except OSError as error:
                for file, size in zip(self._files, sizes, strict=True):
                    file.truncate(size)
                raise self._no_room(error) from error
            self.history.add(estimate, observation)

    def add_placement(self, placement: Placement) -> None:
        assert self.placements is not None
        try:
            with deferred_interrupts():
                self.placements.add(placement)
        except OSError as error:
            raise self._no_room(error) from error

    def _no_room(self, error: OSError) -> OutputError:
        return OutputError(f"Cannot write to {self.out}: {error.strerror}. Make room there.")

    def discard(self) -> None:
        self._close_files()
        self._lock.release()
        shutil.rmtree(self.staging, ignore_errors=True)
        if self._made_folder:
            with contextlib.suppress(OSError):
                self.out.rmdir()

    def commit(self, summary: dict[str, Any], report: str | None) -> Path:
        """Returns the folder. A partial result goes beside a whole one, into `partial`."""
        with deferred_interrupts():
            (self.staging / _RESERVE).unlink()
            summary |= self._close_files() | self._finish_map()
            earlier = read_summary(self.out)
            keeps_earlier = (
                summary["partial"] and earlier is not None and not earlier.get("partial")
            )
            target = self.out
            if keeps_earlier:
                target = _partial_folder(self.out, bool(self._map), self._config.prior_map)
            is_placed = bool(self.placements) or _holds_our_placements(target)
            if not self._map and _holds_our_map(target):
                summary["earlier_map"] = True
                logger.warning(f"{target / MAP} is an earlier run's map, and stays as it is.")
            try:
                text = json.dumps({"format_version": FORMAT_VERSION, **summary}, indent=2)
                (self.staging / SUMMARY).write_text(text + "\n", "utf-8")
                target.mkdir(exist_ok=True)
                self._write_report(report)
                for name in _MAP_FILES * bool(self._map) + (MAP_TRAJECTORY,) * is_placed + _FILES:
                    if (self.staging / name).exists():
                        (self.staging / name).replace(target / name)
                    else:
                        (target / name).unlink(missing_ok=True)
                self._poses_folder = target
                self._lock.release()
                shutil.rmtree(self.staging, ignore_errors=True)
            except OSError as error:
                raise OutputError(
                    f"Cannot finish {target}: {error.strerror}. The poses are in {self.staging}."
                ) from error
        return target

    def _write_report(self, report: str | None) -> None:
        """The poses matter more than their picture, so a full disk only costs the report."""
        try:
            if report is not None:
                (self.staging / REPORT).write_text(report, "utf-8", errors="replace")
        except OSError:
            (self.staging / REPORT).unlink(missing_ok=True)

    def _finish_map(self) -> dict[str, int]:
        """The points matter more than their grid."""
        try:
            return {"map_points": self._map.finish(self._config.grid_heights)} if self._map else {}
        except OSError as error:
            logger.warning(f"The map has no grid: {error.strerror}.")
            for name in _MAP_FILES[1:]:
                (self.staging / name).unlink(missing_ok=True)
            return {}

    def _close_files(self) -> dict[str, int]:
        """Returns what the summary says of the map."""
        for file in self._files:
            file.close()
        if self.placements:
            self.placements.close()
        return {"map_points": self._map.close()} if self._map else {}
