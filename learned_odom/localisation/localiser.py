"""Following the robot through the map, doubting its place, and finding it again."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator.tuning import BASIN, SEARCH
from learned_odom.features.surfaces import Surfaces
from learned_odom.features.warp import Guess
from learned_odom.geometry.se3 import boxminus, inverse, lengths, levelled, transform
from learned_odom.geometry.so3 import from_quaternion_xyzw, from_roll_pitch_yaw
from learned_odom.inference.plan import plan_of
from learned_odom.localisation.belief import Belief, isotropic
from learned_odom.localisation.finder import Finder
from learned_odom.localisation.matching import Match, Sample, Window, allowed, contenders
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.localisation.scans import TrackedScan
from learned_odom.localisation.tuning import FINDING, TRACKING
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.errors import ConfigError

# m: the sigma of a height that was not given.
_ANY_HEIGHT = 1000.0


class Status(Enum):
    SEARCHING = "searching"
    PLACED = "placed"
    AMBIGUOUS = "ambiguous"
    NOT_FOUND = "not found"
    LOST = "lost"


MEANINGS = {
    Status.SEARCHING: "The map is being searched.",
    Status.PLACED: "The robot is placed in the map.",
    Status.AMBIGUOUS: "Several places in the map fit alike. Move on, or give an initial pose.",
    Status.NOT_FOUND: "No place fits the scans: it is another site's map, or the robot is off it.",
    Status.LOST: "The scans no longer show the place: the robot was moved, or has left the map.",
}


@dataclass(frozen=True)
class Placement:
    """Only one that is placed has a `base`, which is T_map_base in the frame of the map's file.

    `fit` is the share of the scan's upright surfaces that lay on the map, when last compared.
    """

    stamp_ns: int
    status: Status
    fit: float
    base: Belief | None = None


def rough_pose(values: Sequence[float]) -> Belief:
    """From `x y yaw`, `x y z roll pitch yaw` or `x y z qx qy qz qw`."""
    sigmas = np.repeat(FINDING.rough, 3)
    if len(values) == 3:
        values, sigmas[2] = (values[0], values[1], 0, 0, 0, values[2]), _ANY_HEIGHT
    rotation = from_roll_pitch_yaw if len(values) == 6 else from_quaternion_xyzw
    return Belief(
        transform(rotation(np.array(values[3:], float)), np.array(values[:3])), np.diag(sigmas**2)
    )


def stated_pose(pose: Array, covariance: Array) -> Belief:
    """With a rough pose's sigmas for those that are zero. So RViz's height of zero means any."""
    rough = np.diag(rough_pose((0, 0, 0) if pose[2, 3] == 0 else (0,) * 6).covariance)
    variances = np.diag(covariance)
    return Belief(pose, np.diag(np.where(variances > 0, variances, rough)))


class Localiser:
    """It takes every step of the odometry in turn. Its results depend on nothing but those."""

    def __init__(self, prior: PriorMap, is_planar: bool = False) -> None:
        self.prior, self._is_planar, self._window = prior, is_planar, Window(prior)
        self._finder, self._status, self._fit = Finder(prior, self._window), Status.SEARCHING, 0.0
        self._requests: deque[Belief | None] = deque(maxlen=1)
        self._last: TrackedScan | None = None
        # The last place or the initial pose, and what a search has just found.
        self._belief: Belief | None = None
        self._found: Belief | None = None
        self._running_fit, self._slip = 0.0, np.zeros(2)
        # s: since a scan last fitted or the search began, and when by that the next search is due.
        self._waited = self._due = 0.0

    @staticmethod
    def of(config: Config) -> "Localiser | None":
        """None with no `prior_map`. Raises `ConfigError` or `InputError`."""
        if not config.prior_map:
            return None
        if plan_of(config).lead != "lidar" or config.mode == "network":
            raise ConfigError(
                "A prior_map needs a LiDAR model, in fused or geometric mode. Choose one, or leave "
                "out prior_map."
            )
        localiser = Localiser(PriorMap.load(Path(config.prior_map).expanduser()), config.planar)
        localiser.begin_anew(rough_pose(config.initial_pose) if config.initial_pose else None)
        return localiser

    def begin_anew(self, base: Belief | None) -> None:
        """At the next scan, with the base at about this pose or anywhere. Any thread may ask."""
        self._requests.append(base)

    def add(self, scan: TrackedScan, may_search: bool = True) -> Placement:
        self._predict(scan)
        if scan.is_usable and (match := self._tracked(scan)):
            self._status, self._belief = Status.PLACED, match.posterior
            self._running_fit += 0.1 * (match.fit - self._running_fit)
            self._waited, self._due = 0.0, TRACKING.patience
            base = match.uncertain.at(inverse(scan.T_base_lidar)).moved(self.prior.T_file_map)
            base = base._replace(pose=levelled(base.pose)) if self._is_planar else base
            return Placement(scan.stamp_ns, self._status, self._fit, base)
        # The robot may have been moved in a way that the odometry did not follow.
        if self._status is Status.PLACED or not scan.is_usable:
            self._finder.forget()
        if self._status is Status.PLACED:
            self._status = Status.LOST
        if scan.is_usable:
            self._finder.add(scan)
            if may_search and self._waited >= self._due:
                self._search(scan)
        return Placement(scan.stamp_ns, self._status, self._fit)

    def _predict(self, scan: TrackedScan) -> None:
        last, self._last = self._last, scan
        if last:
            self._waited += abs(scan.stamp_ns - last.stamp_ns) / NS_PER_S
            self._belief, self._found = (
                each and each.predicted(last, scan, self._slip)
                for each in (self._belief, self._found)
            )
        if self._requests:
            base, T_map_file = self._requests.pop(), inverse(self.prior.T_file_map)
            self._belief = base and base.at(scan.T_base_lidar).moved(T_map_file)
            self._status, self._found, self._waited, self._due = Status.SEARCHING, None, 0.0, 0.0

    def _cell(self, scan: TrackedScan) -> float:
        return max(scan.cell, 0.7 * self.prior.spacing)

    def _tracked(self, scan: TrackedScan) -> Match | None:
        """The scan's match, if it bears out the last place or the one that was just found."""
        prior = self._belief if self._status in (Status.PLACED, Status.LOST) else self._found
        self._found, window = None, self._window
        if prior is None:
            return None
        up = prior.pose[2, :3]
        sample = Sample(Surfaces(scan.points, scan.normals), up, self._cell(scan))
        best = first = window.register(sample, prior, prior.pose, np.minimum(prior.sigmas, BASIN))
        rivals: list[Match] = []
        is_poor = first.fit < SEARCH.poor_share * self._running_fit
        if is_poor or np.any(prior.sigmas > BASIN):
            loose = Belief(prior.pose, prior.covariance + isotropic(2 * BASIN))
            starts = window.search(sample, Guess(prior.pose, *loose.sigmas))
            others = (window.register(sample, loose, start, BASIN / 2) for start in starts)
            kept = contenders([first, *(m for m in others if not m.is_at(first))], TRACKING.lead)
            # A prediction that fits poorly may be wrong, so it breaks no tie.
            best, *rivals = allowed(kept, None if is_poor else prior) or kept
        self._fit = best.fit
        # A place that is in doubt must fit as it did before.
        share = SEARCH.found_share if self._status is Status.PLACED else FINDING.confirming_share
        fits = best.fit >= max(share * self._running_fit, TRACKING.min_fit)
        if not fits or rivals or not _is_certain(best):
            return None
        correction = lengths(boxminus(best.posterior.pose, prior.pose))
        self._slip = np.maximum(TRACKING.fading * self._slip, correction)
        return best

    def _search(self, scan: TrackedScan) -> None:
        """What it finds is given out only once the next scan has borne it out."""
        self._due = self._waited + float(np.clip(self._waited / 4, *FINDING.period))
        kept, is_complete = self._finder.find(scan, self._cell(scan), self._belief)
        # What was expected only breaks a tie. It never stands against a better place.
        found = (expected := allowed(kept, self._belief)) or kept
        self._fit = found[0].fit if found else 0.0
        if self._fit < (FINDING.expected_fit if expected and not kept[1:] else FINDING.min_fit):
            self._status = Status.NOT_FOUND
        elif found[1:] or not ((expected or is_complete) and _is_certain(found[0])):
            self._status = Status.AMBIGUOUS
        else:
            self._status, self._found = Status.SEARCHING, found[0].uncertain
            self._running_fit = self._fit


def _is_certain(match: Match) -> bool:
    return bool(np.all(match.posterior.sigmas < TRACKING.max_sigma))
