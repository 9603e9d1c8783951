"""The network's solve with no network: the baseline that says what learning adds to it."""

import numpy as np

from learned_odom import Config
from learned_odom.arrays import Array
from learned_odom.features import camera_inputs as layout
from learned_odom.features.warp import Guess
from learned_odom.inference.feeds import ScanFeed
from learned_odom.inference.metadata import Preprocessing
from learned_odom.inference.motion import LearnedMotion, WarpingModel, regressed_motion
from learned_odom.inference.plan import plan_of
from learned_odom.models.dvlo.feed import DvloFeed
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.support.notes import Notes

# The narrowest kernel width (m), and the power to which the flatness of both normals is raised.
GRID = [(width, power) for width in (0.05, 0.15, 0.3) for power in (0, 1)]
_PIXEL_SHARE, _ALONG_SHARE = 0.05, 0.1


class FixedWeights(WarpingModel):
    """A Geman-McClure kernel that narrows with the guess's sigma, as the network's weights may."""

    def __init__(self, width: float, flatness_power: int, preprocessing: Preprocessing) -> None:
        has_tracks = preprocessing.image_rows and not preprocessing.rgbd
        super().__init__((DvloFeed if has_tracks else ScanFeed)(preprocessing))
        self._width, self._power = width, flatness_power

    def weigh(self, feed: dict[str, Array], guess: Guess) -> dict[str, Array]:
        width = self._width + guess.translation_sigma + 10 * guess.rotation_sigma
        residuals, flatness = feed["residuals"], (feed["normal"][4] * feed["normal"][9]).reshape(-1)
        # After each pixel's two residuals come DVLO's tracks.
        shares = np.ones(len(residuals))
        shares[: 2 * len(flatness)] = np.append(
            flatness**self._power, _ALONG_SHARE * (flatness == 0)
        )
        weight = _PIXEL_SHARE * shares / (width * (1 + (residuals / width) ** 2)) ** 2
        return {"weight": weight, "pose": np.zeros(6), "log_variance": np.zeros(12)}


class FixedGains:
    """The camera models' front end alone: its classical fit, and a weighted median of distances."""

    def __init__(self, preprocessing: Preprocessing) -> None:
        self.preprocessing = preprocessing

    def restart(self) -> None:
        """It remembers nothing."""

    def infer(self, inputs: dict[str, Array]) -> LearnedMotion:
        measured = inputs["measured"]
        shift = measured[layout.DIRECTION] * np.exp(measured[layout.CONSENSUS])
        return regressed_motion(
            {"pose": np.append(shift, measured[layout.FLOW_TURN]), "log_variance": np.zeros(6)}
        )


def track_with_fixed_weights(tape, model, width, flatness_power):
    """The estimates of `network` mode, with the model's network replaced."""
    config = Config(mode="network", model=model, device="cpu")
    plan = plan_of(config)
    stand_in = (
        FixedWeights(width, flatness_power, plan.preprocessing)
        if plan.lead == "lidar"
        else FixedGains(plan.preprocessing)
    )
    pipeline = Pipeline(config, Notes(None), tape.rig, stand_in)
    return [result.estimate for result in pipeline.run(tape.measurements())]
