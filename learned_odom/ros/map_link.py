"""TF from the map to `odom`. It never gives a frame a second parent."""

import time
from collections import deque

import numpy as np
import tf2_ros

from learned_odom.arrays import Array
from learned_odom.geometry.se3 import inverse
from learned_odom.pipeline.estimate import Estimate
from learned_odom.ros.base import OdometryNode
from learned_odom.ros.conversions import MAKER
from learned_odom.ros.tf_listener import TfListener
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.sensors.messages import frame_of, stamp_ns_of

# s: another publisher of the link that has been silent for this long has given it up.
_SILENCE_S = 3.0
_REMEMBERED = 1000


class MapLink:
    """`problem` says why it is withheld."""

    def __init__(self, node: OdometryNode) -> None:
        self._node, self._listener = node, TfListener(node)
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        self._sent_ns: deque[int] = deque(maxlen=_REMEMBERED)
        self._rival, self._rival_s = "", 0.0
        self.problem = ""

    def send(
        self, stamp_ns: int, T_map_base: Array, published: Estimate | None, base_frame: str
    ) -> None:
        """`published` is the odometry's estimate of the same scan."""
        config = self._node.config
        link = config.map_frame, config.odom_frame
        link = (link[1], link[0]) if config.invert_odom_tf else link
        self._listen(*link)
        T_odom_base = published.pose if published else None
        if not config.publish_odom_tf:
            # Then `odom` is another node's, such as an EKF's, and differs from ours.
            stamps_ns = np.array([stamp_ns])
            poses = self._listener.tree.lookup(config.odom_frame, base_frame, stamps_ns)
            T_odom_base = None if poses is None else poses[0]
        self.problem = ""
        if self._rival:
            self.problem = (
                f"Another node publishes TF from '{self._rival}' to '{link[1]}', so ours is "
                "withheld. Stop it, as AMCL or a static transform."
            )
        elif T_odom_base is not None:
            pose = T_map_base @ inverse(T_odom_base)
            self._sent_ns.append(stamp_ns + round(config.transform_tolerance * NS_PER_S))
            pose = inverse(pose) if config.invert_odom_tf else pose
            self._broadcaster.sendTransform(MAKER.transform(self._sent_ns[-1], *link, pose))
        elif not config.publish_odom_tf:
            self.problem = (
                f"No node publishes TF from '{config.odom_frame}' to '{base_frame}'. Start "
                "the one that should, or set publish_odom_tf."
            )

    def _listen(self, parent: str, child: str) -> None:
        tree, is_ours = self._listener.tree, self._node.config.publish_odom_tf
        rivals = [link.parent for link in tree.above(child)[:1] if not link.is_joint]
        for entry in self._listener.take(lambda data: not is_ours or child.encode() in data):
            if entry.child_frame_id.lstrip("/") != child:
                tree.hear(entry, False)
            elif frame_of(entry) != parent or stamp_ns_of(entry) not in self._sent_ns:
                rivals.append(frame_of(entry))
        if rivals:
            self._rival, self._rival_s = rivals[-1], time.monotonic()
        elif time.monotonic() > self._rival_s + _SILENCE_S:
            self._rival = ""
