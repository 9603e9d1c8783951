"""A bag as a recording: its topics, extrinsics and truth are found without flags."""

from collections.abc import Iterator
from heapq import merge
from itertools import islice
from pathlib import Path

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.inference.plan import plan_of
from learned_odom.recordings.bags import gazebo_set
from learned_odom.recordings.bags.bag import Bag
from learned_odom.recordings.bags.packet_topics import PacketLidar, packet_lidar
from learned_odom.recordings.bags.stream import first_info, header_clocks, measurements
from learned_odom.recordings.bags.transforms import BagMounts, first_tree
from learned_odom.recordings.bags.truth import read_truth
from learned_odom.recordings.packets import ouster
from learned_odom.recordings.recording import Recording, arrival_ns
from learned_odom.sensors import messages, topics
from learned_odom.sensors.extrinsics import (
    DEFAULT_BASE,
    RigPlacement,
    find_extrinsics,
    warn_of_second_transforms,
)
from learned_odom.sensors.imu_halves import half_in
from learned_odom.sensors.lenses import R_camera_image
from learned_odom.sensors.measurements import SENSOR_NAMES, Measurement, Scan
from learned_odom.sensors.mounts import fixed_frame_fault
from learned_odom.sensors.wheels import wheel_frame
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

_FIRST_SAMPLES = 50


def open_bag(name: str, files: list[Path], config: Config, notes: Notes) -> Recording:
    bag = Bag(files, notes)
    if gazebo_set.is_gazebo_set(bag.topics):
        config = gazebo_set.with_nominal_poses(config, notes)
    packets = packet_lidar(bag, config, notes)
    frames = dict(packets.frames) if packets else {}
    first, *others = topics.each_lidar(_with_imu_halves(bag, config))
    further = [str(topics.choose_topic("lidar", bag.kinds, each)) for each in others]
    chosen = _choose_topics(bag.kinds, first, notes, set(frames), further)
    sensors = frozenset({*frames, *chosen} - {"accel"})
    for sensor in chosen.keys() - {"depth", "accel"}:
        frame_of = wheel_frame if sensor == "wheels" else messages.frame_of
        named = map(frame_of, islice(bag.messages(chosen[sensor]), _FIRST_SAMPLES))
        frames[sensor] = next(filter(None, named), "")
    info = first_info(bag, chosen["camera"], config) if "camera" in chosen else None
    rectification = R_camera_image(info, chosen.get("camera", ""))
    placement = _extrinsics(bag, frames, packets, rectification, config, notes)

    def stream(wanted: frozenset[str]) -> Iterator[Measurement]:
        mounts = BagMounts(bag, placement, frames, config, notes)
        clock = packets.clock(notes) if packets else None
        clocks = header_clocks(bag, chosen, config, notes, clock)
        decoded = measurements(bag, chosen, further, wanted, mounts, clocks, config, notes)
        if packets is None or clock is None:
            return decoded
        unpacked = (
            mounts.mounted(m, "", "", m.end_ns) if isinstance(m, Scan) else m
            for m in packets.stream(wanted - chosen.keys(), clock)
        )
        return iter(merge(filter(None, unpacked), decoded, key=arrival_ns))

    count = (
        packets.scan_count if packets else bag.topics[chosen.get("lidar") or chosen["camera"]].count
    )
    described = {
        topic: f"{entry.kind}, {entry.count} messages" for topic, entry in bag.topics.items()
    }
    truth = read_truth(bag, config, notes, packets.clock(notes) if packets else None)
    rig, base = placement.rig, placement.base_frame
    return Recording(name, rig, sensors, stream, count, truth, None, base, described)


