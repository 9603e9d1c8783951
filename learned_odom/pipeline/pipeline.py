"""The one driver: measurements -> synchroniser -> preprocessing -> estimator -> results."""

import gc
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

from learned_odom.arrays import Array
from learned_odom.calibration.calibration import Calibration
from learned_odom.config import Config
from learned_odom.estimator.estimator import Estimator
from learned_odom.estimator.filter.prediction import propagate
from learned_odom.estimator.step import Level, Step
from learned_odom.estimator.visual.estimator import VisualEstimator
from learned_odom.features.prepared import Group, PreparedGroup, prepare, prepare_camera_group
from learned_odom.geometry.se3 import carried, inverse, se3_log
from learned_odom.inference.camera_motion import CameraMotionModel, camera_model
from learned_odom.inference.feeds import imu_image_since
from learned_odom.inference.metadata import Preprocessing
from learned_odom.inference.motion import MotionModel, motion_model
from learned_odom.inference.plan import make_plan
from learned_odom.inference.session import Session
from learned_odom.pipeline.chain import ImageChain
from learned_odom.pipeline.levelling import Levelling
from learned_odom.pipeline.result import StepResult
from learned_odom.pipeline.scan_chain import ScanChain
from learned_odom.sensors.measurements import NS_PER_S, Measurement, MeasurementGroup, Rig
from learned_odom.support.background import Background
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes
from learned_odom.sync.outages import MotionSamples
from learned_odom.sync.scan_order import MAX_GAP_NS
from learned_odom.sync.synchroniser import Synchroniser
from learned_odom.sync.warm_up import warm_up_groups

# The models, modes and plans whose kernels this process has loaded.
_WARM: set[str] = set()


def preprocess(
    group: MeasurementGroup,
    shapes: Preprocessing,
    config: Config,
    background: Background | None = None,
) -> Group:
    if group.scan is None:
        return prepare_camera_group(group, shapes.colour_shape)
    scan = prepare(group, shapes.shape, config.voxel_size, shapes.colour_shape, background)
    return replace(scan, imu_image=imu_image_since(scan.previous_stamp_ns, scan, shapes))


