"""How much longer a camera's step is than its last, by the points that both pairs of images saw.

A pair gives each point's range only in units of its own step. Two pairs share an image, so the
ratio of a point's two ranges is that of the steps, however the scene's depth changes meanwhile.
"""

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.epipolar import weighted_median

RATIO = 3
# A point counts for half where the step is this share of its range.
_HALF_WEIGHT_SHARE = 0.004


def step_ratio(earlier: Array, later: Array) -> Array:
    """The log of the ratio, the points' median distance from it, and their mean weight.

    Each argument (5, h, w) holds, for a point in each cell: the step over its range from the
    second image and from the first, its row and column in the first (0 to 1), and its weight.
    """
    _, shares, *places, weights = later.reshape(5, -1)
    rows, columns = (
        np.clip(place * size, 0, size - 1).astype(int)
        for place, size in zip(places, earlier.shape[1:], strict=True)
    )
    before, earlier_weights = earlier[0, rows, columns], earlier[4, rows, columns]
    before, shares = np.maximum(before, 1e-6), np.maximum(shares, 1e-6)
    weights = np.sqrt(weights * earlier_weights) / (1 + _HALF_WEIGHT_SHARE**2 / (before * shares))
    weights *= np.minimum(before, shares) > 1e-6
    logs = np.log(shares / before)
    ratio = weighted_median(logs, weights)
    spread = weighted_median(np.abs(logs - ratio), weights)
    return np.array([ratio, spread, weights.mean()], np.float32)


class StepRatios:
    """For the inputs of consecutive pairs."""

    def __init__(self) -> None:
        self._points: Array | None = None

    def linked(self, inputs: dict[str, Array]) -> dict[str, Array]:
        """With the `ratio` to the last pair in place of any `points`. The first one's is zero."""
        if "points" not in inputs:
            return inputs
        earlier, self._points = self._points, inputs["points"]
        ratio = (
            np.zeros(RATIO, np.float32) if earlier is None else step_ratio(earlier, self._points)
        )
        return {name: each for name, each in inputs.items() if name != "points"} | {"ratio": ratio}
