"""Raw packets of a Velodyne and an Ouster that move through a bare room."""

import struct

import dpkt
import numpy as np
from ouster.sdk import core

from learned_odom.recordings.bags.serialisation import VELODYNE_SCAN
from test.forms import MAKER, TYPES

START_NS = 1_700_000_000 * 10**9
WALLS = np.array([[-6.0, -4.0, -1.5], [9.0, 5.0, 2.0]])
VELOCITY = np.array([1.5, 0.5, 0.0])
GYRO_DEG, ACCEL_G = (0.0, 0.0, 0.09), (0.0, 0.0, 1.0)
# By the VLP-16's manual: a block is two firings of 16 lasers, and a packet 12 blocks.
ELEVATIONS = np.radians([-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15])
LASER_S, FIRING_S = 2.304e-6, 55.296e-6
BLOCK = np.dtype(
    [("flag", "<u2"), ("azimuth", "<u2"), ("returns", [("range", "<u2"), ("level", "u1")], 32)]
)


def ranges_to_walls(directions, seconds, origins=0.0):
    places = origins + seconds[..., None] * VELOCITY
    with np.errstate(divide="ignore"):
        return np.abs((np.where(directions > 0, WALLS[1], WALLS[0]) - places) / directions).min(-1)


def distances_to_walls(scan):
    """Small only if each point has its right place and its right time."""
    seconds = (scan.stamp_ns - START_NS) / 1e9 + scan.times.astype(float)
    return np.abs((scan.points + seconds[:, None] * VELOCITY)[:, None] - WALLS).min(axis=(1, 2))


def velodyne_packets(sweeps, past_the_hour_s=100.0, factory=b"\x37\x22"):
    """The host's time, which is late by up to a millisecond, and the bytes."""
    rng = np.random.default_rng(0)
    within = np.arange(24)[:, None] * FIRING_S + np.arange(16) * LASER_S
    for number in range(int((sweeps + 0.2) * 0.1 / (24 * FIRING_S))):
        seconds = number * 24 * FIRING_S + within
        azimuths = 2 * np.pi * seconds / 0.1
        flat, up = np.cos(ELEVATIONS), np.sin(ELEVATIONS) + 0 * azimuths
        directions = np.stack([flat * np.cos(azimuths), -flat * np.sin(azimuths), up], axis=-1)
        blocks = np.zeros(12, BLOCK)
        blocks["flag"], blocks["azimuth"] = (
            0xEEFF,
            np.round(np.degrees(azimuths[::2, 0]) * 100) % 36000,
        )
        blocks["returns"]["range"] = np.round(ranges_to_walls(directions, seconds) / 0.002).reshape(
            12, 32
        )
        device_us = round((past_the_hour_s + seconds[0, 0]) % 3600 * 1e6)
        host_ns = START_NS + round((seconds[0, 0] + rng.uniform(0, 1e-3)) * 1e9)
        yield host_ns, blocks.tobytes() + struct.pack("<I", device_us) + factory


def velodyne_messages(packets):
    packets, kind = list(packets), TYPES["velodyne_msgs/msg/VelodynePacket"]
    for start in range(0, len(packets), 76):
        batch = packets[start : start + 76]
        inner = [kind(MAKER.header(ns, "").stamp, np.frombuffer(data, "u1")) for ns, data in batch]
        header = MAKER.header(batch[-1][0], "velodyne")
        yield "/velodyne_packets", batch[-1][0], TYPES[VELODYNE_SCAN](header, inner)


def ouster_info(init_id=0):
    """Only the newer packets, which an `init_id` asks for, hold one."""
    info = core.SensorInfo.from_default(core.LidarMode._512x10)
    if init_id:
        info.init_id, newer = init_id, core.UDPProfileLidar.RNG19_RFL8_SIG16_NIR16
        info.format.udp_profile_lidar = info.config.udp_profile_lidar = newer
    info.config.udp_port_lidar, info.config.udp_port_imu = 7502, 7503
    return info


def ouster_packets(sweeps, since_boot_ns=50 * 10**9, init_id=0, first=0, first_id=0):
    """`first` sweeps have passed before these."""
    info, packets = ouster_info(init_id), []
    layout, table = core.PacketFormat(info), core.XYZLut(info, False)
    directions = 1000 * table.direction.reshape(info.h, info.w, 3)
    for sweep in range(first, first + sweeps):
        frame, seconds = core.LidarFrame(info), (sweep + np.arange(info.w) / info.w) / 10
        origins = table.offset.reshape(directions.shape)
        frame.field("RANGE")[:] = np.round(1000 * ranges_to_walls(directions, seconds, origins))
        stamps = np.round(seconds * 1e9).astype(np.int64)
        frame.timestamp[:], frame.status[:] = since_boot_ns + stamps, 0xFFFFFFFF
        frame.measurement_id[:], frame.frame_id = np.arange(info.w), first_id + sweep - first
        frame.packet_timestamp[:] = START_NS + stamps[15::16]
        for packet in core.frame_to_packets(frame, layout, info.init_id, info.sn):
            packets.append((packet.host_timestamp, packet.buf.tobytes()))
    for stamp_ns in range(first * 10**8, (first + sweeps) * 10**8 + 1, 10**7):
        data = struct.pack("<3Q6f", *[since_boot_ns + stamp_ns] * 3, *ACCEL_G, *GYRO_DEG)
        packets.append((START_NS + stamp_ns, data))
    return sorted(packets)


def ouster_messages(packets, metadata=None, spare=b""):
    if metadata:
        yield "/ouster/metadata", START_NS, TYPES["std_msgs/msg/String"](metadata)
    for time_ns, data in packets:
        topic = "/ouster/imu_packets" if len(data) == 48 else "/ouster/lidar_packets"
        yield (
            topic,
            time_ns,
            TYPES["ouster_sensor_msgs/msg/PacketMsg"](np.frombuffer(data + spare, "u1")),
        )


def capture(path, packets, port=lambda data: 2368):
    """As a network card sees them: a long datagram comes in fragments."""
    writer = dpkt.pcapng.Writer if path.suffix == ".pcapng" else dpkt.pcap.Writer
    with path.open("wb") as file:
        out = writer(file, snaplen=65535)
        for number, (time_ns, data) in enumerate(packets):
            udp = struct.pack(">4H", port(data), port(data), len(data) + 8, 0) + data
            for start in range(0, len(udp), 1480):
                part, more = udp[start : start + 1480], start + 1480 < len(udp)
                head = struct.pack(
                    ">BxHHHBB2x",
                    0x45,
                    20 + len(part),
                    number % 65536,
                    more << 13 | start // 8,
                    64,
                    17,
                )
                ip = head + bytes([127, 0, 0, 1] * 2) + part
                out.writepkt(bytes(12) + b"\x08\x00" + ip, time_ns / 1e9)
    return path
