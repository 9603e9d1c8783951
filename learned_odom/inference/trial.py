"""A model's trial on the GPU: does it start, does it agree with the CPU, and is it faster?"""

import statistics
import time
from dataclasses import dataclass

import numpy as np
import onnxruntime

from learned_odom.inference import nvidia, providers
from learned_odom.inference.runners import Feed, GpuRunner, Runner, reason
from learned_odom.support.errors import ModelError

# Rounding gives far less, even in half precision. A replay of the last inputs gives far more.
TOLERANCE = 0.02
_TIMED_RUNS = 7


@dataclass(frozen=True)
class Trial:
    runner: Runner
    as_graph: bool
    disagreement: float
    cpu_ms: float
    gpu_ms: float


def disagreement(actual: Feed, expected: Feed) -> float:
    """The largest root-mean-square difference of an output, relative to its size."""
    return max(
        float(np.linalg.norm(actual[name] - wanted)) / max(float(np.linalg.norm(wanted)), 0.1)
        for name, wanted in expected.items()
    )


def probes(runner: Runner) -> list[Feed]:
    """Two inputs with no ties among them, which two devices could break differently."""
    rng = np.random.default_rng(0)
    return [
        {
            name: rng.uniform(0.1, 1.0, shape) * (255 if kind is np.uint8 else scale)
            for (name, shape), kind in zip(
                runner.input_shapes.items(), runner.input_types.values(), strict=True
            )
        }
        for scale in (0.3, 1.0)
    ]


def median_ms(runner: Runner, feed: Feed) -> float:
    stamps = [time.perf_counter()]
    for _ in range(_TIMED_RUNS):
        runner.run(feed)
        stamps.append(time.perf_counter())
    return 1e3 * float(statistics.median(np.diff(stamps)))


def _tried(model: bytes, device: str, threads: int, cpu: Runner, as_graph: bool) -> Trial:
    runner = GpuRunner(model, threads, providers.gpu_providers(device, model, as_graph))
    feeds = probes(cpu)
    # The first runs capture the graph, and only later ones replay it.
    gpu_ms = median_ms(runner, feeds[0])
    error = max(disagreement(runner.run(feed), cpu.run(feed)) for feed in feeds)
    if error > TOLERANCE:
        raise ModelError(f"its results differ from the CPU's by {error:.0%}")
    return Trial(runner, as_graph, error, median_ms(cpu, feeds[0]), gpu_ms)


def try_gpu(model: bytes, device: str, threads: int, cpu: Runner, may_capture: bool) -> Trial | str:
    """The trial, or else what went wrong and its remedy."""
    provider = providers.PROVIDERS[device]
    if provider not in onnxruntime.get_available_providers():
        return f"this ONNX Runtime has no {provider}. {nvidia.for_missing_provider()}"
    found = nvidia.driver()
    if problem := nvidia.mismatch(found):
        return problem
    assert found is not None
    # A graph saves the launches, which take most of the time of so small a network.
    for as_graph in (True, False) if may_capture and device == "cuda" else (False,):
        printed: list[str] = []
        try:
            with providers.captured_output(printed):
                nvidia.load_libraries(with_tensorrt=device == "tensorrt")
                return _tried(model, device, threads, cpu, as_graph)
        # ONNX Runtime's errors share no base class.
        except Exception as error:
            cause, remedy = nvidia.explain("".join(printed) + str(error), found)
            problem = f"{provider} failed ({cause or reason(error)}). {remedy}"
    return str(problem)
