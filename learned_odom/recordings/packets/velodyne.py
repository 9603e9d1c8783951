"""A Velodyne's packets, through `velodyne-decoder`."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
import yaml

from learned_odom.config import Config
from learned_odom.recordings.packets.clock import Packet, SensorClock
from learned_odom.sensors.measurements import NS_PER_S, Scan
from learned_odom.support.errors import InputError, needing_extra
from learned_odom.support.notes import Notes
from learned_odom.support.textfiles import read_text

PACKET_BYTES = 1206
# An HDL-64E sends its calibration a byte at a time, and needs this many packets to repeat it.
_CALIBRATION_PACKETS = 20_000
_MAX_CALIBRATION_BYTES = 1 << 20
_MIN_SWEEP_SHARE = 0.5
_REMEDY = "For an HDL-64E, set velodyne_model, and lidar_metadata to its calibration YAML."


class Velodyne:
    """`packets()` reads them afresh. Points are in the frame that the ROS driver uses."""

    def __init__(
        self, packets: Callable[[], Iterable[Packet]], config: Config, notes: Notes
    ) -> None:
        with needing_extra("formats"):
            import velodyne_decoder

        self._library, self._packets, self._notes = velodyne_decoder, packets, notes
        models = velodyne_decoder.Model.__members__
        if config.velodyne_model and config.velodyne_model not in models:
            raise InputError(f"Set velodyne_model to one of: {', '.join(models)}.")
        model, calibration = models.get(config.velodyne_model), None
        if config.lidar_metadata:
            calibration = self._calibration(Path(config.lidar_metadata).expanduser())
        # Newer models end each packet on the same two bytes, which name them.
        endings = [data[-2:] for _, data in islice(packets(), 5)]
        is_hdl64e = len(set(endings)) > 2
        self._model_byte = None if is_hdl64e or not endings else mode(e[-1] for e in endings)
        if is_hdl64e and (model is None or calibration is None):
            sent_model, sent_calibration = self._sent_calibration()
            model, calibration = model or sent_model, calibration or sent_calibration
        self._settings = velodyne_decoder.Config(
            model=model, calibration=calibration, min_range=0.0, max_range=1000.0
        )
        if next(self.scans(SensorClock(notes)), None) is None:
            raise InputError("The Velodyne packets hold no returns. Check the recording.")

    def _calibration(self, path: Path) -> Any:
        text = "\n".join(read_text(path, _MAX_CALIBRATION_BYTES).splitlines())
        try:
            return self._library.Calibration.from_string(text)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{path} is no Velodyne calibration. Set lidar_metadata to the driver's YAML file."
            ) from error

    def _sent_calibration(self) -> tuple[Any, Any]:
        hdl64e = self._library.hdl64e
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                packets = (data for _, data in islice(self._packets(), _CALIBRATION_PACKETS))
                status = hdl64e.read_status_info(packets)
            text = yaml.safe_dump(hdl64e.status_info_to_calib_dict(status))
            model = self._library.Model.__members__[f"HDL64E_{status['Model']}"]
            return model, self._library.Calibration.from_string(text)
        except (RuntimeError, ValueError, KeyError) as error:
            raise InputError(
                f"The packets are an HDL-64E's, and do not hold its calibration. {_REMEDY}"
            ) from error

    def scans(self, clock: SensorClock) -> Iterator[Scan]:
        last_s = 0.0
        for stamp, points in filter(None, self._sweeps()):
            before_s, last_s = last_s, float(np.ptp(points["time"])) if len(points) else 0.0
            # A recording ends in mid-sweep.
            if last_s <= _MIN_SWEEP_SHARE * before_s:
                continue
            sensor_ns, host_ns = round(stamp.device * 1e6) * 1000, round(stamp.host * NS_PER_S)
            yield Scan(
                clock.on_host(sensor_ns, host_ns),
                np.column_stack([points[axis] for axis in "xyz"]),
                points["time"].copy(),
                points["intensity"].copy(),
            )

    def _sweeps(self) -> Iterator[Any]:
        try:
            decoder = self._library.StreamDecoder(self._settings)
            for host_ns, data in self._packets():
                if self._model_byte in (None, data[-1]):
                    yield decoder.decode(host_ns / NS_PER_S, bytearray(data), True)
                else:
                    self._notes.warn("odd packets", "Packets that are damaged are skipped.")
            yield decoder.finish(True)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"The Velodyne packets cannot be decoded ({str(error).partition('. ')[0]}). "
                f"{_REMEDY} Play others that are not known through their driver."
            ) from error
