"""Finding the error of a LiDAR's beam elevation and how it sweeps, if it does."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.overlap import Evidence, View, compare
from learned_odom.calibration.tuning import LIDAR
from learned_odom.config import Config
from learned_odom.estimator.step import Step
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.sampling import one_per_cell
from learned_odom.geometry.se3 import inverse, se3_log
from learned_odom.sensors.beams import Spin, azimuths_of, raised
from learned_odom.support.background import Background
from learned_odom.support.notes import Notes

# The hypotheses: the times that came with the group, none, and each spin.
_AS_GIVEN, _INSTANT = 0, 1
_SPINS = [
    Spin(direction, math.radians(start))
    for direction in ("clockwise", "counterclockwise")
    for start in range(180, -180, -15)
]
_SWEEPS: list[Spin | None] = [None, None, *_SPINS]


@dataclass(frozen=True)
class LidarFindings:
    """`elevation` (rad) is added to every beam's. `sweep` is the number of a hypothesis."""

    elevation: float = 0.0
    sweep: int = _AS_GIVEN

    def corrected(self, group: PreparedGroup) -> PreparedGroup:
        image, sweep_s = group.range_image, group.guessed_sweep_s
        if self.elevation and not group.situation.is_moved:
            vertices = raised(image.vertices.reshape(-1, 3), self.elevation)
            grid = image.grid._replace(top=image.grid.top + self.elevation)
            image = replace(image, vertices=vertices.reshape(image.vertices.shape), grid=grid)
            group = replace(group, points=raised(group.points, self.elevation), range_image=image)
        if self.sweep == _INSTANT or (sweep_s and self.sweep != _AS_GIVEN):
            times, pixel_times = (
                _times(_SWEEPS[self.sweep], azimuths_of(points), sweep_s)
                for points in (group.points, image.vertices)
            )
            image = replace(image, times=pixel_times).turned_by(group.imu)
            group = replace(group, times=times, range_image=image)
        return group


def _times(spin: Spin | None, azimuths: Array, sweep_s: float) -> Array:
    if spin is None:
        return np.zeros_like(azimuths)
    return np.asarray((spin.fractions(azimuths) - np.float32(0.5)) * np.float32(sweep_s))


class Tally:
    """The evidence of all the pairs of scans so far, for so many hypotheses."""

    def __init__(self, hypotheses: int) -> None:
        self._scores, self._products = np.zeros(hypotheses), np.zeros((hypotheses, hypotheses))
        self._elevations: deque[tuple[Array, Array]] = deque(maxlen=LIDAR.memory)
        self.pairs = 0

    def add(self, evidence: Evidence) -> None:
        self.pairs += 1
        self._scores += evidence.weights.sum(axis=1)
        self._products += evidence.weights @ evidence.weights.T
        self._elevations.append((evidence.elevations, evidence.information))

    def sweep(self, held: int) -> int:
        """The best hypothesis if chance cannot explain its lead, and else the one `held`."""
        own = np.diag(self._products)
        sigmas = np.sqrt(np.abs(own + own[held] - 2 * self._products[held]) + 1.0)
        sigmas *= math.sqrt(1.0 + LIDAR.shared_error / self.pairs)
        is_better = self._scores - self._scores[held] > LIDAR.sweep_sigmas * sigmas
        return int(np.argmax(is_better * self._scores)) if is_better.any() else held

    def elevation(self, sweep: int) -> tuple[float, float]:
        """With its sigma, which is no less than the pairs' disagreement shows."""
        found, information = np.array(self._elevations)[..., sweep].T
        mean = float(np.average(found, weights=information))
        scatter = float(information @ (found - mean) ** 2) + LIDAR.shared_error**2
        return mean, math.sqrt(max(scatter / len(found), 1.0) / information.sum())


