"""Joining each scan with its IMU samples and its image, offline and in the nodes alike."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.se3 import inverse
from learned_odom.sensors.measurements import (
    NS_PER_S,
    SENSOR_NAMES,
    CameraImage,
    ImuSample,
    ImuWindow,
    Measurement,
    MeasurementGroup,
    Rig,
    Scan,
    Situation,
    WheelSample,
)
from learned_odom.support.notes import Notes
from learned_odom.sync.image_pairing import EncodedImage, RecentImages, fault_of, placed_image
from learned_odom.sync.imu_buffer import ImuBuffer
from learned_odom.sync.lidars import Lidars, PlacedScan
from learned_odom.sync.odometer import WheelCounter
from learned_odom.sync.outages import MotionSamples, OutageImages, OutageWatch
from learned_odom.sync.scan_conditioning import with_azimuth_times
from learned_odom.sync.scan_order import MAX_GAP_NS, ScanOrder

_MAX_WAITING = 50
_LEAST_STEP_NS = 20_000_000
_LIVE_PATIENCE_NS = 250_000_000
_RECORDED_PATIENCE_NS = 2 * NS_PER_S


class Synchroniser:
    """Takes measurements in any order of arrival, and gives groups in order of time.

    A scan waits until the IMU has passed its end. `live`, it does not wait for a silent IMU,
    nor for an image. If the `lead` is the camera, each image takes a scan's place, and else some do
    in an outage. The `rig`, and the `config`'s ranges and crop box, may be changed on the way.
    """

    def __init__(
        self, config: Config, rig: Rig, notes: Notes, live: bool = True, lead: str = "lidar"
    ) -> None:
        self.config, self.rig, self.live = config, rig, live
        self._notes, self._lead = notes, lead
        self._lap, self._expects_loop = 0, False
        self._lidars, self._wheels = Lidars(notes), WheelCounter(notes)
        self._order: ScanOrder[Scan | CameraImage] = ScanOrder(notes)
        self._imu, self.images = ImuBuffer(config, notes), RecentImages(notes)
        self._outages, self._outage_images = OutageWatch(config.max_latency), OutageImages()
        self._situation, self._bridged_ns = Situation(), 0
        # Each with its end, and with the length of its sweep if that is a guess.
        self._waiting: deque[tuple[Scan | CameraImage, int, float, Situation]] = deque()
        self._previous_ns: int | None = None
        self._admitted_ns: int | None = None
        self._intervals: deque[int] = deque(maxlen=9)
        self._imu_received = 0
        self._imu_used = False
        self._groups_without_imu = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def expect_loop(self) -> None:
        """A simulation has begun again, though its scans may not repeat."""
        self._expects_loop = True

    def fresh_motion(self) -> MotionSamples | None:
        """The samples since the last call, while they are needed to carry the pose forward."""
        if not (self.config.extrapolates or self._outages.is_recent):
            return None
        imu, wheels = self._imu.fresh() if self._expects_imu else None, self._wheels.fresh()
        if imu is not None:
            imu = imu.seen_from(self._T_lead_base @ self.rig.T_base_imu)
        return MotionSamples(imu, wheels, self._outages.is_outage) if imu or wheels else None

    def add(self, measurement: Measurement) -> list[MeasurementGroup]:
        if isinstance(measurement, ImuSample):
            self._imu.add(measurement)
            self._outages.add_sample("imu", measurement.stamp_ns)
        elif isinstance(measurement, CameraImage):
            self.add_image(measurement)
        elif isinstance(measurement, WheelSample):
            self._wheels.add(measurement)
            self._outages.add_sample("wheels", measurement.stamp_ns)
        elif self._lead == "lidar":
            self._admit(self._lidars.add(measurement, self.config, self.rig.T_base_lidar))
        return self.due()

    def due(self) -> list[MeasurementGroup]:
        groups = []
        while self._waiting and self._is_due(*self._waiting[0][:2]):
            groups.append(self._release())
        return groups

    def groups(self, measurements: Iterable[Measurement]) -> Iterator[MeasurementGroup]:
        """Of a whole recording."""
        for measurement in measurements:
            yield from self.add(measurement)
        yield from self.finish()

    def release_waiting(self) -> list[MeasurementGroup]:
        """Stop waiting for the IMU."""
        return [self._release() for _ in range(len(self._waiting))]

    def finish(self) -> list[MeasurementGroup]:
        self._admit(self._lidars.finish(self.config, self.rig.T_base_lidar))
        self._enqueue(self._order.finish())
        groups = self.release_waiting()
        if self._expects_imu and not self._imu_used and self._previous_ns is not None:
            self._explain_missing_imu(self._previous_ns)
        return groups

    @property
    def _expects_imu(self) -> bool:
        return self.rig.T_base_imu is not None and self.config.uses("imu")

    @property
    def _expects_images(self) -> bool:
        return self.rig.T_base_camera is not None and self.config.uses("camera")

    @property
    def _T_lead_base(self) -> Array:
        extrinsics = self.rig.T_base_sensor(self._lead)
        assert extrinsics is not None
        return inverse(extrinsics)

    def _admit(self, scans: Sequence[Scan]) -> None:
        for scan in scans:
            self._enqueue(self._order.admit(scan))

    def add_image(self, image: CameraImage | EncodedImage) -> None:
        if self._lead == "lidar":
            if self.config.uses("camera"):
                self.images.add(image)
                self._bridge(image)
            return
        assert isinstance(image, CameraImage)
        if fault := fault_of(image):
            self._notes.skip_scan("not usable", fault)
        else:
            self._enqueue(self._order.admit(image))

    def _bridge(self, held: CameraImage | EncodedImage) -> None:
        is_taken = self._expects_images and self.config.mode != "network"
        is_taken = is_taken and self._outage_images.takes(held.stamp_ns)
        if is_taken and (image := self.images.usable(held)):
            self._waiting.append((image, image.stamp_ns, 0.0, self._situation))

    def _ends_bridge(self, scan: Scan, period_ns: int | None) -> bool:
        """Whether the scan is still of use. It displaces the images that wait with later stamps."""
        self._outage_images.add_scan(scan.stamp_ns, period_ns)
        while self._waiting and isinstance(last := self._waiting[-1][0], CameraImage):
            if last.stamp_ns < scan.stamp_ns - _LEAST_STEP_NS:
                break
            self._waiting.pop()
        if -_LEAST_STEP_NS < self._bridged_ns - scan.stamp_ns < MAX_GAP_NS and self._bridged_ns:
            self._notes.skip_scan("the camera had already carried the pose past it")
            return False
        self._bridged_ns = 0
        return True

    def _enqueue(self, scans: list[Scan | CameraImage]) -> None:
        for scan in scans:
            interval = scan.stamp_ns - (self._admitted_ns or scan.stamp_ns)
            if interval > 0:
                self._intervals.append(interval)
            if not 0 <= interval <= MAX_GAP_NS:
                self._intervals.clear()
            elif len(self._intervals) > 3 and interval > max(
                NS_PER_S // 2, 4 * min(self._intervals)
            ):
                text = f"No {self._notes.unit}s came for {interval / NS_PER_S:.1f} s."
                self._notes.event("scan gap", text)
            self._admitted_ns, ordered = scan.stamp_ns, sorted(self._intervals)
            usual = ordered[len(ordered) // 3] if ordered else None
            self._outages.add_scan(usual)
            if self._order.is_repeat(scan) or (self._expects_loop and interval < 0):
                self._lap, self._expects_loop = self._lap + 1, False
                self._order.forget(scan)
                text = "The data begin again, as in a looped bag. The odometry was reset."
                self._notes.event("loop", text)
            if isinstance(scan, CameraImage):
                self._waiting.append((scan, scan.stamp_ns, 0.0, Situation(self._lap)))
                continue
            assert isinstance(scan, PlacedScan)
            if not self._ends_bridge(scan, usual):
                continue
            situation = Situation(self._lap, scan.is_moved, scan.T_base_lead, None, scan.centring_s)
            self._situation, sweep_s = situation, 0.0
            if scan.times is None:
                scan, sweep_s = with_azimuth_times(scan, usual, self.config, self._notes)
            end_ns = max(scan.end_ns, scan.stamp_ns + round(sweep_s / 2 * NS_PER_S))
            self._waiting.append((scan, end_ns, sweep_s, situation))

    def _is_due(self, scan: Scan | CameraImage, end_ns: int) -> bool:
        if self._lead == "lidar" and self._expects_images and not self.live:
            newest = self._waiting[-1][0]
            if isinstance(scan, Scan):
                if len(self._waiting) < 3 and self.images.are_behind(scan.stamp_ns):
                    return False
            elif isinstance(newest, CameraImage):
                # The scans may only be late.
                return newest.stamp_ns - scan.stamp_ns > _RECORDED_PATIENCE_NS
        if not self._expects_imu or len(self._waiting) > _MAX_WAITING:
            return True
        latest_ns = self._imu.latest_ns
        # One sample far ahead is more likely an odd stamp than the end of the wait.
        if self._imu.reaches(end_ns) and (latest_ns or 0) < end_ns + MAX_GAP_NS:
            return True
        patience = _LIVE_PATIENCE_NS if self.live else _RECORDED_PATIENCE_NS
        if self.live and self._groups_without_imu and abs((latest_ns or 0) - end_ns) > patience:
            return True
        return not 0 <= self._waiting[-1][0].stamp_ns - scan.stamp_ns <= patience

    def _release(self) -> MeasurementGroup:
        scan, end_ns, sweep_s, situation = self._waiting.popleft()
        start_ns = scan.stamp_ns if self._previous_ns is None else self._previous_ns
        previous_ns = start_ns if 0 < scan.stamp_ns - start_ns <= MAX_GAP_NS else None
        self._previous_ns = scan.stamp_ns
        imu = self._imu_window(start_ns, scan.stamp_ns, end_ns)
        raw = self.images.nearest(scan.stamp_ns) if isinstance(scan, Scan) else scan
        image = None if raw is None else placed_image(raw, self.rig, self._lead, self.config)
        lidar = scan if isinstance(scan, Scan) else None
        if lidar is None and self._lead == "lidar":
            self._bridged_ns = scan.stamp_ns
        if self.rig.T_base_wheels is not None and self.config.uses("wheels"):
            T_base_lead = situation.T_base_lead
            if T_base_lead is None:
                T_base_lead = self.rig.T_base_sensor(self._lead)
            odometer = self._wheels.odometer(
                scan.stamp_ns, inverse(self.rig.T_base_wheels) @ T_base_lead
            )
            situation = replace(situation, odometer=odometer)
        return MeasurementGroup(lidar, imu, previous_ns, image, sweep_s, situation)

    def _imu_window(self, start_ns: int, stamp_ns: int, end_ns: int) -> ImuWindow | None:
        if self.rig.T_base_imu is None or not self._expects_imu:
            return None
        self._imu.up = self.rig.T_base_imu[2, :3]
        window = self._imu.window(min(start_ns, stamp_ns), end_ns)
        if window is None and stamp_ns - start_ns > MAX_GAP_NS:
            window = self._imu.window(stamp_ns, end_ns)
        self._imu.forget_before(stamp_ns)
        self._groups_without_imu = (self._groups_without_imu + 1) * (window is None)
        if self._groups_without_imu == 3:
            self._imu_received = self._imu.received
        elif self._groups_without_imu == 6:
            self._explain_missing_imu(stamp_ns)
        if window is None:
            return None
        self._imu_used = True
        return window.seen_from(self._T_lead_base @ self.rig.T_base_imu)

    def _explain_missing_imu(self, stamp_ns: int) -> None:
        newest_scan_ns = self._waiting[-1][0].stamp_ns if self._waiting else stamp_ns
        behind = (newest_scan_ns - (self._imu.latest_ns or 0)) / NS_PER_S
        lead = SENSOR_NAMES[self._lead]
        arriving = self._imu.received > self._imu_received
        if self._imu.received and abs(behind) > 0.3 and (arriving or not self._imu_used):
            self._notes.warn(
                "imu clock",
                f"The IMU's clock is {abs(behind):.1f} s {'behind' if behind > 0 else 'ahead of'} "
                f"the {lead}'s, so the IMU is left out. Put both on one clock, "
                "or set imu_time_offset.",
            )
        elif not self._imu.screen.is_faulty:
            self._notes.event("imu gap", f"The IMU has a gap. The {lead} goes on alone meanwhile.")
