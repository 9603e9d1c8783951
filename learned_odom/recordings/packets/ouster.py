"""An Ouster's LiDAR and IMU packets, through `ouster-sdk`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.recordings.packets.clock import Packet, SensorClock
from learned_odom.sensors.measurements import NS_PER_S, ImuSample, Measurement, Scan
from learned_odom.support.errors import InputError, extra_remedy
from learned_odom.support.notes import Notes
from learned_odom.support.textfiles import read_text

# The names that Ouster's ROS driver gives the frames of the points and of the IMU.
FRAMES = {"lidar": "os_sensor", "imu": "os_imu"}
_MAX_METADATA_BYTES = 1 << 24
_MIN_SWEEP_SHARE = 0.5


def _sdk() -> Any:
    try:
        from ouster.sdk import core, pcap

        # Before version 1, the SDK had other names.
        from ouster.sdk.core import FrameBatcher  # type: ignore[attr-defined]  # noqa: F401
    except ImportError as error:
        # Its requirements pin a `rosbags` that is too old for us, and that we do not use.
        raise InputError(
            f"Raw Ouster packets need ouster-sdk. {extra_remedy('formats')}, and then "
            "`pip install --no-deps 'ouster-sdk>=1,<2'`."
        ) from error
    return core, pcap


def metadata_file(named: str, recording: Path) -> Path | None:
    """The one that is named, or the recording's namesake, or the only one beside it."""
    if named:
        return Path(named).expanduser()
    if (recording.parent / "metadata.yaml").is_file():
        recording = recording.resolve().parent
    beside = sorted([*recording.parent.glob("[!.]*.json"), *recording.glob("[!.]*.json")])
    for found in ([f for f in beside if f.stem.startswith(recording.stem)], beside):
        found = [file for file in found if "beam_altitude_angles" in _text(file)]
        if len(found) == 1:
            return found[0]
    return None


def _text(file: Path) -> str:
    """Empty for a file that is someone else's."""
    try:
        return read_text(file, _MAX_METADATA_BYTES)
    except InputError:
        return ""


class Ouster:
    """One sensor, as the JSON of its metadata describes it. Points are in its sensor frame."""

    def __init__(self, metadata: str | Path, source: object, notes: Notes) -> None:
        self._core, self._pcap = _sdk()
        self._notes = notes
        text = metadata if isinstance(metadata, str) else read_text(metadata, _MAX_METADATA_BYTES)
        try:
            self._info = self._core.SensorInfo(text)
            self._format = self._core.PacketFormat(self._info)
            self._directions = self._core.XYZLutFloat(self._info, False)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{source} is not an Ouster's metadata ({shorten(str(error), 160)}). Set "
                "lidar_metadata to the JSON file that was saved with the packets."
            ) from error
        self._source = source
        notes.guess("packets", f"The packets are an {self._info.prod_line}'s, by {source}.")

    @property
    def T_lidar_imu(self) -> Array:
        extrinsics = np.array(self._info.imu_to_sensor_transform)
        extrinsics[:3, 3] /= 1000
        return extrinsics

    @property
    def packets_per_scan(self) -> int:
        return int(self._info.format.lidar_packets_per_frame())

    def captured(self, path: Path) -> Iterator[Packet]:
        """This sensor's packets in a PCAP file, put together from their IP fragments."""
        try:
            source = self._pcap.PcapPacketSource(str(path), sensor_info=[self._info])
            for _, packet in source:
                yield int(packet.host_timestamp), packet.buf.tobytes()
        except (RuntimeError, ValueError) as error:
            raise InputError(f"Cannot read {path} as this Ouster's ({error}).") from error

    def check(self, packets: Iterable[Packet]) -> None:
        if not any(self._parsed(*packet)[0] == "lidar" for packet in packets):
            raise InputError(
                f"No LiDAR packet fits the metadata in {self._source}. Set lidar_metadata to the "
                "JSON file that was saved with these packets."
            )

    def measurements(
        self, packets: Iterable[Packet], sensors: frozenset[str]
    ) -> Iterator[Measurement]:
        clock, batcher = SensorClock(self._notes), self._core.FrameBatcher(self._info)
        frame, host_ns, is_open = self._core.LidarFrame(self._info), 0, False
        for time_ns, data in packets:
            sensor, packet = self._parsed(time_ns, data)
            if sensor is None:
                self._notes.warn("odd packets", "Packets that do not fit the metadata are skipped.")
            elif sensor == "imu" and sensor in sensors:
                yield from self._samples(packet, clock, time_ns)
            elif sensor == "lidar" and sensor in sensors:
                host_ns, is_open = time_ns, not batcher.batch(packet, frame)
                if not is_open:
                    yield from self._scan(frame, clock, host_ns)
        if is_open:
            yield from self._scan(frame, clock, host_ns)

    def _parsed(self, host_ns: int, data: bytes) -> tuple[str | None, Any]:
        for sensor, size, kind in (
            ("lidar", self._format.lidar_packet_size, self._core.LidarPacket),
            ("imu", self._format.imu_packet_size, self._core.ImuPacket),
        ):
            # Older ROS drivers send one byte more.
            if 0 <= len(data) - size <= 1:
                packet = kind(self._format)
                packet.buf[:], packet.host_timestamp = np.frombuffer(data, np.uint8, size), host_ns
                return sensor, packet
        return None, None

    def _scan(self, frame: Any, clock: SensorClock, host_ns: int) -> Iterator[Scan]:
        columns = np.flatnonzero(frame.status & 1)
        # A recording begins and ends in mid-sweep.
        if len(columns) < _MIN_SWEEP_SHARE * self._info.format.valid_columns_per_frame():
            return
        stamps = frame.timestamp[columns].astype(np.int64)
        returns = frame.field("RANGE")[:, columns] > 0
        times = ((stamps - stamps.min()) / NS_PER_S).astype(np.float32)
        end_ns = clock.on_host(int(stamps.max()), host_ns)
        yield Scan(
            end_ns - int(np.ptp(stamps)),
            self._directions(frame)[:, columns][returns],
            np.broadcast_to(times, returns.shape)[returns],
            frame.field("REFLECTIVITY")[:, columns][returns].astype(np.float32)
            if frame.has_field("REFLECTIVITY")
            else None,
        )

    def _samples(self, packet: Any, clock: SensorClock, host_ns: int) -> Iterator[ImuSample]:
        valid = np.flatnonzero(packet.status() & 1)
        stamps = packet.timestamp()[valid].astype(np.int64).tolist()
        if stamps:
            offset_ns = clock.on_host(stamps[-1], host_ns) - stamps[-1]
            readings = (np.array(part[valid], float) for part in (packet.accel(), packet.gyro()))
            for stamp_ns, acceleration, rate in zip(stamps, *readings, strict=True):
                yield ImuSample(stamp_ns + offset_ns, acceleration, rate)