class LidarCalibration:
    """A finding is taken up only once it is clear, so a sound sensor's scans stay as they are.

    Scans are compared in the `background`, and the evidence counts from the next tracked step.
    """

    def __init__(self, config: Config, notes: Notes, background: Background) -> None:
        self._config, self._notes, self._background = config, notes, background
        self._pending: list[tuple[Callable[[], Evidence | None], Callable[[Evidence], None]]] = []
        self._findings = LidarFindings(config.beam_elevation)
        self._steps: deque[tuple[PreparedGroup, Step]] = deque(maxlen=3)
        self._views: deque[View] = deque(maxlen=LIDAR.keyframes)
        self._keyframe: Array | None = None
        self._tally: Tally | None = None
        self._keyframes = 0
        self._timed_views: deque[View] = deque(maxlen=LIDAR.keyframes)
        self._times_tally = Tally(2) if config.point_times == "auto" else None
        # A finding comes in mid-run, which is no time to load a kernel.
        raised(np.zeros((1, 3), np.float32), 0.0)
        view = View(np.eye(9, 3), np.zeros((1, 9)), 1.0, np.eye(4), np.zeros(6))
        compare(view, view, _AS_GIVEN, 0.0)

    def corrected(self, group: PreparedGroup) -> PreparedGroup:
        return self._findings.corrected(group)

    def restart(self) -> None:
        """The poses to come are not to be compared with those so far."""
        self._steps.clear()
        self._views.clear()
        self._timed_views.clear()
        self._keyframe = None

    def observe(self, raw: PreparedGroup, result: Step) -> bool:
        """Takes a step, with its group as it came. Returns whether the findings changed much."""
        if raw.situation.is_moved or not result.health.is_tracking:
            self.restart()
            return False
        before, pending, self._pending = self._findings, self._pending, []
        for compared, weigh in pending:
            if (evidence := compared()) is not None:
                weigh(evidence)
        self._steps.append((raw, result))
        if len(self._steps) == 3:
            middle, is_keyframe = self._steps[1][0], self._is_due(*self._steps[1])
            if is_keyframe and (self._config.estimate_beam_elevation or self._seeks_sweep(middle)):
                self._learn(self._view())
            if self.doubts_times(middle):
                self._check_times(is_keyframe)
        self._notes.lidar = {"stamp_position": None} | self._notes.lidar | self._summary(raw)
        change = abs(self._findings.elevation - before.elevation)
        return self._findings.sweep != before.sweep or change > LIDAR.least_elevation

    def _seeks_sweep(self, group: PreparedGroup) -> bool:
        return bool(group.guessed_sweep_s) and self._config.spin == "auto"

    def doubts_times(self, raw: PreparedGroup) -> bool:
        """Until the motion bears them out. A simulator or a deskewing driver may leave them on."""
        has_field = not (raw.guessed_sweep_s or raw.situation.is_moved) and bool(raw.times.any())
        return has_field and self._times_tally is not None

    def _is_due(self, group: PreparedGroup, result: Step) -> bool:
        """Whether this is a keyframe that is used. After the first, they come in rare bursts."""
        if self._keyframe is not None:
            moved = se3_log(inverse(self._keyframe) @ result.state.pose).reshape(2, 3)
            if np.all(np.linalg.norm(moved, axis=1) < np.multiply(LIDAR.baseline, [group.cell, 1])):
                return False
        self._keyframe = result.state.pose
        self._keyframes += 1
        if self._keyframes > LIDAR.first_keyframes and self._keyframes % LIDAR.period > LIDAR.burst:
            self._views.clear()
            return False
        return True

    def _twist(self) -> Array:
        """Of the middle step, by its neighbours' poses, which favour no hypothesis."""
        (_, first), _, (_, last) = self._steps
        return se3_log(inverse(first.state.pose) @ last.state.pose) / first.seconds_to(last.group)

    def _check_times(self, is_keyframe: bool) -> None:
        """Untrue times bend two scans differently if the twist changed, however near they lie."""
        (raw, result), twist, views = self._steps[1], self._twist(), self._timed_views
        if views and not is_keyframe:
            bend = (twist - views[-1].twist).reshape(2, 3) * np.ptp(raw.times)
            if self._findings.sweep or np.all(np.linalg.norm(bend, axis=1) < LIDAR.least_bend):
                return
        picks = one_per_cell(raw.points, cell := LIDAR.spacing * raw.cell)
        delays = np.array([raw.times[picks], np.zeros(len(picks))])
        view = View(raw.points[picks].astype(float), delays, cell, result.state.pose, twist)
        sweep = _INSTANT if self._findings.sweep == _INSTANT else _AS_GIVEN
        self._compare(views, view, sweep, self._weigh_times)

    def _compare(
        self, views: deque[View], view: View, sweep: int, weigh: Callable[[int, Evidence], None]
    ) -> None:
        if views:
            job = partial(compare, views[0], view, sweep, self._findings.elevation)
            self._pending.append((self._background.ahead(job), partial(weigh, sweep)))
        views.append(view)

    def _weigh_times(self, sweep: int, evidence: Evidence) -> None:
        if (tally := self._times_tally) is None:
            return
        tally.add(evidence)
        self._follow_sweep(tally.sweep(sweep))
        if tally.sweep(_INSTANT) == _AS_GIVEN:
            self._times_tally = None

    def _follow_sweep(self, sweep: int) -> None:
        if sweep != self._findings.sweep:
            self._findings = replace(self._findings, sweep=sweep)
            self._notes.guess("sweep", _said(sweep))

    def _view(self) -> View:
        """Of the middle step."""
        (raw, result), twist = self._steps[1], self._twist()
        cell = LIDAR.spacing * raw.cell
        picks = one_per_cell(raw.points, cell)
        if self._seeks_sweep(raw):
            points = raw.points[picks]
            azimuths = azimuths_of(points)
            others = (_times(spin, azimuths, raw.guessed_sweep_s) for spin in _SWEEPS[1:])
            delays = np.array([raw.times[picks], *others])
        else:
            # What the step moved them by, apart from the elevation that it took them to have.
            assert isinstance(result.group, PreparedGroup)
            points = raw.points[picks] + (result.points[picks] - result.group.points[picks])
            delays = np.zeros((1, len(picks)))
        return View(points.astype(float), delays, cell, result.state.pose, twist)

    def _learn(self, view: View) -> None:
        if self._views and len(self._views[0].delays) != len(view.delays):
            self._views.clear()
            self._tally, self._findings = None, replace(self._findings, sweep=_AS_GIVEN)
        # Points that have times of their own come as the step deskewed them.
        sweep = self._findings.sweep if len(view.delays) > 1 else _AS_GIVEN
        self._compare(self._views, view, sweep, self._weigh)

    def _weigh(self, sweep: int, evidence: Evidence) -> None:
        self._tally = tally = self._tally or Tally(len(evidence.weights))
        tally.add(evidence)
        if len(evidence.weights) > 1:
            self._follow_sweep(sweep := tally.sweep(sweep))
        if self._config.estimate_beam_elevation:
            self._follow_elevation(*tally.elevation(sweep))

    def _follow_elevation(self, angle: float, sigma: float) -> None:
        is_found = self._findings.elevation != self._config.beam_elevation
        least = LIDAR.least_elevation + LIDAR.elevation_sigmas * sigma
        if is_found or abs(angle - self._config.beam_elevation) > least:
            self._findings = replace(self._findings, elevation=angle)
            self._notes.guess(
                "beam elevation",
                f"The beams point {math.degrees(abs(angle)):.2f} degrees "
                f"{'higher' if angle > 0 else 'lower'} than the driver says, which is corrected. "
                f"To start with that, set beam_elevation to {angle:.4f} (rad).",
            )

    def _summary(self, raw: PreparedGroup) -> dict[str, Any]:
        spin, sweep = _SWEEPS[self._findings.sweep], "instant"
        if self._findings.sweep == _AS_GIVEN and raw.times.any():
            sweep = "order" if raw.guessed_sweep_s else "times"
        if raw.guessed_sweep_s and self._config.spin != "auto":
            spin = Spin(self._config.spin, self._config.spin_start)
        return {
            "beam_elevation": self._findings.elevation,
            "sweep": spin.direction if spin else sweep,
            "spin_start": spin.start if spin else None,
        }


def _said(sweep: int) -> str:
    if sweep == _AS_GIVEN:
        return "The scans fit best as they were first taken."
    if (spin := _SWEEPS[sweep]) is None:
        return (
            "The scans fit best as they are: they were taken in an instant, or are already "
            "deskewed. To start with that, set point_times to none."
        )
    return (
        f"The scans fit best as {spin.direction} sweeps, and are deskewed so. To start with that, "
        f"set spin to {spin.direction} and spin_start to {spin.start:.2f} (rad)."
    )
