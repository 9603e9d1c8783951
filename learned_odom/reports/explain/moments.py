"""One step of a network as `explain` sees it, and what each model's pictures must provide."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.estimator.step import Level
from learned_odom.features.prepared import PreparedGroup
from learned_odom.inference.metadata import ModelMetadata
from learned_odom.inference.viewing import ViewingSession
from learned_odom.pipeline.estimate import Estimate
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.selection import sensors_to_read
from learned_odom.reports.pages.figures import Plate
from learned_odom.sensors.measurements import MeasurementGroup
from learned_odom.support.errors import ConfigError
from learned_odom.support.notes import Notes

Series = dict[str, Array]


@dataclass(frozen=True)
class Moment:
    """`arrays` are the inputs, outputs and views of the network's last run in this step."""

    frame: int
    estimate: Estimate
    group: PreparedGroup | MeasurementGroup
    arrays: dict[str, Array]

    @property
    def motion(self) -> dict[str, Array]:
        """The `speed` (m/s) and the `turning` (°/s)."""
        speed, turning = np.linalg.norm(self.estimate.twist.reshape(2, 3), axis=1)
        return {"speed": speed, "turning": np.degrees(turning)}

    def layers(self, view: str) -> dict[int, Array]:
        """The arrays that are named `view` and a number, by that number."""
        ends = {name.removeprefix(view): name for name in self.arrays if name.startswith(view)}
        return {int(end): self.arrays[name] for end, name in ends.items() if end.isdecimal()}


def moments_of(
    recording: Recording, config: Config, session: ViewingSession, notes: Notes
) -> Iterator[Moment]:
    """Of the steps that ran the network."""
    pipeline = Pipeline(config, notes, session=session)
    measurements = recording.measurements(sensors_to_read(recording, config, pipeline.plan, notes))
    pipeline.mount(recording.rig)
    for frame, result in enumerate(pipeline.run(measurements)):
        is_lead = result.has_scan == (pipeline.plan.lead == "lidar")
        if is_lead and result.health.level is not Level.STARTING:
            yield Moment(frame, result.estimate, result.group, session.last)


def stacked(rows: Iterable[dict[str, Array]]) -> Series:
    listed = list(rows)
    return {name: np.array([row[name] for row in listed]) for name in listed[0]} if listed else {}


class Explainer:
    """`replay` streams the recording again, under some degradations."""

    def __init__(
        self,
        metadata: ModelMetadata,
        query: int | None,
        replay: Callable[[dict[str, float]], Iterator[Moment]],
    ) -> None:
        self.metadata, self.query, self.replay = metadata, query, replay
        if query is not None and query >= (count := self.query_count):
            raise ConfigError(
                f"This model has the queries 0 to {count - 1}. Lower --query."
                if count
                else "This model has no queries to choose from. Leave out --query."
            )

    @property
    def query_count(self) -> int:
        return 0

    def measure(self, moment: Moment) -> dict[str, Array]:
        """A few numbers to keep of each step."""
        raise NotImplementedError

    def of_frame(self, moment: Moment) -> Iterator[Plate]:
        raise NotImplementedError

    def of_recording(self, series: Series) -> Iterator[Plate]:
        """From what `measure` gave, with each step's `seconds`, `speed` and `turning`."""
        raise NotImplementedError
