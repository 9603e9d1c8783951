"""A bag's TF: the tree at its start, and the joints as its scans come."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

from learned_odom.config import Config
from learned_odom.recordings.bags.bag import Bag, Record
from learned_odom.recordings.bags.serialisation import OLD_TF
from learned_odom.sensors import messages
from learned_odom.sensors.extrinsics import DEFAULT_BASE, RigPlacement
from learned_odom.sensors.frames import FrameTree
from learned_odom.sensors.measurements import NS_PER_S, Scan
from learned_odom.sensors.mounts import Mounts
from learned_odom.support.notes import Notes

_FIRST_MESSAGES = 500
# A joint may be recorded so much later than a scan that it applies to.
_MAX_DELAY_NS = NS_PER_S // 2


def _topics(bag: Bag, is_static: bool, config: Config) -> list[str]:
    """Each robot of a fleet may have its own, with the same names of frames."""
    found = [name for name, kind in bag.kinds.items() if kind in (messages.TF, OLD_TF)]
    if config.namespace:
        found = [n for n in found if n.lstrip("/").rpartition("/")[0] in ("", config.namespace)]
    return [name for name in found if name.endswith("tf_static") == is_static]


def _hear(tree: FrameTree, message: Any, is_static: bool) -> None:
    for entry in message.transforms:
        tree.hear(entry, is_static)


def first_tree(bag: Bag, frames: dict[str, str], config: Config) -> FrameTree:
    """/tf may be spread over all of a large bag, so it is read only if a sensor needs it."""
    tree, base = FrameTree(), config.base_frame or DEFAULT_BASE
    for _, message in bag.read(_topics(bag, True, config)):
        _hear(tree, message, True)
    if any(tree.lookup(base, frame or base) is None for frame in frames.values()):
        for _, message in islice(bag.read(_topics(bag, False, config)), _FIRST_MESSAGES):
            _hear(tree, message, False)
    return tree


class BagMounts:
    """/tf is read on only if a LiDAR's place depends on it."""

    def __init__(
        self,
        bag: Bag,
        placement: RigPlacement,
        frames: dict[str, str],
        config: Config,
        notes: Notes,
    ) -> None:
        self._bag, self._config, self._frames = bag, config, frames
        self._placement, self._notes = placement, notes
        self._heard_ns = -1

    @cached_property
    def _tree(self) -> FrameTree:
        return first_tree(self._bag, self._frames, self._config)

    @cached_property
    def _mounts(self) -> Mounts:
        return Mounts(self._tree, self._placement, self._frames, self._config, self._notes)

    @cached_property
    def _joints(self) -> Iterator[tuple[Record, Any]]:
        return self._bag.read(_topics(self._bag, False, self._config))

    def mounted(self, scan: Scan, frame: str, further_topic: str, time_ns: int) -> Scan | None:
        """`time_ns` is when it was recorded."""
        own = self._frames["lidar"]
        if self._mounts.joints(frame or own) or self._tree.lookup(own, frame or own) is None:
            while self._heard_ns < time_ns + _MAX_DELAY_NS and (heard := next(self._joints, None)):
                self._heard_ns = heard[0].time_ns
                _hear(self._tree, heard[1], False)
        return self._mounts.mounted(scan, frame, further_topic)
