"""The TF tree of a robot or a bag, with the recent history of its joints."""

from bisect import bisect_left, bisect_right
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.sensors.messages import decode_pose, frame_of, stamp_ns_of
from learned_odom.support.errors import InputError

_MEMORY_NS = 5 * NS_PER_S
_MAX_SAMPLES = 5000
# A joint's last step is continued for at most this long, and then it is taken to stand.
_MAX_AHEAD_NS = NS_PER_S // 10


@dataclass
class Link:
    """`pose` is T_parent_child: as last heard if it is fixed, and as first heard for a joint."""

    parent: str
    child: str
    pose: Array
    stamps_ns: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)

    @property
    def is_joint(self) -> bool:
        """Whether it comes on /tf. Older robots publish fixed links there too."""
        return bool(self.stamps_ns)

    @property
    def is_moving(self) -> bool:
        return len(self.poses) > 1 and not np.array_equal(self.poses[-2], self.poses[-1])

    def add(self, stamp_ns: int, pose: Array) -> None:
        # A stamp that goes back begins the history anew from there.
        later = bisect_left(self.stamps_ns, stamp_ns)
        self.stamps_ns[later:], self.poses[later:] = [stamp_ns], [pose]
        old = bisect_right(self.stamps_ns, stamp_ns - _MEMORY_NS) - 1
        old = max(old, len(self.poses) - _MAX_SAMPLES, 0)
        del self.stamps_ns[:old], self.poses[:old]

    def at(self, stamps_ns: Array) -> Array:
        if not self.is_joint:
            return self.pose
        first = max(bisect_right(self.stamps_ns, stamps_ns[0]) - 2, 0)
        near = slice(first, bisect_right(self.stamps_ns, stamps_ns[-1]) + 1)
        history = Trajectory(np.array(self.stamps_ns[near]), np.array(self.poses[near]))
        return history.at(np.clip(stamps_ns, self.stamps_ns[0], self.stamps_ns[-1] + _MAX_AHEAD_NS))


class FrameTree:
    """A fixed link wins over a joint to the same child, so no publisher can split the tree.

    Of two fixed links to one child the later wins, as in tf2. `superseded` keeps the other.
    """

    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        self.superseded: dict[str, Link] = {}

    def __contains__(self, frame: str) -> bool:
        return frame in self._links or any(frame == link.parent for link in self._links.values())

    def hear(self, entry: Any, is_static: bool) -> None:
        """A TransformStamped. One that is no transform is ignored, as tf2 does."""
        with suppress(InputError):
            pose = decode_pose(entry.transform.translation, entry.transform.rotation)
            stamp_ns = None if is_static else stamp_ns_of(entry)
            self.add(frame_of(entry), entry.child_frame_id.lstrip("/"), pose, stamp_ns)

    def add(self, parent: str, child: str, pose: Array, stamp_ns: int | None = None) -> None:
        link = self._links.get(child)
        is_second = stamp_ns is None and link is not None and not link.is_joint
        if link and is_second and (link.parent != parent or not np.allclose(link.pose, pose)):
            self.superseded[child] = link
        if stamp_ns is None or link is None or (link.is_joint and link.parent != parent):
            self._links[child] = Link(parent, child, pose)
        elif not link.is_joint:
            return
        if stamp_ns is not None:
            self._links[child].add(stamp_ns, pose)

    def with_link(self, link: Link) -> "FrameTree":
        tree = FrameTree()
        tree._links = self._links | {link.child: link}
        return tree

    def above(self, frame: str) -> list[Link]:
        """The links from a frame to its root."""
        links: dict[str, Link] = {}
        while frame in self._links and frame not in links:
            links[frame] = self._links[frame]
            frame = links[frame].parent
        return list(links.values())

    def static_root(self, frame: str) -> str:
        for link in self.above(frame):
            if link.is_joint:
                break
            frame = link.parent
        return frame

    def joints(self, target: str, source: str) -> list[Link]:
        return [link for side in self._path(target, source) or () for link in side if link.is_joint]

    def lookup(self, target: str, source: str, stamps_ns: Array | None = None) -> Array | None:
        """T_target_source (K, 4, 4) at increasing stamps, or else (4, 4) as first heard."""
        if (path := self._path(target, source)) is None:
            return None
        start = np.eye(4) if stamps_ns is None else np.tile(np.eye(4), (len(stamps_ns), 1, 1))

        def upwards(below: Array, link: Link) -> Array:
            return (link.pose if stamps_ns is None else link.at(stamps_ns)) @ below

        to_target, to_source = (reduce(upwards, side, start) for side in path)
        return inverse(to_target) @ to_source

    def _path(self, target: str, source: str) -> tuple[list[Link], list[Link]] | None:
        """The links from each up to the first frame that both hang from."""
        sides = self.above(target), self.above(source)
        ours = [target, *(link.parent for link in sides[0])]
        for steps, frame in enumerate([source, *(link.parent for link in sides[1])]):
            if frame in ours:
                return sides[0][: ours.index(frame)], sides[1][:steps]
        return None
