"""Parcels between processes, as standard messages that share one exact stamp.

These topics are private to the nodes. `numbers` is a table of seven columns: two rows about the
sweep, then a row for each IMU sample, which begins with its nanoseconds from the stamp. `lens`
lists the rest of the `photo`, and holds one number if there is none.
"""

from functools import partial
from typing import Any, Generic

import numpy as np
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import Image, PointCloud2

from learned_odom.arrays import Array
from learned_odom.features.prepared import PreparedSweep
from learned_odom.features.projection import Projection
from learned_odom.features.range_image import RangeImage
from learned_odom.inference.plan import Plan
from learned_odom.ros.base import PREFIX, OdometryNode
from learned_odom.ros.conversions import MAKER, cloud_message, matrix_message, matrix_of
from learned_odom.ros.joining import Joiner
from learned_odom.ros.parcels import Load, Parcel, Sink
from learned_odom.sensors import messages
from learned_odom.sensors.images import decode_pixels
from learned_odom.sensors.measurements import CameraImage, ImuWindow, Photo, Scan, Shot, Sweep
from learned_odom.sensors.rehearsal import rehearsal

_KINDS = {"points": PointCloud2, "mounting": TransformStamped}
_DEPTH = 10


def parts_of(link: str, plan: Plan) -> list[str]:
    """The topics of the `synced` or the `prepared` link."""
    parts = ["numbers", "mounting"] + ["photo", "lens"] * ("camera" in plan.sensors)
    parts += ["depth"] * ("depth" in plan.sensors)
    if plan.lead == "lidar":
        parts += ["points"] + ["vertices", "imu_image"] * (link == "prepared")
    return parts


def _encode_photo(photo: Photo | None, stamp_ns: int, frame: str) -> dict[str, Any]:
    pixels, lens = np.zeros((1, 1), np.uint8), np.zeros(1)
    depth = (
        np.zeros((1, 1), np.float32)
        if photo is None or photo.image.depth is None
        else photo.image.depth
    )
    if photo is not None:
        parts = (photo.intrinsics, photo.T_sensor_camera, photo.ground, photo.image.distortion)
        pixels = photo.image.pixels
        lens = np.concatenate(
            [[photo.stamp_ns - stamp_ns], *(np.asarray(part).ravel() for part in parts)]
        )
    return {
        "photo": MAKER.image(stamp_ns, frame, pixels),
        "depth": matrix_message(stamp_ns, frame, depth[..., None]),
        "lens": matrix_message(stamp_ns, frame, lens[None, :, None]),
    }


def _decode_photo(parts: dict[str, Any], stamp_ns: int) -> Photo | None:
    if "lens" not in parts or parts["lens"].width == 1:
        return None
    delay, intrinsics, mounting, ground, distortion = np.split(
        matrix_of(parts["lens"]).reshape(-1), [1, 10, 26, 29]
    )
    image = CameraImage(
        stamp_ns + int(delay[0]),
        decode_pixels(parts["photo"]),
        intrinsics.reshape(3, 3),
        tuple(distortion.tolist()),
        matrix_of(parts["depth"])[..., 0]
        if "depth" in parts and parts["depth"].width > 1
        else None,
    )
    return Photo(image, mounting.reshape(4, 4), ground)


def encode(parcel: Parcel[Any]) -> dict[str, Any]:
    sweep, frame, stamp_ns = parcel.sweep, parcel.lead_frame, parcel.sweep.stamp_ns
    parts, table = _encode_photo(sweep.photo, stamp_ns, frame), np.zeros((2, 7))
    table[0, :2] = (
        stamp_ns - (stamp_ns if sweep.previous_stamp_ns is None else sweep.previous_stamp_ns),
        parcel.received_s,
    )
    if sweep.imu is not None:
        table[0, 2:5] = sweep.imu.position
        table = np.vstack(
            [table, np.column_stack([sweep.imu.stamps_ns - stamp_ns, sweep.imu.readings])]
        )
    if not isinstance(sweep, Shot):
        scan = sweep.scan if isinstance(sweep, Sweep) else sweep
        parts["points"] = cloud_message(
            stamp_ns, frame, scan.points, **({} if scan.times is None else {"time": scan.times})
        )
    if isinstance(sweep, PreparedSweep):
        table[1, :5] = sweep.cell, *sweep.image.grid[:4]
        parts["vertices"] = matrix_message(
            stamp_ns, frame, np.dstack([sweep.image.vertices, sweep.image.times])
        )
        parts["imu_image"] = matrix_message(stamp_ns, frame, sweep.imu_image.transpose(1, 2, 0))
    return parts | {
        "numbers": matrix_message(stamp_ns, frame, table[..., None]),
        "mounting": MAKER.transform(stamp_ns, parcel.base_frame, frame, parcel.T_base_lead),
    }


def decode(parts: dict[str, Any]) -> Parcel[Any]:
    stamp_ns, mounting = messages.stamp_ns_of(parts["numbers"]), parts["mounting"]
    about, rows = np.split(matrix_of(parts["numbers"])[..., 0], [2])
    imu = (
        ImuWindow(stamp_ns + rows[:, 0].astype(np.int64), rows[:, 1:].copy(), about[0, 2:5])
        if len(rows)
        else None
    )
    previous_ns = stamp_ns - int(about[0, 0]) if about[0, 0] else None
    photo = _decode_photo(parts, stamp_ns)
    sweep: Any = photo and Shot(photo, imu, previous_ns)
    if "points" in parts:
        records = messages.cloud_records(parts["points"]).reshape(-1)
        times = records["time"].copy() if "time" in (records.dtype.names or ()) else None
        sweep = Sweep(
            Scan(stamp_ns, np.column_stack([records[axis] for axis in "xyz"]), times),
            imu,
            previous_ns,
            photo,
        )
    if "vertices" in parts:
        sweep = _as_prepared(
            sweep, about[1], matrix_of(parts["vertices"]), matrix_of(parts["imu_image"])
        )
    T_base_lead = messages.decode_pose(mounting.transform.translation, mounting.transform.rotation)
    return Parcel(
        sweep, T_base_lead, mounting.header.frame_id, mounting.child_frame_id, float(about[0, 1])
    )


def _as_prepared(sweep: Sweep, about: Array, pixels: Array, signal: Array) -> PreparedSweep:
    scan, (cell, left, top, column_angle, row_angle) = sweep.scan, about[:5].tolist()
    assert scan.times is not None
    grid = Projection(left, top, column_angle, row_angle, pixels.shape[0], pixels.shape[1])
    image = RangeImage(scan.stamp_ns, grid, pixels[..., :3].copy(), pixels[..., 3].copy(), None)
    return PreparedSweep(
        scan.points, scan.times, cell, image.turned_by(sweep.imu), sweep.imu,
        signal.transpose(2, 0, 1), sweep.previous_stamp_ns, sweep.photo,
    )  # fmt: skip


class LinkPublisher(Generic[Load]):
    def __init__(self, node: OdometryNode, link: str, plan: Plan) -> None:
        self._publishers = {
            part: node.create_publisher(_KINDS.get(part, Image), f"{PREFIX}{link}/{part}", _DEPTH)
            for part in parts_of(link, plan)
        }
        # Loading a first kernel takes so long that the sensor's queue would overflow meanwhile.
        encode(Parcel(rehearsal(plan.lead)[0], np.eye(4), "", "", 0.0))

    def is_ready(self) -> bool:
        return all(p.get_subscription_count() for p in self._publishers.values())

    def put(self, parcel: Parcel[Load]) -> None:
        parts = encode(parcel)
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
