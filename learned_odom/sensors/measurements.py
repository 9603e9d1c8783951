"""What the sensors measure and where they sit. Stamps are integer nanoseconds, units are SI."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.trajectory import Trajectory

NS_PER_S = 1_000_000_000
STANDARD_GRAVITY = 9.80665
MAX_SWEEP_S = 2.0
MAX_POINTS = 10_000_000
SENSOR_NAMES = {
    "lidar": "LiDAR",
    "imu": "IMU",
    "camera": "camera",
    "depth": "depth camera",
    "wheels": "wheel odometry",
}


@dataclass(frozen=True)
class Mount:
    """Where a scan's LiDAR was, if not at the rig's `T_base_lidar`.

    `lidar` names a further one, and is empty for the rig's own. `poses` are T_base_lidar over the
    sweep, or one that holds. If the IMU is on a joint, they are relative to where the rig has the
    base, seen from the IMU, and `base` gives the true base in the same way.
    """

    lidar: str
    poses: Trajectory
    base: Trajectory | None = None


@dataclass(frozen=True)
class Scan:
    """One LiDAR sweep. `stamp_ns` may lie at its start, middle or end.

    `points` is (N, 3) in metres in the LiDAR frame. `times` is (N,) in seconds from `stamp_ns`:
    all zero for a scan that is already deskewed, and None where they are unknown.
    """

    stamp_ns: int
    points: Array
    times: Array | None = None
    intensities: Array | None = None
    mount: Mount | None = None

    @property
    def end_ns(self) -> int:
        """When the last point was measured, and no earlier than the stamp."""
        if self.times is None:
            return self.stamp_ns
        latest = float(np.fmax.reduce(self.times, initial=0.0))
        return self.stamp_ns + round(min(latest, MAX_SWEEP_S) * NS_PER_S)


@dataclass(frozen=True)
class ImuSample:
    """Specific force (m/s², +g upwards at rest) and angular velocity (rad/s) in the IMU frame."""

    stamp_ns: int
    acceleration: Array
    angular_velocity: Array


@dataclass(frozen=True)
class CameraImage:
    """Pixels (H, W) grey or (H, W, 3) RGB, uint8, with the 3x3 camera matrix where it is known.

    `distortion` is in OpenCV's order, and four values mean its fisheye model. `depth` (H, W) is an
    RGB-D camera's, in metres along the optical axis, and 0 where it has none.
    """

    stamp_ns: int
    pixels: Array
    intrinsics: Array | None = None
    distortion: tuple[float, ...] = ()
    depth: Array | None = None


@dataclass(frozen=True)
class WheelSample:
    """The speed forwards and to the left (m/s), and the rate of turn (rad/s), by the wheels."""

    stamp_ns: int
    forward: float
    left: float = 0.0
    turn_rate: float = 0.0


Measurement = Scan | ImuSample | CameraImage | WheelSample
_SENSORS = {Scan: "lidar", ImuSample: "imu", CameraImage: "camera", WheelSample: "wheels"}


def sensor_of(measurement: Measurement) -> str:
    return _SENSORS[type(measurement)]


@dataclass(frozen=True)
class Rig:
    """Where the sensors sit on the base. A sensor with no transform is not used.

    `camera_height` is above the ground (m), for a base whose z axis stays square to it.
    """

    T_base_lidar: Array = field(default_factory=lambda: np.eye(4))
    T_base_imu: Array | None = None
    T_base_camera: Array | None = None
    camera_height: float | None = None
    T_base_wheels: Array | None = None

    def T_base_sensor(self, sensor: str) -> Array | None:
        extrinsics: Array | None = getattr(self, f"T_base_{sensor.replace('depth', 'camera')}")
        return extrinsics


@dataclass(frozen=True)
class ImuWindow:
    """Consecutive IMU samples: stamps (M,) and readings (M, 6) as ax ay az wx wy wz.

    `position` is where the IMU sits in the frame along whose axes the readings are, and the
    columns of `axes` are its own axes in that frame.
    """

    stamps_ns: Array
    readings: Array
    position: Array = field(default_factory=lambda: np.zeros(3))
    axes: Array = field(default_factory=lambda: np.eye(3))

    @property
    def gyro_variance(self) -> float:
        """Of one reading's white noise, which shows in the third differences."""
        differences = np.diff(self.readings[:, 3:], 3, axis=0)
        return float(np.square(differences).mean() / 20) if len(differences) > 1 else 0.0

    def seconds_from(self, stamp_ns: int) -> Array:
        return (self.stamps_ns - stamp_ns) / NS_PER_S

    def seen_from(self, T_frame_imu: Array) -> "ImuWindow":
        """The IMU's own readings along the axes of another frame."""
        vectors = self.readings.reshape(-1, 3) @ T_frame_imu[:3, :3].T
        position, axes = T_frame_imu[:3, 3].copy(), T_frame_imu[:3, :3].copy()
        return ImuWindow(self.stamps_ns, vectors.reshape(-1, 6), position, axes)

    def resampled(self, stamp_ns: int, seconds: Array) -> Array:
        """Readings (K, 6) at times from a stamp. The first and last sample hold beyond the ends."""
        known = self.seconds_from(stamp_ns)
        return np.stack([np.interp(seconds, known, axis) for axis in self.readings.T], axis=1)


