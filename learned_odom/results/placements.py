"""`trajectory_map.tum`, and what the summary and the report say of the robot's place in a map."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.localisation.localiser import MEANINGS, Placement, Status
from learned_odom.localisation.prior_map import PriorMap
from learned_odom.recordings.pose_files import tum_line

_STATUSES = list(Status)


class Placements:
    """A few bytes for each scan, and a row of the file for each one that is placed."""

    def __init__(self, path: Path, prior: PriorMap) -> None:
        self.prior, self._file = prior, path.open("wb", buffering=0)
        self._statuses, self._positions = bytearray(), array("d")

    @property
    def positions(self) -> Array:
        """The base's (N, 3) in the map, with NaN where it is not placed."""
        return np.array(self._positions).reshape(-1, 3)

    def add(self, placement: Placement) -> None:
        if base := placement.base:
            size, rest = self._file.tell(), tum_line(placement.stamp_ns, base.pose).encode()
            try:
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError:
                self._file.truncate(size)
                raise
        self._statuses.append(_STATUSES.index(placement.status))
        self._positions.extend(base.pose[:3, 3] if base else [np.nan] * 3)

    def close(self) -> None:
        self._file.close()

    def summary(self) -> dict[str, Any]:
        counts = {each: self._statuses.count(n) for n, each in enumerate(_STATUSES)}
        others = {each: count for each, count in counts.items() if each is not Status.PLACED}
        return {
            "map": self.prior.name,
            "placed": counts[Status.PLACED],
            "statuses": {each.value: count for each, count in counts.items() if count},
            "otherwise": MEANINGS[max(others, key=others.__getitem__)],
        }
