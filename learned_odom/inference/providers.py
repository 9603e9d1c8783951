"""Choosing ONNX Runtime's execution provider, and saying why."""

import contextlib
import ctypes
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import onnxruntime

from learned_odom.errors import extra_remedy

PROVIDERS = {
    "cpu": "CPUExecutionProvider",
    "cuda": "CUDAExecutionProvider",
    "tensorrt": "TensorrtExecutionProvider",
}
_WINDOWS = sys.platform == "win32"
GPU_REMEDY = f"{extra_remedy('gpu')} for the CUDA libraries"


def engine_cache() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "learned_odom" / "tensorrt"


def provider_list(device: str, model_digest: str) -> list[tuple[str, dict[str, Any]]]:
    """Each provider takes the operators that those before it leave."""
    cpu: tuple[str, dict[str, Any]] = (PROVIDERS["cpu"], {})
    # The exhaustive search costs seconds at start, and gains nothing on images this small.
    cuda = (PROVIDERS["cuda"], {"device_id": 0, "cudnn_conv_algo_search": "HEURISTIC"})
    if device != "tensorrt":
        return [cuda, cpu] if device == "cuda" else [cpu]
    # An engine holds the weights, so each model needs a cache of its own.
    cache = engine_cache() / f"{model_digest[:16]}-{onnxruntime.__version__}"
    cache.mkdir(parents=True, exist_ok=True)
    options = {"device_id": 0, "trt_engine_cache_enable": True, "trt_engine_cache_path": str(cache)}
    return [(PROVIDERS["tensorrt"], options), cuda, cpu]


def driver_loads() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if _WINDOWS else "libcuda.so.1")
    except OSError:
        return False
    return True


def missing_for(device: str) -> str | None:
    """What a GPU device lacks that can be told without trying it."""
    if PROVIDERS[device] not in onnxruntime.get_available_providers():
        return f"this ONNX Runtime has no {PROVIDERS[device]} (install onnxruntime-gpu)"
    if not driver_loads():
        return "no NVIDIA driver was found"
    return None


def load_gpu_libraries() -> None:
    """Find the CUDA and cuDNN that pip installed. What is missing shows when a session opens."""
    onnxruntime.preload_dlls()


@contextlib.contextmanager
def captured_output(printed: list[str]) -> Iterator[None]:
    """ONNX Runtime gives the cause of a failure only in what its C++ and its Python print."""
    with tempfile.TemporaryFile() as file, contextlib.redirect_stdout(io.StringIO()) as python:
        standard_error = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(standard_error, 2)
            os.close(standard_error)
            file.seek(0)
            printed += [file.read().decode(errors="replace"), python.getvalue()]


def cause_in(printed: str) -> str | None:
    if missing := re.search(r"([\w.+-]+): cannot open shared object", printed):
        return f"{missing[1]} is missing"
    failure = re.search(r"CUDA failure [^;\n]+", printed)
    return failure[0].strip() if failure else None
