"""A bag's messages as measurements."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from learned_odom.config import Config
from learned_odom.recordings.bags import gazebo_set
from learned_odom.recordings.bags.bag import Bag
from learned_odom.recordings.bags.transforms import BagMounts
from learned_odom.recordings.packets.clock import SensorClock
from learned_odom.sensors import messages, topics
from learned_odom.sensors.depth import DepthPairing, decode_depth
from learned_odom.sensors.header_clocks import HeaderClocks
from learned_odom.sensors.images import decode_image
from learned_odom.sensors.imu_halves import ImuHalves
from learned_odom.sensors.measurements import Measurement
from learned_odom.sensors.wheels import WheelDecoder
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

# Over a quarter of a second of the fastest IMU.
_MAX_FIRST_MESSAGES = 2000


def info_topic(bag: Bag, image_topic: str, config: Config) -> str | None:
    infos = [name for name, kind in bag.kinds.items() if kind == messages.CAMERA_INFO]
    wanted = topics.info_topic(image_topic, config).lstrip("/")
    found = [name for name in infos if name.lstrip("/") == wanted] or infos
    return found[0] if len(found) == 1 else None


def first_info(bag: Bag, image_topic: str, config: Config) -> Any | None:
    if topic := info_topic(bag, image_topic, config):
        return next(bag.messages(topic), None)
    if gazebo_set.is_gazebo_set(bag.topics) and (first := next(bag.messages(image_topic), None)):
        return gazebo_set.nominal_info(first.width, first.height)
    return None


def header_clocks(
    bag: Bag, chosen: dict[str, str], config: Config, notes: Notes, lidar_clock: SensorClock | None
) -> HeaderClocks:
    """They have seen each topic's first messages, so that those are stamped like the rest."""
    clocks = HeaderClocks(
        config, Notes(None), "time of recording", lidar_clock.shared if lidar_clock else None
    )
    for sensor, topic in chosen.items():
        for record, message in islice(bag.read([topic]), _MAX_FIRST_MESSAGES):
            with suppress(InputError):
                (clocks.scan if sensor == "lidar" else clocks.stamp_of)(
                    topic, message, record.time_ns
                )
            if clocks.is_settled(topic):
                break
    clocks.notes = notes
    return clocks


def measurements(
    bag: Bag,
    chosen: dict[str, str],
    further: list[str],
    wanted: frozenset[str],
    mounts: BagMounts,
    clocks: HeaderClocks,
    config: Config,
    notes: Notes,
) -> Iterator[Measurement]:
    """`chosen` maps sensors to their topics. `accel` is the half of an IMU that comes apart.

    `further` are the topics of the LiDARs beyond the first.
    """
    sensors = {t: s for s, t in chosen.items() if s.replace("accel", "imu") in wanted}
    sensors |= dict.fromkeys(further if "lidar" in wanted else (), "lidar")
    info = None
    if chosen.get("camera") in sensors:
        info = first_info(bag, chosen["camera"], config)
        # A region of interest may move from image to image.
        if topic := info_topic(bag, chosen["camera"], config):
            sensors[topic] = "info"
    depths = DepthPairing() if "depth" in sensors.values() else None
    halves = ImuHalves() if "accel" in chosen else None
    wheels = WheelDecoder()
    for record in bag.records(sensors):
        topic, sensor = record.topic, sensors[record.topic]
        try:
            message = record.message()
            if sensor == "lidar":
                scan, frame = (
                    clocks.scan(topic, message, record.time_ns),
                    messages.frame_of(message),
                )
                if placed := mounts.mounted(
                    scan, frame, topic * (topic in further), record.time_ns
                ):
                    yield placed
                continue
            if sensor == "wheels":
                yield wheels.sample(message, clocks.stamp_of(topic, message, record.time_ns))
                continue
            if sensor == "info":
                info = message
                continue
            clocks.restamp(topic, message, record.time_ns)
            if sensor in ("imu", "accel"):
                yield from halves.add(sensor, message) if halves else [messages.decode_imu(message)]
            elif depths is None:
                yield decode_image(message, info, notes, topic)
            elif sensor == "depth":
                yield from depths.add_depth(messages.stamp_ns_of(message), decode_depth(message))
            else:
                yield from depths.add_image(decode_image(message, info, notes, topic))
        except InputError as error:
            if sensor == "lidar":
                notes.skip_scan("unreadable", str(error))
            else:
                notes.warn(f"bad message on {topic}", f"Messages on {topic} are skipped. {error}")
    yield from depths.finish() if depths else ()
