"""What NVIDIA's driver offers and ONNX Runtime's wheel needs, and the remedy where they differ."""

import contextlib
import ctypes
import importlib.util
import platform
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import onnxruntime

from learned_odom.support.errors import ModelError, extra_remedy

# By CUDA's major version: our extra, and the oldest Linux driver that has it.
_EXTRAS = {12: "gpu", 13: "gpu-cuda13"}
_OLDEST_DRIVERS = {12: 525, 13: 580}
_OLDEST_RUNTIME = (1, 21)
_CAPABILITY_ATTRIBUTES = (75, 76)
_OLDEST_FOR_CUDA_12, _OLDEST_FOR_CUDA_13 = (6, 0), (7, 5)
_TENSORRT_LIBRARIES = ("libnvinfer.so.10", "libnvinfer_plugin.so.10", "libnvonnxparser.so.10")


@dataclass(frozen=True)
class Driver:
    """`cuda` is the newest version that it runs. Without a card in view, `card` is empty."""

    cuda: tuple[int, ...]
    card: str = ""
    capability: tuple[int, ...] = ()

    def __str__(self) -> str:
        card = f"{self.card} of compute capability {_dotted(self.capability)}"
        return f"CUDA up to {_dotted(self.cuda)}, with {card if self.card else 'no card in view'}"


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def _is_jetson() -> bool:
    return "tegra" in platform.release()


def _install(extra: str) -> str:
    """Our extras hold no wheel for a Jetson, whose driver and libraries come with JetPack."""
    if not _is_jetson():
        return extra_remedy(extra)
    return (
        f"Install the onnxruntime-gpu wheel, {_dotted(_OLDEST_RUNTIME)} or later, that NVIDIA "
        "builds for your JetPack"
    )


def check_runtime() -> None:
    """pip cannot hold a Jetson's own wheel to our requirement."""
    version = onnxruntime.__version__
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_RUNTIME:
        raise ModelError(
            f"ONNX Runtime {version} is too old, since {_dotted(_OLDEST_RUNTIME)} is needed. "
            f"{_install('gpu')}, or use mode 'geometric'."
        )


def for_missing_provider() -> str:
    return (
        f"Uninstall onnxruntime. {_install('gpu')}" if _is_jetson() else "Install onnxruntime-gpu"
    )


def driver() -> Driver | None:
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    number, device, name = ctypes.c_int(), ctypes.c_int(), ctypes.create_string_buffer(256)
    library.cuDriverGetVersion(ctypes.byref(number))
    cuda = number.value // 1000, number.value % 1000 // 10
    if library.cuInit(0) or library.cuDeviceGet(ctypes.byref(device), 0):
        return Driver(cuda)
    library.cuDeviceGetName(name, len(name), device)
    capability = []
    for attribute in _CAPABILITY_ATTRIBUTES:
        library.cuDeviceGetAttribute(ctypes.byref(number), attribute, device)
        capability.append(number.value)
    return Driver(cuda, name.value.decode(), tuple(capability))


def wheel_cuda() -> int:
    """The major version of CUDA that ONNX Runtime is built for, or 0 if it does not say."""
    return int(getattr(onnxruntime, "cuda_version", "").partition(".")[0] or 0)


def mismatch(found: Driver | None) -> str | None:
    """Why this wheel cannot run on this driver, as far as that can be told without trying."""
    if found is None:
        return "no NVIDIA driver was found"
    if not found.card:
        return (
            "the NVIDIA driver shows no card. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES, and "
            "give a container `--gpus all`"
        )
    if found.cuda[0] >= wheel_cuda():
        return None
    update = f"the NVIDIA driver to {_OLDEST_DRIVERS.get(wheel_cuda(), 'the newest')} or later"
    remedy = f"Update {update}"
    if _is_jetson():
        remedy = _install("gpu")
    elif found.cuda[0] in _EXTRAS:
        remedy = f"{_install(_EXTRAS[found.cuda[0]])}, or update {update}"
    return (
        f"ONNX Runtime {onnxruntime.__version__} needs CUDA {wheel_cuda()}, and the driver has "
        f"{_dotted(found.cuda)}. {remedy}"
    )


def load_libraries(with_tensorrt: bool) -> None:
    """Those that pip installed, where the loader does not look. A missing one shows later."""
    onnxruntime.preload_dlls()
    if with_tensorrt and (package := importlib.util.find_spec("tensorrt_libs")):
        for name in _TENSORRT_LIBRARIES:
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(Path(package.origin or "").with_name(name)))


def _for_missing_kernels(found: Driver) -> str:
    if _is_jetson():
        return _install("gpu")
    if found.capability < _OLDEST_FOR_CUDA_12:
        return "ONNX Runtime has no build for so old a card. Choose device 'cpu'"
    if found.capability < _OLDEST_FOR_CUDA_13:
        return f"Only the CUDA 12 builds have kernels for this card. {_install(_EXTRAS[12])}"
    return (
        f"This card is newer than the wheel. {_install(_EXTRAS[13])}, which needs Python 3.11 "
        f"and driver {_OLDEST_DRIVERS[13]}"
    )


def explain(printed: str, found: Driver) -> tuple[str | None, str]:
    """The cause that ONNX Runtime printed, if it is a known one, and its remedy."""
    libraries = f"{_install(_EXTRAS.get(wheel_cuda(), 'gpu'))} for the CUDA libraries"
    tensorrt = f"Run `pip install 'tensorrt-cu{wheel_cuda()}-libs>=10,<11'`: only 10 will do"
    if _is_jetson():
        libraries = tensorrt = f"Run `sudo apt install nvidia-jetpack`. {_install('gpu')}"
    if re.search("no kernel image|cudaErrorNoKernelImageForDevice", printed):
        return f"it has no kernels for the {found.card}", _for_missing_kernels(found)
    # The preloader also complains of libraries that the provider goes without, so the last counts.
    if missing := re.findall(r"([\w.+-]+): cannot open shared object", printed):
        is_tensorrt = missing[-1] in _TENSORRT_LIBRARIES
        return f"{missing[-1]} is missing", tensorrt if is_tensorrt else libraries
    if not (failure := re.search(r"CU(DA|BLAS|DNN) failure [^;\n]+", printed)):
        return None, libraries
    if re.search("driver version|unsupported toolchain", failure[0]):
        return failure[0].strip(), "Update the NVIDIA driver"
    if re.search("out of memory|ALLOC_FAILED", failure[0]):
        return failure[0].strip(), "Close what `nvidia-smi` shows to fill the card's memory"
    return failure[0].strip(), "Check the card with `nvidia-smi`"