class Pipeline:
    """It is warm once made. `add`, `finish` and `run` take measurements through all stages.

    The nodes spread the stages over threads or processes, and so have no `rig` and call `step`.
    A `stand_in` or a `session` takes the place of the network that the config names.
    """

    def __init__(
        self,
        config: Config,
        notes: Notes,
        rig: Rig | None = None,
        stand_in: MotionModel | CameraMotionModel | None = None,
        session: Session | None = None,
    ) -> None:
        if session is None and config.mode != "geometric":
            # One thread is the map's, which takes in the last scan while the network runs.
            session = Session(config.model, config.device, max(config.threads - 1, 1), notes)
        self.plan = make_plan(config, session.metadata if session else None)
        self.config, notes.unit = self.plan.applied_to(config), self.plan.unit
        self.provider = session.provider if session else "none"
        has_lidar = self.plan.lead == "lidar"
        model = stand_in or (session and (motion_model if has_lidar else camera_model)(session))
        # OpenCV's threads would take the core of the map, or of the model.
        cv2.setNumThreads(1 if has_lidar or config.mode == "fused" else config.threads)
        self._blas = ThreadpoolController().select(user_api="blas")
        self._notes, self._synchronising_s = notes, 0.0
        self._background = Background(threaded=config.threads > 1)
        self._last: StepResult | None = None
        # The step before the last, until the calibration has learned from the two.
        self._unlearned: Step | None = None
        self._origins: deque[tuple[Array, Array]] = deque(maxlen=1)
        self._levelling: Levelling | None = None
        self._scans: Any = None
        self._images: Any = None
        if (kind := f"{session and session.metadata.model} {config.mode} {self.plan}") not in _WARM:
            self._warm_up(model)
            _WARM.add(kind)
        self._assemble(model, notes)
        self.mount(rig)

    def _warm_up(self, model: Any) -> None:
        self._assemble(model, Notes(None))
        takes_images = "camera" in self.plan.sensors and self.config.mode != "network"
        for lead in dict.fromkeys([self.plan.lead, *["camera"] * takes_images]):
            self.reset()
            for group in warm_up_groups(lead):
                self.step(preprocess(group, self.plan.preprocessing, self.config), np.eye(4))
                self.calibrate()
        # Both hold the warm-up's map, which is to go before the next is made.
        self._scans = self._last = None
        # Loading has made so many objects that a full collection is due, and would hold up a step.
        gc.collect()

    def _assemble(self, model: Any, notes: Notes) -> None:
        self._calibration = Calibration(self.config, notes, self._background)
        has_lidar, config = self.plan.lead == "lidar", self.config
        if config.mode != "network":
            self._scans = Estimator(config, model, self._background) if has_lidar else None
            self._images = VisualEstimator(config, None if has_lidar else model)
        elif has_lidar:
            self._scans = ScanChain(model)
        else:
            self._images = ImageChain(model, self._calibration, notes)

    def _estimator(self, group: Group) -> Any:
        return self._scans if isinstance(group, PreparedGroup) else self._images

    def mount(self, rig: Rig | None) -> None:
        """Begin again, on this rig."""
        extrinsics = np.eye(4) if rig is None else rig.T_base_sensor(self.plan.lead)
        if extrinsics is None:
            raise InputError(
                "The model needs a camera whose place is known. Publish its TF, set "
                "camera_pose, or give the rig a T_base_camera."
            )
        self._T_base_lead = extrinsics
        self.reset()
        self._synchroniser = Synchroniser(
            self.config, rig or Rig(), self._notes, lead=self.plan.lead
        )

    def reset(self, pose: Array | None = None, covariance: Array | None = None) -> None:
        """The next step finds the base at this pose, or at the origin. Any thread may ask."""
        self._origins.append(
            (
                np.eye(4) if pose is None else pose,
                np.zeros((6, 6)) if covariance is None else covariance,
            )
        )

    def add(self, measurement: Measurement) -> Iterator[StepResult]:
        started = time.perf_counter()
        groups = self._synchroniser.add(measurement)
        self._synchronising_s += time.perf_counter() - started
        return self._steps(groups)

    def finish(self) -> Iterator[StepResult]:
        yield from self._steps(self._synchroniser.finish())
        self.calibrate()

    def run(self, measurements: Iterable[Measurement]) -> Iterator[StepResult]:
        """Of a whole recording. Each step runs only when its result is asked for."""
        self._synchroniser.live = False
        for measurement in measurements:
            yield from self.add(measurement)
        yield from self.finish()

    def fresh_motion(self) -> MotionSamples | None:
        return self._synchroniser.fresh_motion()

    def _steps(self, groups: list[MeasurementGroup]) -> Iterator[StepResult]:
        for done, group in enumerate(groups):
            share = self._synchronising_s / (len(groups) - done + self._synchroniser.waiting)
            self._synchronising_s -= share
            started = time.perf_counter() - share
            prepared = preprocess(group, self.plan.preprocessing, self.config, self._background)
            yield self.step(prepared, self._T_base_lead, started)

    def step(
        self,
        group: Group,
        T_base_lead: Array,
        started_s: float | None = None,
        dead_reckoned: StepResult | None = None,
    ) -> StepResult:
        """`started_s` is by `time.perf_counter`.

        If the scan is not found in the map after a gap, it goes on from the `dead_reckoned` pose.
        """
        started_s = started_s or time.perf_counter()
        self.calibrate()
        last, situation = self._last, group.situation
        T_base_lead = T_base_lead if situation.T_base_lead is None else situation.T_base_lead
        if not self._origins and (last is None or situation.lap != last.group.situation.lap):
            self.reset()
        # The matrices are small, and BLAS's spinning threads would take the cores from the rest.
        with self._blas.limit(limits=1):
            if self._origins or last is None:
                result = self._start(group, T_base_lead)
            elif _is_gap(last.group, group):
                result = self._after_gap(last, group, dead_reckoned)
            else:
                result = self._next(last, group)
                if situation.T_base_lead is not None:
                    moved = se3_log(last.T_base_sensor @ inverse(T_base_lead))
                    result = replace(result, joint_twist=moved / last.seconds_to(group))
            result = replace(result, T_base_sensor=T_base_lead, is_planar=self.config.planar)
            result = self._levelling.levelled(result) if self._levelling else result
        self._last = replace(result, step_ms=1000 * (time.perf_counter() - started_s))
        return self._last

    def calibrate(self) -> None:
        """Learns from the last step. A node asks once it has published, and else the next step."""
        before, last, self._unlearned = self._unlearned, self._last, None
        if before is None or last is None:
            return
        with self._blas.limit(limits=1):
            step, changes = self._calibration.learn(before, last)
            if any(changes):
                step = self._estimator(step.group).recalibrated(step, *changes)
                self._last = replace(last, **vars(step) | {"T_base_sensor": last.T_base_sensor})

    def _start(self, group: Group, T_base_lead: Array) -> StepResult:
        pose, covariance = self._origins.pop()
        levels = self.config.level_odom and not self.config.planar
        self._levelling = Levelling(self._notes) if levels else None
        to_lead = carried(pose[:3, :3] @ T_base_lead[:3, 3])
        group = self._calibration.corrected(None, group)
        step = self._estimator(group).start(
            group, pose @ T_base_lead, to_lead @ covariance @ to_lead.T
        )
        return replace(self._result(None, step), is_origin=True)

    def _next(self, last: StepResult, group: Group) -> StepResult:
        # If a group was dropped on the way, its IMU samples went with it.
        is_next = group.previous_stamp_ns == last.group.stamp_ns
        group = self._calibration.corrected(last, group if is_next else group.with_imu(None))
        if isinstance(last.group, PreparedGroup) and not isinstance(group, PreparedGroup):
            self._notes.event("camera alone", "The scans are overdue. The camera carries the pose.")
            last = self._images.taken_over(last)
        return self._result(last, self._estimator(group).step(last, group))

    def _result(self, last: Step | None, step: Step) -> StepResult:
        """The calibration is to learn from a step that follows the `last` with no gap."""
        if last is None or step.health.level is Level.STARTING:
            self._calibration.restart(step.state.pose)
        else:
            self._unlearned = last
        is_lead = isinstance(step.group, PreparedGroup) == (self.plan.lead == "lidar")
        if step.health.level is Level.LOST and is_lead:
            text = f"Some {self.plan.unit}s did not fit. Their poses are predictions."
            self._calibration.notes.warn("lost", text)
        imu = self._calibration.imu
        return StepResult(**vars(step), imu=imu.findings, stamp_lead_ns=imu.stamp.lead_ns)

    def _after_gap(self, last: StepResult, group: Group, reckoned: StepResult | None) -> StepResult:
        pause = f"a gap of {last.seconds_to(group):.1f} s"
        if group.stamp_ns <= last.group.stamp_ns:
            # No one knows how long the driver was down.
            last, pause = _restamped(last, group.stamp_ns - MAX_GAP_NS), "the clock's restart"
        estimator, group = self._estimator(group), self._calibration.corrected(None, group)
        if estimator is self._estimator(last.group) or estimator is self._images:
            step = estimator.resume(last, group)
        elif placed := self._images.handed_back(last):
            step, pause, reckoned = estimator.resume(placed, group), "the outage", None
        else:
            step = estimator.start(group, last.state.pose, last.pose_covariance)
        if step.health.level is Level.STARTING:
            if reckoned and abs(reckoned.state.stamp_ns - group.stamp_ns) < NS_PER_S:
                # Both are guesses, and the robot has already been told this one.
                pose = propagate(reckoned.state, None, group.stamp_ns, np.zeros(0))[0].pose
                step = estimator.start(step.group, pose, reckoned.pose_covariance)
            source = "where the other sensors have carried it"
            if np.array_equal(step.state.pose, last.state.pose):
                source = "the last one, and the motion in that time is unknown"
            self._notes.event(
                "new start",
                f"The pose was not found again after {pause}. It goes on from {source}.",
            )
        return self._result(None, step)


def _restamped(result: StepResult, stamp_ns: int) -> StepResult:
    group = result.group
    if isinstance(group, PreparedGroup):
        group = replace(group, range_image=replace(group.range_image, stamp_ns=stamp_ns))
    elif group.image:
        group = replace(group, image=replace(group.image, stamp_ns=stamp_ns))
    return replace(result, group=group, state=replace(result.state, stamp_ns=stamp_ns))


def _is_gap(last: Group, group: Group) -> bool:
    """Whether the two cannot be compared. Images must be of one size, and scans need a scan."""
    if not 0 < group.stamp_ns - last.stamp_ns <= MAX_GAP_NS:
        return True
    if isinstance(last, PreparedGroup):
        return False
    return isinstance(group, PreparedGroup) or not (
        last.image and group.image and last.image.pixels.shape == group.image.pixels.shape
    )
