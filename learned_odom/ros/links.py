"""Groups between processes, as standard messages that share one exact stamp.

These topics are private to the nodes. `numbers` is a table of seven columns: two rows about the
sweep, then a row for each IMU sample, which begins with its nanoseconds from the stamp. `lens`
lists the rest of the `image`, and holds one number if there is none. `situation`
lists that of the group. `vertices` holds for each pixel its vertex, time, normal and flatness,
and `signal` is the IMU signal image.
"""

import time
from dataclasses import replace
from functools import partial
from typing import Any, Generic

import numpy as np
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import Image, PointCloud2

from learned_odom.arrays import Array
from learned_odom.features.prepared import PreparedGroup
from learned_odom.features.projection import Projection
from learned_odom.features.range_image import RangeImage
from learned_odom.geometry.so3 import so3_exp, so3_log
from learned_odom.inference.plan import Plan
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, cloud_message, matrix_message, matrix_of
from learned_odom.ros.joining import Joiner
from learned_odom.ros.queues import Load, QueuedGroup, Sink
from learned_odom.sensors import messages
from learned_odom.sensors.images import decode_pixels
from learned_odom.sensors.measurements import (
    CalibratedImage,
    CameraImage,
    ImuWindow,
    MeasurementGroup,
    Odometer,
    Scan,
    Situation,
    calibrated,
)
from learned_odom.sync.warm_up import warm_up_groups

_KINDS = {"points": PointCloud2, "scan": PointCloud2, "extrinsics": TransformStamped}
_DEPTH = 10
_NO_POINTS = np.zeros((0, 3))


def parts_of(link: str, plan: Plan) -> list[str]:
    """The topics of the `synced` or the `prepared` link."""
    parts = ["numbers", "situation", "extrinsics"] + ["image", "lens"] * ("camera" in plan.sensors)
    parts += ["depth"] * ("depth" in plan.sensors)
    if plan.lead == "lidar":
        parts += ["points"] + ["vertices", "signal", "scan"] * (link == "prepared")
    return parts


def _wall_clock_lead_s() -> float:
    """Over the monotonic clock, which two computers do not share."""
    return time.time() - time.monotonic()


def _encode_image(image: CalibratedImage | None, stamp_ns: int, frame: str) -> dict[str, Any]:
    pixels, lens = np.zeros((1, 1), np.uint8), np.zeros(1)
    depth = np.zeros((1, 1), np.float32) if image is None or image.depth is None else image.depth
    if image is not None:
        parts = (image.intrinsics, image.T_sensor_camera, image.ground, image.distortion)
        pixels = image.pixels
        lens = np.concatenate(
            [[image.stamp_ns - stamp_ns], *(np.asarray(part).ravel() for part in parts)]
        )
    return {
        "image": MAKER.image(stamp_ns, frame, pixels),
        "depth": matrix_message(stamp_ns, frame, depth[..., None]),
        "lens": matrix_message(stamp_ns, frame, lens[None, :, None]),
    }


def _decode_image(parts: dict[str, Any], stamp_ns: int) -> CalibratedImage | None:
    if "lens" not in parts or parts["lens"].width == 1:
        return None
    delay, intrinsics, extrinsics, ground, distortion = np.split(
        matrix_of(parts["lens"]).reshape(-1), [1, 10, 26, 29]
    )
    raw = CameraImage(
        stamp_ns + int(delay[0]),
        decode_pixels(parts["image"]),
        intrinsics.reshape(3, 3),
        tuple(distortion.tolist()),
        matrix_of(parts["depth"])[..., 0]
        if "depth" in parts and parts["depth"].width > 1
        else None,
    )
    return calibrated(raw, extrinsics.reshape(4, 4), ground)


def _encode_scan(scan: Scan, frame: str) -> PointCloud2:
    extras = {"time": scan.times, "intensity": scan.intensities}
    given = {name: values for name, values in extras.items() if values is not None}
    return cloud_message(scan.stamp_ns, frame, scan.points, **given)


def _decode_scan(message: PointCloud2) -> Scan:
    records = messages.cloud_records(message).reshape(-1)
    names, points = records.dtype.names or (), np.column_stack([records[axis] for axis in "xyz"])
    times, intensities = (records[n].copy() if n in names else None for n in ("time", "intensity"))
    return Scan(messages.stamp_ns_of(message), points, times, intensities)


def _encode_situation(situation: Situation) -> Array:
    """A pose that is absent is all zeros."""
    absent = np.zeros((4, 4))
    stretch, *poses = vars(situation.odometer or Odometer(0, absent, absent)).values()
    poses.append(absent if situation.T_base_lead is None else situation.T_base_lead)
    return np.append([situation.lap, situation.is_moved, stretch, situation.centring_s], poses)


def _decode_situation(values: Array) -> Situation:
    counted, T_wheels_lead, T_base_lead = values[4:].reshape(3, 4, 4)
    odometer = Odometer(int(values[2]), counted, T_wheels_lead) if counted.any() else None
    lead = T_base_lead if T_base_lead.any() else None
    return Situation(int(values[0]), bool(values[1]), lead, odometer, float(values[3]))


