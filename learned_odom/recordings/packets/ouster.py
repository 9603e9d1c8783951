"""An Ouster's LiDAR and IMU packets, through `ouster-sdk`."""

from collections.abc import Iterable, Iterator
from copy import copy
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
# A sweep's pace is within this share of its mode's, and other modes differ by a factor of two.
_PACE_TOLERANCE = 0.25
_ODD_PACKETS = ("odd packets", "Packets that do not fit the metadata are skipped.")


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
    found = [file for file in beside if "beam_altitude_angles" in _text(file)]
    found = (
        [file for file in found if file.stem == recording.stem]
        or [file for file in found if file.stem.startswith(recording.stem)]
        or found
    )
    if len(found) > 1:
        raise InputError(
            f"{len(found)} files beside {recording} hold an Ouster's metadata. Set lidar_metadata "
            f"to one of: {', '.join(map(str, found))}."
        )
    return found[0] if found else None


def _text(file: Path) -> str:
    """Empty for a file that is someone else's."""
    try:
        return read_text(file, _MAX_METADATA_BYTES)
    except InputError:
        return ""


class _Sweeps:
    """Packets as the SDK's frames, each with the host's time at its end."""

    def __init__(self, core: Any, info: Any, layout: Any, notes: Notes) -> None:
        self._core, self._info, self._notes = core, info, notes
        self._ids = int(layout.max_frame_id) + 1
        self._has_fitted = False
        self._begin()

    def _begin(self) -> None:
        self._batcher = self._core.FrameBatcher(self._info)
        self._frame = self._core.LidarFrame(self._info)
        self._is_open = False
        self._last: Any = None
        self._given_id: int | None = None

    def add(self, packet: Any) -> Iterator[tuple[Any, int]]:
        if self._last is not None and self._has_restarted(packet):
            self._notes.warn("lidar restart", "The LiDAR restarted, and is read on from there.")
            yield from self.finish()
        self._is_open, self._last = not self._batcher.batch(packet, self._frame), packet
        if not self._is_open:
            yield from self._if_usable()

    def finish(self) -> Iterator[tuple[Any, int]]:
        if self._is_open:
            yield from self._if_usable()
        self._begin()

    def _has_restarted(self, packet: Any) -> bool:
        """The SDK would drop each packet until the counter passed its old value."""
        behind = (self._last.frame_id() - packet.frame_id()) % self._ids
        return bool(packet.init_id() != self._last.init_id() or 1 < behind < self._ids // 2)

    def _if_usable(self) -> Iterator[tuple[Any, int]]:
        frame, layout = self._frame, self._info.format
        columns = np.flatnonzero(frame.status & 1)
        # A recording begins and ends in mid-sweep, so only what lies between two scans is lost.
        if len(columns) < _MIN_SWEEP_SHARE * layout.valid_columns_per_frame():
            return
        given_id, self._given_id = self._given_id, frame.frame_id
        for _ in range(0 if given_id is None else (frame.frame_id - given_id) % self._ids - 1):
            self._notes.skip_scan("most of its packets are lost", "Check the network's load.")
        turn_s = np.ptp(frame.timestamp[columns]) / NS_PER_S / np.ptp(columns) * frame.w
        if abs(turn_s * layout.fps - 1) < _PACE_TOLERANCE:
            self._has_fitted = True
            yield frame, int(frame.packet_timestamp.max())
        elif self._has_fitted:
            self._notes.skip_scan("its lidar_mode has changed", "Split the recording there.")
        else:
            raise InputError(
                "The packets are of another lidar_mode than the metadata. Set lidar_metadata to "
                "the JSON file that was saved with them."
            )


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
        # Each start of the sensor has a new init_id, and the SDK skips those it is not told of.
        info = copy(self._info)
        info.init_id = 0
        try:
            source = self._pcap.PcapPacketSource(str(path), sensor_info=[info])
            for _, packet in source:
                yield int(packet.host_timestamp), packet.buf.tobytes()
            if source.size_error_count:
                self._notes.warn(*_ODD_PACKETS)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"Cannot read {path} as this Ouster's ({error}).") from error

    def check(self, packets: Iterable[Packet]) -> None:
        if not any(self._parsed(*packet)[0] == "lidar" for packet in packets):
            raise InputError(
                f"No LiDAR packet fits the metadata in {self._source}. Set lidar_metadata to the "
                "JSON file that was saved with these packets."
            )

    def measurements(
        self, packets: Iterable[Packet], sensors: frozenset[str], clock: SensorClock
    ) -> Iterator[Measurement]:
        sweeps = _Sweeps(self._core, self._info, self._format, self._notes)
        for time_ns, data in packets:
            sensor, packet = self._parsed(time_ns, data)
            if sensor is None:
                self._notes.warn(*_ODD_PACKETS)
            elif sensor == "imu" and sensor in sensors:
                yield from self._samples(packet, clock, time_ns)
            elif sensor == "lidar" and sensor in sensors:
                yield from (self._scan(*sweep, clock) for sweep in sweeps.add(packet))
        yield from (self._scan(*sweep, clock) for sweep in sweeps.finish())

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

    def _scan(self, frame: Any, host_ns: int, clock: SensorClock) -> Scan:
        columns = np.flatnonzero(frame.status & 1)
        stamps = frame.timestamp[columns].astype(np.int64)
        returns = frame.field("RANGE")[:, columns] > 0
        times = ((stamps - stamps.min()) / NS_PER_S).astype(np.float32)
        end_ns = clock.on_host(int(stamps.max()), host_ns)
        return Scan(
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
