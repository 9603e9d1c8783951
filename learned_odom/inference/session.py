"""A model file in ONNX Runtime, on the best device that works."""

from learned_odom.inference import nvidia
from learned_odom.inference.metadata import parse_metadata
from learned_odom.inference.runners import Feed, Runner, reason
from learned_odom.inference.trial import Trial, try_gpu
from learned_odom.models.registry import find_model
from learned_odom.support.errors import ModelError
from learned_odom.support.notes import Notes

MAX_MODEL_BYTES = 1 << 31


class Session:
    """Runs one sample at a time. If a GPU fails mid-run, the CPU takes over."""

    def __init__(
        self, model: str, device: str, threads: int, notes: Notes, appended: bytes = b""
    ) -> None:
        nvidia.check_runtime()
        self.path = find_model(model)
        self._threads, self._notes = threads, notes
        try:
            if self.path.stat().st_size > MAX_MODEL_BYTES:
                raise ModelError("it is over 2 GiB")
            # Given as bytes, a model cannot name other files to be read.
            data = self.path.read_bytes() + appended
            self._runner = self._cpu = Runner(data, threads)
        # ONNX Runtime's errors share no base class.
        except Exception as error:
            raise ModelError(
                f"Cannot load {self.path}: {reason(error)}. Make it with `learned-odom export`."
            ) from error
        properties = self._cpu.session.get_modelmeta().custom_metadata_map
        self.metadata = parse_metadata(properties, str(self.path))
        self.input_shapes = self._cpu.input_shapes
        self.trial: Trial | None = None
        self.choice = self._choose(data, device)
        notes.guess("provider", self.choice)

    @property
    def provider(self) -> str:
        return self._runner.provider

    def _choose(self, data: bytes, device: str) -> str:
        if device == "cpu":
            return "The network runs on the CPU, as asked."
        # Camera models may hold an LSTM, and a capture that fails there can end the process.
        may_capture = "lidar" in self.metadata.sensors
        wanted = "cuda" if device == "auto" else device
        trial = try_gpu(data, wanted, self._threads, self._cpu, may_capture)
        if isinstance(trial, str):
            if device == "auto":
                return f"The network runs on the CPU: {trial}."
            raise ModelError(f"Cannot use device '{device}': {trial}. Or choose device 'auto'.")
        times = f"{trial.gpu_ms:.1f} ms on the GPU and {trial.cpu_ms:.1f} ms on the CPU"
        if device == "auto" and trial.cpu_ms <= trial.gpu_ms:
            return f"The network runs on the CPU, which is faster: a pass takes {times}."
        self.trial, self._runner = trial, trial.runner
        how = self.provider + " as a CUDA graph" * trial.as_graph
        return f"The network runs on the GPU, by {how}: a pass takes {times}."

    def run(self, feed: Feed) -> Feed:
        """Inputs and outputs have no batch axis."""
        try:
            return self._runner.run(feed)
        except Exception as error:
            if self._runner is self._cpu:
                raise ModelError(
                    f"{self.path} failed: {reason(error)}. "
                    "Export it again, or use mode 'geometric'."
                ) from error
            self._notes.warn(
                "provider", f"{self.provider} failed ({reason(error)}). The CPU has taken over."
            )
        self._runner = self._cpu
        return self.run(feed)
