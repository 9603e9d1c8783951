"""A bag of one file or many, as one sequence of messages. `metadata.yaml` is not needed."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import zstandard

from learned_odom.errors import InputError
from learned_odom.notes import Notes
from learned_odom.recordings.bags import ros1
from learned_odom.recordings.bags.serialisation import ZSTD_MAGIC, deserialise
from learned_odom.recordings.bags.storage import McapFile, SqliteFile, Storage, Topic, count_topic


class Bag:
    def __init__(self, files: list[Path], notes: Notes) -> None:
        self._notes = notes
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
        target = Path(self._unpacked.name) / f"{file.name}.unpacked"
        with file.open("rb") as source, target.open("wb") as sink:
            shutil.copyfileobj(
                zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True), sink
            )
        return target

    def _damaged(self, file: Path) -> None:
        self._notes.damage(f"{file} is truncated or damaged. Only its readable part is used.")

    def raw(self, topics: Collection[str]) -> Iterator[tuple[str, bytes]]:
        for file, storage in self._parts:
            if not storage.whole:
                self._damaged(file)
            try:
                if present := storage.topics.keys() & topics:
                    yield from storage.read(present)
            # Each storage library has errors of its own for damage.
            except Exception:
                self._damaged(file)

    def messages(self, topic: str) -> Iterator[Any]:
        """The readable messages of one topic."""
        for _, data in self.raw([topic]):
            try:
                yield deserialise(data, self.topics[topic])
            except InputError:
                continue
