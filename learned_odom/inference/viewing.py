"""A session that also gives the tensors inside its network.

A model file only names those tensors, so that the odometry pays nothing for them.
"""

from collections.abc import Iterable

from learned_odom.arrays import Array
from learned_odom.inference.metadata import VIEW_PREFIX
from learned_odom.inference.session import Session
from learned_odom.support.notes import Notes

# Field numbers in onnx.proto: ModelProto.graph, GraphProto.output and ValueInfoProto.name.
_GRAPH, _OUTPUT, _NAME = 7, 12, 1
_LENGTH_DELIMITED = 2


def _field(number: int, payload: bytes) -> bytes:
    header, size = bytearray([number << 3 | _LENGTH_DELIMITED]), len(payload)
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*header, size]) + payload


def more_outputs(tensors: Iterable[str]) -> bytes:
    """Appended to a model, this adds outputs, since protobuf merges a message that repeats.

    The `onnx` package could do the same, but inference goes without it.
    """
    outputs = (_field(_OUTPUT, _field(_NAME, tensor.encode())) for tensor in tensors)
    return _field(_GRAPH, b"".join(outputs))


class ViewingSession(Session):
    """On the CPU. `last` holds the inputs, outputs and views of the last run, by name."""

    def __init__(self, model: str, threads: int = 1) -> None:
        views = Session(model, "cpu", 1, Notes(None)).metadata.views
        self.last: dict[str, Array] = {}
        appended = more_outputs(VIEW_PREFIX + name for name in views)
        super().__init__(model, "cpu", threads, Notes(None), appended)

    def run(self, feed: dict[str, Array]) -> dict[str, Array]:
        outputs = {name.removeprefix(VIEW_PREFIX): v for name, v in super().run(feed).items()}
        self.last = feed | outputs
        return outputs
