"""Choosing a sensor's topic, in a bag or on a robot."""

from collections.abc import Mapping

from learned_odom.config import Config
from learned_odom.sensors import messages
from learned_odom.sensors.compressed_clouds import FORMATS
from learned_odom.sensors.imu_halves import HALF_TYPES, half_topics
from learned_odom.sensors.wheels import WHEEL_TYPES
from learned_odom.support.errors import InputError

TYPES = {
    "lidar": (
        messages.CLOUD,
        messages.COMPRESSED_CLOUD,
        *messages.LIVOX_TYPES,
        messages.LASER_SCAN,
    ),
    "imu": HALF_TYPES,
    "accel": HALF_TYPES,
    "camera": (messages.IMAGE, messages.COMPRESSED_IMAGE),
    "depth": (messages.IMAGE,),
    "wheels": WHEEL_TYPES,
}
SETTINGS = {
    "lidar": "lidar_topic",
    "imu": "imu_topic",
    "accel": "accel_topic",
    "camera": "image_topic",
    "depth": "depth_topic",
    "wheels": "wheel_topic",
}
_NAMES = {
    "lidar": "point cloud or LaserScan",
    "imu": "IMU",
    "accel": "accelerometer",
    "camera": "image",
    "depth": "depth image",
    "wheels": "Odometry or twist",
}
_PACKET_TYPES = ("packet", "velodynescan", "pandarscan", "udpframe", "rslidarscan")


def in_namespace(topics: Mapping[str, str], config: Config) -> dict[str, str]:
    """Those among which a robot looks for its sensors."""
    prefix = f"{config.namespace}/" if config.namespace else ""
    return {name: kind for name, kind in topics.items() if name.lstrip("/").startswith(prefix)}


def each_lidar(config: Config) -> list[Config]:
    """A config for each LiDAR topic."""
    return [config.model_copy(update={"lidar_topic": t}) for t in config.lidar_topics] or [config]


def candidates(sensor: str, topics: Mapping[str, str]) -> list[str]:
    """The topics worth naming in the sensor's setting. `topics` maps names to types."""
    found = sorted(name for name, kind in topics.items() if kind in TYPES[sensor])
    if sensor in ("imu", "accel"):
        whole = [name for name in found if topics[name] == messages.IMU]
        halves = half_topics(sensor, topics) if half_topics("accel", topics) else []
        return sorted({*whole, *halves})
    if sensor == "lidar":
        return _one_transport_each(found, topics)
    if sensor != "camera":
        return [name for name in found if sensor != "depth" or "depth" in name.lower()]
    # image_transport offers one camera in several forms, and RGB-D drivers add depth images.
    return [
        n
        for n in found
        if "depth" not in n.lower() and n.removesuffix("/compressed") not in set(found) - {n}
    ]


def _one_transport_each(found: list[str], topics: Mapping[str, str]) -> list[str]:
    """point_cloud_transport offers one cloud in several forms. The plain one is best."""
    forms: dict[str, list[tuple[int, str]]] = {}
    for name in found:
        cloud, rank = name, -1
        if topics[name] == messages.COMPRESSED_CLOUD:
            cloud, _, transport = name.rpartition("/")
            rank = (*FORMATS, transport).index(transport)
        forms.setdefault(cloud or name, []).append((rank, name))
    return sorted(min(offered)[1] for offered in forms.values())


def preferred(sensor: str, topics: Mapping[str, str]) -> list[str]:
    """The candidates that are taken unasked. A LaserScan beside a cloud is often a slice of it."""
    found = candidates(sensor, topics)
    # It could as well be a command, the truth or another estimator's.
    if sensor == "wheels":
        return []
    if sensor == "accel":
        return half_topics("accel", topics)
    if sensor == "imu":
        gyros, accelerometers = (half_topics(half, topics) for half in ("imu", "accel"))
        whole = [name for name in found if name not in (*gyros, *accelerometers)]
        return whole or (gyros if accelerometers else []) or found
    return [name for name in found if topics[name] != messages.LASER_SCAN] or found


def has_clouds(topics: Mapping[str, str]) -> bool:
    return any(topics[name] != messages.LASER_SCAN for name in candidates("lidar", topics))


def needs_accel(imu_topic: str | None, topics: Mapping[str, str], config: Config) -> bool:
    """Whether the IMU's accelerations come on a topic of their own."""
    is_half = imu_topic in half_topics("imu", topics) and half_topics("accel", topics)
    return imu_topic is not None and bool(config.accel_topic or is_half)


def packet_topics(topics: Mapping[str, str]) -> list[str]:
    return sorted(n for n, kind in topics.items() if any(p in kind.lower() for p in _PACKET_TYPES))


def choose_topic(sensor: str, topics: Mapping[str, str], config: Config) -> str | None:
    """The configured topic, or the only one. None if the sensor has none; else an `InputError`."""
    setting, found = SETTINGS[sensor], candidates(sensor, topics)
    wanted: str = getattr(config, setting)
    listing = f"Set {setting} to one of: {', '.join(found)}."
    if wanted:
        named = {name.lstrip("/"): name for name in topics if topics[name] in TYPES[sensor]}
        if name := named.get(f"{config.namespace}/{wanted}") or named.get(wanted.lstrip("/")):
            return name
        remedy = listing if found else no_topic_message(sensor, topics)
        raise InputError(f"'{wanted}' is no {_NAMES[sensor]} topic. {remedy}")
    best = preferred(sensor, in_namespace(topics, config))
    if len(best) > 1:
        name = _NAMES[sensor]
        if sensor == "lidar":
            name = "LaserScan" if topics[best[0]] == messages.LASER_SCAN else "point cloud"
            listing += " To use several, separate them by commas."
        if sensor == "imu":
            listing += " If one holds only the accelerations, name it in accel_topic."
        raise InputError(f"There are {len(best)} {name} topics. {listing}")
    return best[0] if best else None


def no_topic_message(sensor: str, topics: Mapping[str, str]) -> str:
    if sensor == "lidar" and (packets := packet_topics(topics)):
        return (
            f"There is no point cloud topic, only raw packets ({', '.join(packets)}). Play them "
            "through the LiDAR's driver, and use its PointCloud2 topic."
        )
    return f"There is no {_NAMES[sensor]} topic among: {', '.join(sorted(topics)[:30]) or 'none'}."


def info_topic(image_topic: str, config: Config) -> str:
    beside = image_topic.removesuffix("/compressed").rpartition("/")[0]
    return config.camera_info_topic or f"{beside}/camera_info"
