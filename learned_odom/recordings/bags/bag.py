"""The files of one or more bags, as one sequence of messages. `metadata.yaml` is not needed."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from heapq import merge
from pathlib import Path
from typing import Any, NamedTuple

import zstandard

from learned_odom.recordings.bags import ros1
from learned_odom.recordings.bags.serialisation import ZSTD_MAGIC, deserialise
from learned_odom.recordings.bags.sqlite_file import SqliteFile
from learned_odom.recordings.bags.storage import McapFile, Storage, Topic, count_topic
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes


class Record(NamedTuple):
    """A message as it is stored. `entry` is its topic in its own file."""

    topic: str
    time_ns: int
    data: bytes
    entry: Topic

    def message(self) -> Any:
        return deserialise(self.data, self.entry)


class Bag:
    def __init__(self, files: list[Path], notes: Notes) -> None:
        self.files, self._notes = files, notes
        self._unpacked: tempfile.TemporaryDirectory[str] | None = None
        self._parts: list[tuple[Path, Storage]] = []
        self.topics: dict[str, Topic] = {}
        for file in files:
            try:
                storage = self._open(file)
            except InputError:
                if len(files) == 1:
                    raise
                self._damaged(file)
                continue
            self._parts.append((file, storage))
            for name, topic in storage.topics.items():
                if topic.count:
                    count_topic(self.topics, name, topic.kind, topic.ros1, topic.count)
        if not self.topics:
            raise InputError(f"{files[0]} holds no readable messages. Record or copy it again.")
        self.kinds = {name: topic.kind for name, topic in self.topics.items()}

    def _open(self, file: Path) -> Storage:
        try:
            with file.open("rb") as stream:
                magic = stream.read(16)
            if magic.startswith(ZSTD_MAGIC):
                return self._open(self._unpack(file))
            for start, kind in (
                (ros1.MAGIC, ros1.Ros1File),
                (b"\x89MCAP", McapFile),
                (b"SQLite", SqliteFile),
            ):
                if magic.startswith(start):
                    return kind(file)
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}.") from error
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{file} is damaged ({error}). Record or copy it again.") from error
        raise InputError(
            f"{file} is no ROS 1, MCAP or SQLite bag. Check that it is the right file."
        )

    def _unpack(self, file: Path) -> Path:
        """A file that is compressed whole cannot be read in place."""
        self._unpacked = self._unpacked or tempfile.TemporaryDirectory(prefix="learned_odom-")
        target = Path(self._unpacked.name) / f"{len(self._parts)}-{file.name}.unpacked"
        with file.open("rb") as source, target.open("wb") as sink:
            shutil.copyfileobj(
                zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True), sink
            )
        return target

    def _damaged(self, file: Path) -> None:
        self._notes.damage(f"{file} is truncated or damaged. Only its readable part is used.")

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Files with the same topics follow one another. The others ran at the same time."""
        chains: dict[frozenset[str], list[tuple[Path, Storage]]] = {}
        for file, storage in self._parts:
            present = frozenset(
                n for n in topics if n in storage.topics and storage.topics[n].count
            )
            chains.setdefault(present, []).append((file, storage))
        streams = (self._chain(parts, present) for present, parts in chains.items())
        return iter(merge(*streams, key=lambda record: record.time_ns))

    def _chain(self, parts: list[tuple[Path, Storage]], topics: frozenset[str]) -> Iterator[Record]:
        for file, storage in parts:
            try:
                for topic, time_ns, data in storage.read(topics) if topics else ():
                    yield Record(topic, time_ns, data, storage.topics[topic])
            # Each storage library has errors of its own for damage.
            except Exception:
                storage.whole = False
            finally:
                if not storage.whole:
                    self._damaged(file)

    def read(self, topics: Collection[str]) -> Iterator[tuple[Record, Any]]:
        """The readable messages, each after its record."""
        for record in self.records(topics):
            try:
                yield record, record.message()
            except InputError:
                continue

    def messages(self, topic: str) -> Iterator[Any]:
        return (message for _, message in self.read([topic]))
