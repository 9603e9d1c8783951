"""One ONNX Runtime session on one device. Inputs and outputs have no batch axis."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnxruntime

from learned_odom.arrays import Array
from learned_odom.inference.providers import CPU, Provider
from learned_odom.support.errors import ModelError

Feed = dict[str, Array]
_FATAL_ONLY = 4
_TYPES = {"tensor(float)": np.float32, "tensor(uint8)": np.uint8, "tensor(int64)": np.int64}


def reason(error: Exception) -> str:
    return " ".join(str(error).split())[-300:].rstrip(".")


class Runner:
    def __init__(self, model: bytes, threads: int, providers: list[Provider] | None = None) -> None:
        options, providers = onnxruntime.SessionOptions(), providers or [CPU]
        options.intra_op_num_threads, options.log_severity_level = threads, _FATAL_ONLY
        # A spinning thread would take the core that the estimator's kernels need next.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self.session = onnxruntime.InferenceSession(model, options, providers=providers)
        self.provider = providers[0][0]
        # ONNX Runtime drops a provider that does not load, and goes on with the next.
        if self.session.get_providers()[0] != self.provider:
            raise ModelError("its libraries did not load")
        self.session.disable_fallback()
        self.input_types = {entry.name: _TYPES[entry.type] for entry in self.session.get_inputs()}
        self.input_shapes = {e.name: tuple(e.shape[1:]) for e in self.session.get_inputs()}
        self._outputs = [entry.name for entry in self.session.get_outputs()]

    def _compute(self, batch: Feed) -> list[Array]:
        return list(self.session.run(self._outputs, batch))

    def run(self, feed: Feed) -> Feed:
        batch = {k: np.ascontiguousarray(feed[k][None], t) for k, t in self.input_types.items()}
        values = zip(self._outputs, self._compute(batch), strict=True)
        # Where a view has both scans of a pair along its first axis, the current one is last.
        outputs = {name: value[-1].copy() for name, value in values}
        if not all(np.isfinite(value).all() for value in outputs.values()):
            raise ModelError("its output is not finite")
        return outputs


class GpuRunner(Runner):
    """A CUDA graph replays at the addresses of its capture, so its buffers are bound once."""

    def __init__(self, model: bytes, threads: int, providers: list[Provider]) -> None:
        super().__init__(model, threads, providers)
        self._binding = self.session.io_binding()
        self._sources = self._buffers(self.session.get_inputs())
        self._targets = self._buffers(self.session.get_outputs())
        for name, buffer in self._sources.items():
            self._binding.bind_ortvalue_input(name, buffer)
        for name, buffer in self._targets.items():
            self._binding.bind_ortvalue_output(name, buffer)
        # A graph belongs to the thread that captured it, and a node's callbacks come on others.
        self._thread = ThreadPoolExecutor(1)

    @staticmethod
    def _buffers(entries: list[onnxruntime.NodeArg]) -> dict[str, onnxruntime.OrtValue]:
        allocate = onnxruntime.OrtValue.ortvalue_from_shape_and_type
        return {e.name: allocate(e.shape, _TYPES[e.type], "cuda", 0) for e in entries}

    def _replay(self, batch: Feed) -> list[Array]:
        for name, buffer in self._sources.items():
            buffer.update_inplace(batch[name])
        self.session.run_with_iobinding(self._binding)
        return [buffer.numpy() for buffer in self._targets.values()]

    def _compute(self, batch: Feed) -> list[Array]:
        return self._thread.submit(self._replay, batch).result()