def encode(queued: QueuedGroup[Any]) -> dict[str, Any]:
    group, frame, stamp_ns = queued.group, queued.lead_frame, queued.group.stamp_ns
    parts, table = _encode_image(group.image, stamp_ns, frame), np.zeros((2, 7))
    table[0, :2] = (
        stamp_ns - (stamp_ns if group.previous_stamp_ns is None else group.previous_stamp_ns),
        queued.sent_s + _wall_clock_lead_s(),
    )
    table[0, 5] = group.guessed_sweep_s
    if group.imu is not None:
        table[0, 2:5] = group.imu.position
        axes = np.pad(so3_log(group.imu.axes), (0, 4))
        samples = np.column_stack([group.imu.stamps_ns - stamp_ns, group.imu.readings])
        table = np.vstack([table, axes, samples])
    # An image that stands in for a scan leaves the scan's parts empty.
    parts["points"] = parts["scan"] = _encode_scan(group.scan or Scan(stamp_ns, _NO_POINTS), frame)
    parts["vertices"] = parts["signal"] = matrix_message(stamp_ns, frame, np.zeros((1, 1, 1)))
    if isinstance(group, PreparedGroup):
        thinned = Scan(stamp_ns, group.points, group.times)
        parts["points"] = _encode_scan(thinned, frame)
        image, signal = group.range_image, group.imu_image
        table[1, :5] = group.cell, *image.grid[:4]
        maps = np.dstack([image.vertices, image.times, image.shapes.reshape(*image.times.shape, 4)])
        parts["vertices"] = matrix_message(stamp_ns, frame, maps)
        assert signal is not None
        parts["signal"] = matrix_message(stamp_ns, frame, signal.transpose(1, 2, 0))
    return parts | {
        "numbers": matrix_message(stamp_ns, frame, table[..., None]),
        "situation": matrix_message(
            stamp_ns, frame, _encode_situation(group.situation)[None, :, None]
        ),
        "extrinsics": MAKER.transform(stamp_ns, queued.base_frame, frame, queued.T_base_lead),
    }


def decode(parts: dict[str, Any]) -> QueuedGroup[Any]:
    stamp_ns, extrinsics = messages.stamp_ns_of(parts["numbers"]), parts["extrinsics"]
    about, rows = np.split(matrix_of(parts["numbers"])[..., 0], [2])
    imu = None
    if len(rows):
        stamps_ns, axes = stamp_ns + rows[1:, 0].astype(np.int64), so3_exp(rows[0, :3].copy())
        imu = ImuWindow(stamps_ns, rows[1:, 1:].copy(), about[0, 2:5], axes)
    previous_ns = stamp_ns - int(about[0, 0]) if about[0, 0] else None
    image = _decode_image(parts, stamp_ns)
    group: Any = MeasurementGroup(None, imu, previous_ns, image)
    if "points" in parts and parts["points"].width:
        scan = _decode_scan(parts["points"])
        group = MeasurementGroup(scan, imu, previous_ns, image, float(about[0, 5]))
    if "vertices" in parts and group.scan:
        group = _as_prepared(group, about[1], matrix_of(parts["vertices"]))
        signal = matrix_of(parts["signal"]).transpose(2, 0, 1).copy()
        group = replace(group, scan=_decode_scan(parts["scan"]), imu_image=signal)
    T_base_lead = messages.decode_pose(
        extrinsics.transform.translation, extrinsics.transform.rotation
    )
    return QueuedGroup(
        replace(group, situation=_decode_situation(matrix_of(parts["situation"]).reshape(-1))),
        T_base_lead,
        extrinsics.header.frame_id,
        extrinsics.child_frame_id,
        min(float(about[0, 1]) - _wall_clock_lead_s(), time.monotonic()),
    )


def _as_prepared(group: MeasurementGroup, about: Array, pixels: Array) -> PreparedGroup:
    scan, (cell, left, top, column_angle, row_angle) = group.scan, about[:5].tolist()
    assert scan is not None and scan.times is not None
    grid = Projection(left, top, column_angle, row_angle, pixels.shape[0], pixels.shape[1])
    maps = pixels[..., :3], pixels[..., 3], pixels[..., 4:].reshape(-1, 4)
    vertices, times, shapes = (each.copy() for each in maps)
    range_image = RangeImage(scan.stamp_ns, grid, vertices, times, shapes)
    return PreparedGroup(
        scan.points, scan.times, cell, range_image.turned_by(group.imu), group.imu,
        group.previous_stamp_ns, group.image, group.guessed_sweep_s,
    )  # fmt: skip


class LinkPublisher(Generic[Load]):
    def __init__(self, node: OdometryNode, link: str, plan: Plan) -> None:
        self._publishers = {
            part: node.create_publisher(_KINDS.get(part, Image), f"{PREFIX}{link}/{part}", _DEPTH)
            for part in parts_of(link, plan)
        }
        # Loading a first kernel takes so long that the sensor's queue would overflow meanwhile.
        encode(QueuedGroup(warm_up_groups(plan.lead)[0], np.eye(4), "", "", 0.0))

    def is_ready(self) -> bool:
        return all(p.get_subscription_count() for p in self._publishers.values())

    def put(self, queued: QueuedGroup[Load]) -> None:
        parts = encode(queued)
        for part, publisher in self._publishers.items():
            publisher.publish(parts[part])


def subscribe_to_link(node: OdometryNode, link: str, plan: Plan, sink: Sink[Load]) -> None:
    """Subscribes once `sink` is ready, which tells the node before this one that all are."""
    names = parts_of(link, plan)

    def connect() -> None:
        if not sink.is_ready():
            return
        timer.cancel()
        joiner = Joiner(
            node, len(names), lambda *parts: sink.put(decode(dict(zip(names, parts, strict=True))))
        )
        for index, part in enumerate(names):
            receive = node.guarded(partial(joiner.add, index))
            node.create_subscription(
                _KINDS.get(part, Image), f"{PREFIX}{link}/{part}", receive, _DEPTH
            )

    timer: Any = node.every(0.05, connect)