def _with_imu_halves(bag: Bag, config: Config) -> Config:
    """Two IMU topics whose names do not tell may still hold one half each."""
    found = topics.preferred("imu", bag.kinds)
    if [bag.kinds[name] for name in found] != [messages.IMU] * 2 or config.accel_topic:
        return config
    halves = {
        half: name
        for name in found
        for half in {half_in(message) for message in islice(bag.messages(name), _FIRST_SAMPLES)}
    }
    if halves.keys() != {"imu", "accel"} or halves["imu"] == halves["accel"]:
        return config
    imu_topic = config.imu_topic or halves["imu"]
    return config.model_copy(update={"imu_topic": imu_topic, "accel_topic": halves["accel"]})


def _choose_topics(
    kinds: dict[str, str], config: Config, notes: Notes, in_packets: set[str], further: list[str]
) -> dict[str, str]:
    chosen: dict[str, str] = {}
    lidar_is_optional = _has_camera_and_2d_lidar(kinds, config)
    for sensor, setting in topics.SETTINGS.items():
        # Left in, a scanner that the model does not read could still become the base.
        if sensor == "lidar" and lidar_is_optional and plan_of(config).lead == "camera":
            continue
        is_used = config.uses(sensor) and sensor not in in_packets
        if sensor == "accel":
            is_used = topics.needs_accel(chosen.get("imu"), kinds, config)
        try:
            topic = topics.choose_topic(sensor, kinds, config) if is_used else None
        except InputError as error:
            is_needed = sensor == "accel" or (sensor == "lidar" and not lidar_is_optional)
            if is_needed or sensor in config.sensors or getattr(config, setting):
                raise
            (notes.warn if sensor in ("lidar", "imu") else notes.guess)(
                setting, f"{error} Until then none is used."
            )
            continue
        if topic is not None:
            chosen[sensor] = topic
    for sensor, topic in chosen.items():
        others = [
            n for n in topics.candidates(sensor, kinds) if n not in (*chosen.values(), *further)
        ]
        rest = f", and not {', '.join(others)}" if others else ""
        notes.guess(topics.SETTINGS[sensor], f"Reading {topic} ({topics.SETTINGS[sensor]}){rest}.")
    has_lidar = "lidar" in {*chosen, *in_packets}
    if not has_lidar and ("camera" not in chosen or topics.packet_topics(kinds)):
        raise InputError(
            topics.no_topic_message("lidar" if config.uses("lidar") else "camera", kinds)
        )
    return {
        sensor: topic for sensor, topic in chosen.items() if sensor != "depth" or "camera" in chosen
    }


def _has_camera_and_2d_lidar(kinds: dict[str, str], config: Config) -> bool:
    """Such a bag may be read for its camera alone, which its scanners must not hinder."""
    lidar_kinds = {kinds[name] for name in topics.preferred("lidar", kinds)}
    return (
        lidar_kinds == {messages.LASER_SCAN}
        and config.uses("lidar")
        and config.uses("camera")
        and bool(topics.candidates("camera", kinds))
    )


def _extrinsics(
    bag: Bag,
    frames: dict[str, str],
    packets: PacketLidar | None,
    rectification: Array,
    config: Config,
    notes: Notes,
) -> RigPlacement:
    tree = first_tree(bag, frames, config)
    lacks_imu = frames.get("imu") == ouster.FRAMES["imu"] and (
        tree.lookup(frames.get("lidar", ""), frames["imu"]) is None
    )
    if lacks_imu and packets and packets.T_lidar_imu is not None:
        tree.add(frames["lidar"], frames["imu"], packets.T_lidar_imu)
    placement = find_extrinsics(frames, tree.lookup, config, rectification)
    if fault := fixed_frame_fault(tree, frames.get("lidar", ""), placement.base_frame):
        raise InputError(fault)
    warn_of_second_transforms(tree, frames, placement, config, notes)
    for sensor, lack in placement.missing.items():
        if sensor == "base" and config.base_frame:
            raise InputError(lack.partition(". ")[2])
        if sensor == "base":
            (notes.warn if DEFAULT_BASE in tree else notes.guess)("base", lack)
        else:
            note = notes.guess if sensor == "camera" else notes.warn
            note(f"{sensor} frame", f"The {SENSOR_NAMES[sensor]} is left out. {lack}")
    return placement
