"""The motion between two images, by a camera and IMU network."""

from typing import Protocol

import numpy as np

from learned_odom.arrays import Array
from learned_odom.features.step_ratio import StepRatios
from learned_odom.inference.metadata import Preprocessing
from learned_odom.inference.motion import LearnedMotion, regressed_motion
from learned_odom.inference.session import Session


class CameraMotionModel(Protocol):
    preprocessing: Preprocessing

    def restart(self) -> None: ...

    def infer(self, inputs: dict[str, Array]) -> LearnedMotion:
        """From `camera_feed`, for each pair in turn."""


class WindowedNetwork:
    """Keeps the latents of the last pairs, and the head's state. `outputs` are the last step's."""

    def __init__(self, session: Session) -> None:
        self._session, self.preprocessing = session, session.metadata.preprocessing
        self.outputs: dict[str, Array] = {}
        self.restart()

    def restart(self) -> None:
        self._memory, self._state = (
            np.zeros(self._session.input_shapes[n]) for n in ("memory", "state")
        )
        self._steps, self._ratios = 0, StepRatios()

    def infer(self, inputs: dict[str, Array]) -> LearnedMotion:
        window = len(self._memory)
        memory = self._memory if self._steps < window else np.roll(self._memory, -1, axis=0)
        place = np.arange(window) == min(self._steps, window - 1)
        self.outputs = self._session.run(
            self._ratios.linked(inputs) | {"memory": memory, "place": place, "state": self._state}
        )
        self._memory, self._state = self.outputs["next_memory"], self.outputs["next_state"]
        self._steps += 1
        return regressed_motion(self.outputs)


class PairNetwork:
    """It sees one pair at a time."""

    def __init__(self, session: Session) -> None:
        self._session, self.preprocessing = session, session.metadata.preprocessing

    def restart(self) -> None:
        """It remembers nothing."""

    def infer(self, inputs: dict[str, Array]) -> LearnedMotion:
        return regressed_motion(self._session.run(inputs))


def camera_model(session: Session) -> CameraMotionModel:
    return WindowedNetwork(session) if "memory" in session.input_shapes else PairNetwork(session)
