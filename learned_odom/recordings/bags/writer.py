"""Any recording as a ROS 2 bag."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from learned_odom.recordings.bags.serialisation import typestore
from learned_odom.recordings.pose_files import tum_line
from learned_odom.recordings.publishing import LIDAR_TOPIC, TF_STATIC_TOPIC, MessageMaker, published
from learned_odom.recordings.recording import Recording
from learned_odom.support.errors import OutputError

# The newest layout that ROS 2 Humble plays too.
_BAG_VERSION: Final = 8
_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _NEVER, _NEVER, QosLiveliness.AUTOMATIC, _NEVER, False,
)  # fmt: skip


def write_bag(
    recording: Recording, out: Path, sqlite: bool = False, on_scan: Callable[[], Any] = lambda: None
) -> None:
    """The folder appears only when it is whole. The truth is a topic, and also `truth.tum`."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise OutputError(f"{out} already exists. Remove it, or choose another --out.")
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    store = typestore(ros1=False)
    maker = MessageMaker(lambda kind: store.types[kind], lambda data: data)
    plugin = StoragePlugin.SQLITE3 if sqlite else StoragePlugin.MCAP
    connections: dict[str, Connection] = {}
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out.parent) as staging:
        folder = Path(staging) / out.name
        with Writer(folder, version=_BAG_VERSION, storage_plugin=plugin) as writer:
            for topic, time_ns, message in published(recording, maker):
                kind = message.__msgtype__
                if topic not in connections:
                    profiles = [_LATCHED] * (topic == TF_STATIC_TOPIC)
                    connections[topic] = writer.add_connection(
                        topic, kind, typestore=store, offered_qos_profiles=profiles
                    )
                writer.write(
                    connections[topic], max(time_ns, 0), store.serialize_cdr(message, kind)
                )
                if topic == LIDAR_TOPIC:
                    on_scan()
        if truth := recording.truth:
            lines = map(tum_line, truth.stamps_ns.tolist(), truth.poses)
            (folder / "truth.tum").write_text("".join(lines))
        if out.exists():
            out.rmdir()
        shutil.move(folder, out)
