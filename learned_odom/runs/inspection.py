"""What a recording holds, as `doctor` reports it."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.geometry.so3 import roll_pitch_yaw
from learned_odom.inference.plan import plan_of
from learned_odom.pipeline.odometry import Odometry
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.selection import fitted_config
from learned_odom.results.tables import Rows
from learned_odom.sensors.measurements import (
    NS_PER_S,
    ImuSample,
    Measurement,
    Scan,
    WheelSample,
    sensor_of,
)
from learned_odom.support.notes import Notes
from learned_odom.sync.scan_conditioning import in_range

# Enough motion for the clock and the extrinsics to show, and still a matter of seconds.
TRIAL_SCANS = 300
_NAMES = {"lidar": "LiDAR", "imu": "IMU", "camera": "Camera", "wheels": "Wheel"}


def inspect(recording: Recording, config: Config, notes: Notes) -> Rows:
    """Reads it all for rates and gaps, and tracks its start. Faults go to `notes`."""
    stamps: dict[str, list[int]] = defaultdict(list)
    firsts: dict[str, Measurement] = {}

    def watched() -> Iterator[Measurement]:
        for measurement in recording.measurements():
            # Further LiDARs would seem to be out of order.
            if isinstance(measurement, Scan) and measurement.mount and measurement.mount.lidar:
                yield measurement
                continue
            stamps[sensor_of(measurement)].append(measurement.stamp_ns)
            firsts.setdefault(sensor_of(measurement), measurement)
            yield measurement

    stream, tracked, config = watched(), [], fitted_config(recording, config, notes)
    lead, rig = plan_of(config).lead, recording.rig
    if lead in recording.sensors and rig.T_base_sensor(lead) is not None:
        usable = (m for m in stream if rig.T_base_imu is not None or not isinstance(m, ImuSample))
        tracked = list(islice(Odometry(config, rig, notes).run(usable), TRIAL_SCANS))
    for _ in stream:
        pass
    rows = [
        ("Recording", recording.name),
        *((f"Topic {n}", t) for n, t in sorted(recording.topics.items())),
    ]
    for sensor in (sensor for sensor in _NAMES if sensor in stamps):
        rows.append((_NAMES[sensor], _timing(sensor, np.array(stamps[sensor]), notes)))
        rows.append(("", _sample(firsts[sensor], config)))
        rows.append(("", _place(rig.T_base_sensor(sensor), recording.base_frame)))
    if "lidar" in stamps and "imu" in stamps:
        ahead = (np.median(stamps["imu"]) - np.median(stamps["lidar"])) / NS_PER_S
        rows.append(("Clocks", f"the IMU's median stamp is {ahead:+.2f} s from the LiDAR's"))
    rows += _imu_rows(notes)
    rows.append(("Truth", f"{len(recording.truth)} poses" if recording.truth else "none"))
    if tracked:
        healthy = sum(estimate.status in ("ok", "starting") for estimate in tracked)
        rows.append(
            ("Trial", f"{len(tracked)} {notes.unit}s tracked, {healthy} of them fully constrained")
        )
    return rows


def _imu_rows(notes: Notes) -> Rows:
    if notes.imu is None:
        return []
    offset, angle = notes.imu["time_offset_s"], notes.imu["extrinsic_error_deg"]
    unseen = "not shown by this motion"
    return [
        ("IMU clock offset", unseen if offset is None else f"{1000 * offset:+.0f} ms"),
        ("IMU rotation error", unseen if angle is None else f"{angle:.1f} degrees"),
    ]


def _timing(sensor: str, stamps: Array, notes: Notes) -> str:
    steps = np.diff(stamps) / NS_PER_S
    if not (steps > 0).any():
        return f"{len(stamps)} messages"
    usual = float(np.median(steps[steps > 0]))
    gaps = steps[steps > max(2.5 * usual, 0.05)]
    if len(gaps):
        notes.warn(
            f"{sensor} gaps",
            f"{_NAMES[sensor]} data have {len(gaps)} gaps, the longest of {gaps.max():.2f} s. "
            "Check the driver, and record with reliable QoS.",
        )
    late = np.sum(steps <= 0)
    return f"{len(stamps)} messages at {1 / usual:.1f} Hz, {len(gaps)} gaps, {late} out of order"


def _sample(measurement: Measurement, config: Config) -> str:
    if isinstance(measurement, Scan):
        times, timing = measurement.times, "no point times"
        if times is not None and len(times):
            timing = (
                f"point times from {np.fmin.reduce(times):+.3f} to {np.fmax.reduce(times):+.3f} s"
            )
        text = f"the first has {len(measurement.points)} points, with {timing}"
        # A 2D scanner has few points to spare, and indoors min_range may take many.
        usable = in_range(measurement, config).points
        if len(usable) and not usable[:, 2].any():
            text += f". It is 2D, and {len(usable)} points lie between min_range and max_range"
        return text
    if isinstance(measurement, ImuSample):
        force, rate = np.linalg.norm(
            [measurement.acceleration, measurement.angular_velocity], axis=1
        )
        return f"the first reads an acceleration of {force:.2f} and a rate of {rate:.3f}"
    if isinstance(measurement, WheelSample):
        return (
            f"the first reads {measurement.forward:.2f} m/s and {measurement.turn_rate:.3f} rad/s"
        )
    height, width = measurement.pixels.shape[:2]
    return f"{width} x {height} pixels, {'not ' * (measurement.intrinsics is None)}calibrated"


def _place(T_base_sensor: Array | None, base: str) -> str:
    if T_base_sensor is None:
        return "its place is unknown"
    position = " ".join(f"{value:.3f}" for value in T_base_sensor[:3, 3].round(3) + 0.0)
    angles = " ".join(f"{value:.4f}" for value in roll_pitch_yaw(T_base_sensor).round(4) + 0.0)
    return f"on {base or 'the base'} at {position} m, with roll, pitch and yaw {angles} rad"
