"""Our link of the robot's TF tree. It never gives a frame a second parent."""

import time
from collections import deque

import tf2_ros

from learned_odom.geometry.se3 import inverse
from learned_odom.pipeline.estimate import Estimate
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.conversions import MAKER
from learned_odom.ros.tf_listener import TfListener
from learned_odom.sensors.messages import frame_of, stamp_ns_of

# A rival that has been silent for this long has given the link up.
_SILENCE_S = 3.0
_REMEMBERED = 4000


class TfOutput:
    """`problem` names another publisher of the same link. Ours is withheld meanwhile."""

    def __init__(self, node: OdometryNode) -> None:
        self._node, self._listener = node, TfListener(node)
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        self._sent_ns: deque[int] = deque(maxlen=_REMEMBERED)
        self._base: str | None = None
        self._rival_s = 0.0
        self.problem: str | None = None

    def send(self, estimate: Estimate, base_frame: str) -> None:
        config, tree = self._node.config, self._listener.tree
        if base_frame != self._base:
            self._base = base_frame
            self.check()
        if self.problem or not config.publish_odom_tf:
            return
        if config.invert_odom_tf:
            link = (base_frame, config.odom_frame, inverse(estimate.pose))
        else:
            root = tree.static_root(base_frame)
            T_base_root = tree.lookup(base_frame, root)
            link = (config.odom_frame, root, estimate.pose @ T_base_root)
        self._sent_ns.append(estimate.stamp_ns)
        self._broadcaster.sendTransform(MAKER.transform(estimate.stamp_ns, *link))

    def check(self) -> None:
        """Looks at what others have lately published."""
        if self._base is None:
            return
        problem = self._rivalry(self._base) if self._node.config.publish_odom_tf else None
        if problem:
            self._rival_s = time.monotonic()
            if problem != self.problem:
                self._node.get_logger().error(problem)
        if problem or time.monotonic() > self._rival_s + _SILENCE_S:
            self.problem = problem

    def _rivalry(self, base: str) -> str | None:
        config, tree = self._node.config, self._listener.tree
        odom, root = config.odom_frame, tree.static_root(base)
        child = odom if config.invert_odom_tf else root
        links = {(link.parent, link.child) for frame in (base, odom) for link in tree.above(frame)}
        entries = self._listener.take(lambda data: child.encode() in data)
        sent_ns = set(self._sent_ns)
        ours = {(odom, root), (base, odom), (odom, base)}
        for entry in entries:
            link = frame_of(entry), entry.child_frame_id.lstrip("/")
            if link not in ours or stamp_ns_of(entry) not in sent_ns:
                links.add(link)
        below_odom = tree.lookup(odom, base) is not None
        for parent, theirs in links:
            is_loop = parent == odom and (theirs == root or below_odom)
            if theirs == child or is_loop:
                return (
                    f"Another node publishes TF from '{parent}' to '{theirs}', so ours is "
                    "withheld. Turn that node's TF off, or set publish_odom_tf to false. To keep "
                    "both, set invert_odom_tf and another odom_frame."
                )
        return None
