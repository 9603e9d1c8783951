"""A bag's LiDAR, where it holds only raw packets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.recordings.bags.bag import Bag
from learned_odom.recordings.bags.serialisation import OUSTER_TYPES, VELODYNE_SCAN
from learned_odom.recordings.packets import ouster
from learned_odom.recordings.packets.clock import Packet, SensorClock
from learned_odom.recordings.packets.velodyne import Velodyne
from learned_odom.sensors import topics
from learned_odom.sensors.measurements import NS_PER_S, Measurement
from learned_odom.sensors.messages import frame_of
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

_STRING = "std_msgs/msg/String"
_FIRST_PACKETS = 100


@dataclass(frozen=True)
class PacketLidar:
    """`frames` names the frame of each sensor that the packets hold."""

    stream: Callable[[frozenset[str], SensorClock], Iterator[Measurement]]
    frames: dict[str, str]
    scan_count: int
    T_lidar_imu: Array | None = None

    def clock(self, notes: Notes) -> SensorClock:
        """A new one that knows the first scan's offset, for topics that are read before it."""
        clock = SensorClock(notes)
        next(self.stream(frozenset({"lidar"}), clock), None)
        return clock


def packet_lidar(bag: Bag, config: Config, notes: Notes) -> PacketLidar | None:
    """None unless `lidar_topic` names packets, or the bag has them and no point cloud."""
    found = sorted(
        name
        for name, kind in bag.kinds.items()
        if kind == VELODYNE_SCAN or (kind in OUSTER_TYPES and "lidar" in name.rpartition("/")[2])
    )
    if config.lidar_topic:
        found = [name for name in found if name.lstrip("/") == config.lidar_topic.lstrip("/")]
    elif topics.has_clouds(bag.kinds):
        return None
    if not found or not config.uses("lidar"):
        return None
    if len(found) > 1:
        raise InputError(
            f"There are {len(found)} topics of packets. Set lidar_topic to one of: "
            f"{', '.join(found)}."
        )
    notes.guess("lidar_topic", f"Reading the raw packets on {found[0]} (lidar_topic).")
    read = _velodyne if bag.kinds[found[0]] == VELODYNE_SCAN else _ouster
    return read(bag, found[0], config, notes)


def _velodyne(bag: Bag, topic: str, config: Config, notes: Notes) -> PacketLidar:
    def packets() -> Iterator[Packet]:
        for record, message in bag.read([topic]):
            for packet in message.packets:
                stamp_ns = packet.stamp.sec * NS_PER_S + packet.stamp.nanosec
                yield stamp_ns or record.time_ns, packet.data.tobytes()

    velodyne = Velodyne(packets, config, notes)

    def stream(sensors: frozenset[str], clock: SensorClock) -> Iterator[Measurement]:
        return velodyne.scans(clock) if "lidar" in sensors else iter(())

    frames = {"lidar": frame_of(next(bag.messages(topic)))}
    return PacketLidar(stream, frames, bag.topics[topic].count)


def _ouster(bag: Bag, topic: str, config: Config, notes: Notes) -> PacketLidar:
    namespace = topic.rpartition("/")[0]
    metadata_topic, imu_topic = f"{namespace}/metadata", f"{namespace}/imu_packets"
    is_recorded = bag.kinds.get(metadata_topic) == _STRING and not config.lidar_metadata
    if is_recorded and (message := next(bag.messages(metadata_topic), None)):
        sensor = ouster.Ouster(str(message.data), metadata_topic, notes)
    elif file := ouster.metadata_file(config.lidar_metadata, bag.files[0]):
        sensor = ouster.Ouster(file, file, notes)
    else:
        raise InputError(
            f"The raw Ouster packets on {topic} need the sensor's metadata, and the bag has no "
            f"{metadata_topic}. Set lidar_metadata to its JSON file."
        )
    names = {"lidar": topic}
    if imu_topic in bag.topics and config.imu_topic.lstrip("/") in ("", imu_topic.lstrip("/")):
        names["imu"] = imu_topic

    def packets(sensors: frozenset[str]) -> Iterator[Packet]:
        wanted = [name for each, name in names.items() if each in sensors]
        return ((record.time_ns, message.buf.tobytes()) for record, message in bag.read(wanted))

    def stream(sensors: frozenset[str], clock: SensorClock) -> Iterator[Measurement]:
        return sensor.measurements(packets(sensors), sensors, clock)

    sensor.check(islice(packets(frozenset({"lidar"})), _FIRST_PACKETS))
    frames = {each: ouster.FRAMES[each] for each in names if config.uses(each)}
    count = bag.topics[topic].count // sensor.packets_per_scan
    return PacketLidar(stream, frames, count, sensor.T_lidar_imu)
