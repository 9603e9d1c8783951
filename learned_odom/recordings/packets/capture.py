"""A PCAP file of a Velodyne or an Ouster as a recording."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from socket import inet_ntoa
from typing import Any

import numpy as np

from learned_odom.config import Config
from learned_odom.recordings.packets.clock import Packet, SensorClock
from learned_odom.recordings.packets.ouster import Ouster, metadata_file
from learned_odom.recordings.packets.velodyne import PACKET_BYTES, Velodyne
from learned_odom.recordings.recording import Recording, interleaved
from learned_odom.sensors.measurements import Rig
from learned_odom.support.errors import InputError, needing_extra
from learned_odom.support.notes import Notes

_FIRST_PACKETS = 2000
_MIN_FRAME_BYTES, _MAX_FRAME_BYTES = 34, 1 << 16


def open_capture(files: list[Path], config: Config, notes: Notes) -> Recording:
    """Several files are the parts of one capture."""
    firsts = islice(_datagrams(files[:1], Notes(None)), _FIRST_PACKETS)
    senders = Counter(sender for sender, _, data in firsts if len(data) == PACKET_BYTES)
    if senders and not config.lidar_metadata.endswith(".json"):
        return _velodyne(files, sorted(senders), config, notes)
    if (metadata := metadata_file(config.lidar_metadata, files[0])) is None:
        raise InputError(
            f"{files[0]} holds no Velodyne packets, and no Ouster metadata lies beside it. For an "
            "Ouster, set lidar_metadata to its JSON file. Play other LiDARs through their driver."
        )
    ouster = Ouster(metadata, metadata, notes)

    def packets() -> Iterator[Packet]:
        for file in files:
            yield from ouster.captured(file)
            # The SDK stops at damage without a word.
            deque(_frames(file, notes), maxlen=0)

    ouster.check(islice(packets(), _FIRST_PACKETS))
    has_imu = any(
        ouster.measurements(
            islice(packets(), _FIRST_PACKETS), frozenset({"imu"}), SensorClock(notes)
        )
    )
    return Recording(
        files[0].name,
        Rig(np.eye(4), ouster.T_lidar_imu if has_imu else None),
        frozenset({"lidar", "imu"} if has_imu else {"lidar"}),
        lambda sensors: ouster.measurements(packets(), sensors, SensorClock(notes)),
    )


def _velodyne(files: list[Path], senders: list[str], config: Config, notes: Notes) -> Recording:
    chosen = [sender for sender in senders if config.lidar_topic in ("", sender)]
    if len(senders) > 1 and len(chosen) != 1:
        raise InputError(
            f"{files[0]} holds {len(senders)} Velodynes. Set lidar_topic to one of: "
            f"{', '.join(senders)}."
        )
    wanted = (chosen or senders)[0]

    def packets() -> Iterator[Packet]:
        for sender, time_ns, data in _datagrams(files, notes):
            if sender == wanted and len(data) == PACKET_BYTES:
                yield time_ns, data

    velodyne = Velodyne(packets, config, notes)
    stream = interleaved(lidar=lambda: velodyne.scans(SensorClock(notes)))
    return Recording(files[0].name, Rig(), frozenset({"lidar"}), stream)


def _datagrams(files: list[Path], notes: Notes) -> Iterator[tuple[str, int, bytes]]:
    """The sender's address and port, the time and the payload of each UDP datagram over IPv4."""
    dpkt = _dpkt()
    for path in files:
        for seconds, parse in _frames(path, notes):
            if (ip := parse()) and isinstance(ip.data, dpkt.udp.UDP):
                sender = f"{inet_ntoa(ip.src)}:{ip.data.dport}"
                yield sender, round(seconds * 1_000_000) * 1000, bytes(ip.data.data)


def _frames(path: Path, notes: Notes) -> Iterator[tuple[float, Callable[[], Any]]]:
    """Each frame's time, and a call that gives its IP packet or None. Damage goes to `notes`."""
    dpkt, frame, is_whole = _dpkt(), b"", True

    def ip_in(frame: bytes) -> Any:
        # `tcpdump -i any` writes Linux's own link layer.
        links = {113: dpkt.sll.SLL, 276: dpkt.sll2.SLL2}
        with suppress(dpkt.Error):
            ip = links.get(reader.datalink(), dpkt.ethernet.Ethernet)(frame).data
            return ip if isinstance(ip, dpkt.ip.IP) else None

    with path.open("rb") as file:
        try:
            reader = dpkt.pcap.UniversalReader(file)
        except (ValueError, dpkt.Error) as error:
            raise InputError(f"{path} is no PCAP file. Capture or copy it again.") from error
        try:
            for seconds, frame in reader:
                is_whole &= _MIN_FRAME_BYTES <= len(frame) <= _MAX_FRAME_BYTES
                yield seconds, partial(ip_in, frame)
        except (ValueError, dpkt.Error):
            is_whole = False
    if not is_whole or ((last := ip_in(frame)) and len(last) < last.len):
        notes.damage(f"{path} is truncated or damaged. Only its readable part is used.")


def _dpkt() -> Any:
    with needing_extra("formats"):
        import dpkt
    return dpkt
