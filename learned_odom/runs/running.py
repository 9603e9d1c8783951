"""Running the odometry over a recording, into a result folder."""

from collections.abc import Callable
from pathlib import Path
from threading import Timer

from learned_odom.config import Config
from learned_odom.inference.plan import plan_of
from learned_odom.localisation.localiser import Localiser
from learned_odom.localisation.scans import TrackedScan
from learned_odom.pipeline.pipeline import Pipeline
from learned_odom.pipeline.result import StepResult
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.selection import fitted_config, sensors_to_read
from learned_odom.results.matching import Poses
from learned_odom.results.result_folder import ResultFolder
from learned_odom.runs.closing import Outcome, close_run
from learned_odom.sensors.measurements import Rig
from learned_odom.support.errors import ConfigError, LearnedOdomError
from learned_odom.support.notes import Notes, logger

_PATIENCE_S = 5.0


def _warm_pipeline(config: Config, notes: Notes, rig: Rig) -> Pipeline:
    """A long silence before the first pose would look like a hang."""
    text = "Compiling. Only the first start does this, for about half a minute."
    notice = Timer(_PATIENCE_S, logger.info, [text])
    notice.start()
    try:
        return Pipeline(config, notes, rig)
    finally:
        notice.cancel()


def run_recording(
    recording: Recording,
    config: Config,
    notes: Notes,
    out: Path,
    truth: Poses | None = None,
    on_step: Callable[[StepResult], object] = lambda _: None,
    with_map: bool = False,
) -> Outcome:
    """Whatever stops the run, the poses so far are kept."""
    config = fitted_config(recording, config, notes)
    plan = plan_of(config)
    if with_map and plan.lead != "lidar":
        raise ConfigError(
            f"The model '{config.model}' uses no LiDAR, so it makes no map. Leave out "
            "--save-map, or choose a LiDAR model."
        )
    sensors = sensors_to_read(recording, config, plan, notes)
    truth = recording.truth if truth is None else truth
    localiser = Localiser.of(config)
    prior = localiser.prior if localiser else None
    with ResultFolder(out, config, recording.T_base_kitti, with_map, prior) as results:
        pipeline = _warm_pipeline(config, notes, recording.rig)
        stopped: BaseException | None = None
        try:
            for result in pipeline.run(recording.measurements(sensors)):
                results.add(result.estimate, result.observation)
                if localiser and result.has_scan:
                    results.add_placement(localiser.add(TrackedScan.of(result)))
                on_step(result)
        except (KeyboardInterrupt, LearnedOdomError, MemoryError) as error:
            stopped = error
        return close_run(
            results,
            recording.name,
            config,
            pipeline.provider,
            notes,
            truth,
            stopped,
            recording.kitti_stamps_ns,
        )