def joined(windows: Sequence[ImuWindow]) -> ImuWindow:
    """One window over all their spans, which may overlap."""
    stamps, firsts = np.unique(np.concatenate([w.stamps_ns for w in windows]), return_index=True)
    readings = np.concatenate([window.readings for window in windows])[firsts]
    return replace(windows[-1], stamps_ns=stamps, readings=readings)


@dataclass(frozen=True, kw_only=True)
class CalibratedImage(CameraImage):
    """An image with its intrinsics, placed on the sensor that leads: the LiDAR, or the camera.

    `ground` (3,) is the plane of the points p in the camera's frame with ground . p = 1, or zero.
    """

    intrinsics: Array
    T_sensor_camera: Array
    ground: Array


def calibrated(image: CameraImage, T_sensor_camera: Array, ground: Array) -> CalibratedImage:
    return CalibratedImage(**vars(image), T_sensor_camera=T_sensor_camera, ground=ground)


@dataclass(frozen=True)
class Odometer:
    """The `pose` that the wheels have counted up. Only two of one `stretch` can be compared."""

    stretch: int
    pose: Array
    T_wheels_lead: Array

    def motion_since(self, before: "Odometer | None") -> Array | None:
        """T_before_now of the sensor that leads, if the wheels counted all the while."""
        if before is None or before.stretch != self.stretch:
            return None
        return np.linalg.solve(before.pose @ before.T_wheels_lead, self.pose @ self.T_wheels_lead)


@dataclass(frozen=True)
class Situation:
    """What else holds at a group's stamp. None of it is lost if the group before is dropped.

    `lap` counts the times that a recording began again. `is_moved` says that the points were
    measured from another place than their frame's. `T_base_lead` is given if it is not the rig's.
    `centring_s` was added to the scan's stamp, to bring it to the middle of its point times.
    """

    lap: int = 0
    is_moved: bool = False
    T_base_lead: Array | None = None
    odometer: Odometer | None = None
    centring_s: float = 0.0


@dataclass(frozen=True)
class MeasurementGroup:
    """What one step takes: a scan with its image, or else an image alone.

    `imu` runs from the group before to this one's end, along the axes of the sensor that leads.
    `guessed_sweep_s` is how long a scan that came with no times is taken to last, and else 0.
    """

    scan: Scan | None
    imu: ImuWindow | None = None
    previous_stamp_ns: int | None = None
    image: CalibratedImage | None = None
    guessed_sweep_s: float = 0.0
    situation: Situation = field(default_factory=Situation)
    trusts_camera: bool = True

    @property
    def stamp_ns(self) -> int:
        lead = self.scan or self.image
        assert lead is not None
        return lead.stamp_ns

    def with_imu(self, imu: ImuWindow | None) -> "MeasurementGroup":
        return replace(self, imu=imu)
