"""Provider choice, fall-back and remedies. No GPU is needed: a CPU session plays its part."""

import ctypes
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnxruntime
import pytest

from learned_odom import Config, ModelError
from learned_odom.cli import machine_check
from learned_odom.inference import nvidia, providers, trial
from learned_odom.inference.nvidia import Driver
from learned_odom.inference.runners import GpuRunner, Runner
from learned_odom.inference.session import Session
from learned_odom.models.registry import MODELS, find_model
from learned_odom.support.notes import Notes

CUDA, CPU = "CUDAExecutionProvider", "CPUExecutionProvider"
LAPTOP = Driver((12, 4), "RTX 3060", (8, 6))


def feeds_of(model):
    runner = Runner(find_model(model).read_bytes(), 1)
    return runner, trial.probes(runner)


@pytest.fixture
def gpu(monkeypatch, tmp_path):
    """A machine with a driver, whose provider does as `gpu.fails` says and takes `gpu.ms`."""
    real_buffer = onnxruntime.OrtValue.ortvalue_from_shape_and_type

    class Pretend(onnxruntime.InferenceSession):
        fails, asked, ms, threads = None, None, 1.0, set()

        def __init__(self, model, options, providers):
            super().__init__(model, options, providers=[CPU])
            self.names, self.runs = [name for name, _ in providers], 0
            self.is_graph = dict(providers).get(CUDA, {}).get("enable_cuda_graph")
            if len(providers) > 1:
                Pretend.asked = dict(providers)
            if self.is_graph and Pretend.fails == "to capture":
                raise RuntimeError("This session cannot use the graph capture feature")

        def get_providers(self):
            return self.names[-1:] if Pretend.fails == "to load" else self.names

        def run_with_iobinding(self, binding):
            Pretend.threads.add(threading.get_ident())
            if Pretend.fails == "to run":
                raise RuntimeError("CUDA failure 700")
            self.runs += 1
            if not (Pretend.fails == "to replay" and self.is_graph and self.runs > 1):
                super().run_with_iobinding(binding)

    def median_ms(runner, feed):
        runner.run(feed)
        return Pretend.ms if isinstance(runner, GpuRunner) else 5.0

    monkeypatch.setattr(onnxruntime, "InferenceSession", Pretend)
    monkeypatch.setattr(onnxruntime, "cuda_version", "12.8")
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None)
    monkeypatch.setattr(
        onnxruntime.OrtValue,
        "ortvalue_from_shape_and_type",
        lambda shape, kind, *_: real_buffer(shape, kind),
    )
    monkeypatch.setattr(
        onnxruntime, "get_available_providers", lambda: list(providers.PROVIDERS.values())
    )
    monkeypatch.setattr(trial, "median_ms", median_ms)
    monkeypatch.setattr(nvidia, "driver", lambda: LAPTOP)
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path)})
    return Pretend


def opened(device="auto", model="transfusion"):
    return Session(model, device, 1, Notes(None))


@pytest.mark.parametrize(("ms", "provider"), [(1.0, CUDA), (9.0, CPU)])
def test_auto_takes_the_faster_provider_and_gives_both_times(gpu, ms, provider):
    gpu.ms = ms
    chosen = opened()
    assert chosen.provider == provider
    assert f"{ms} ms on the GPU and 5.0 ms on the CPU" in chosen.choice
    assert opened("cuda").provider == CUDA


def test_cuda_runs_as_a_graph_on_one_thread_and_without_tf32(gpu):
    running, (cpu, feeds) = opened(), feeds_of("transfusion")
    with ThreadPoolExecutor(1) as other:
        found = [running.run(feeds[0]), other.submit(running.run, feeds[1]).result()]
    assert [trial.disagreement(f, cpu.run(x)) for f, x in zip(found, feeds, strict=True)] == [0, 0]
    assert (gpu.asked[CUDA]["enable_cuda_graph"], gpu.asked[CUDA]["use_tf32"]) == (1, 0)
    assert len(gpu.threads) == 1


@pytest.mark.parametrize("failure", ["to capture", "to replay"])
def test_a_graph_that_fails_or_repeats_itself_gives_plain_cuda(gpu, failure):
    gpu.fails = failure
    chosen = opened()
    assert chosen.provider == CUDA and "graph" not in chosen.choice


@pytest.mark.parametrize("model", MODELS)
def test_the_probes_tell_a_repeated_result_from_a_new_one(model):
    runner, feeds = feeds_of(model)
    assert trial.disagreement(*map(runner.run, feeds)) > 5 * trial.TOLERANCE


def test_tensorrt_caches_its_engines_and_leaves_the_rest_to_cuda(gpu, tmp_path):
    assert opened("tensorrt").provider == "TensorrtExecutionProvider"
    assert list(gpu.asked)[1] == CUDA and os.environ["NVIDIA_TF32_OVERRIDE"] == "0"
    assert gpu.asked["TensorrtExecutionProvider"]["trt_engine_cache_path"].startswith(str(tmp_path))


def test_tensorrt_from_pip_is_loaded_first(gpu, monkeypatch, tmp_path):
    (package := tmp_path / "tensorrt_libs").mkdir()
    (package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(ctypes, "CDLL", (loaded := []).append)
    opened("tensorrt")
    assert str(package / "libnvinfer.so.10") in loaded


@pytest.mark.parametrize("failure", ["to load", "to run"])
def test_a_gpu_that_fails_at_start_gives_the_cpu_for_auto_and_an_error_by_name(gpu, failure):
    gpu.fails = failure
    assert opened().provider == CPU
    with pytest.raises(ModelError, match=r"Cannot use device 'cuda': CUDAExecutionProvider failed"):
        opened("cuda")


def test_a_gpu_that_fails_mid_run_hands_over_to_the_cpu(gpu):
    notes, feed = Notes(None), feeds_of("transfusion")[1][0]
    running = Session("transfusion", "cuda", 1, notes)
    before, gpu.fails = running.run(feed), "to run"
    assert np.array_equal(running.run(feed)["weight"], before["weight"])
    assert running.provider == CPU
    assert "CUDA failure 700" in notes.warnings["provider"]


@pytest.mark.parametrize(
    ("wheel", "driver", "remedy"),
    [
        ("12.8", None, "no NVIDIA driver"),
        ("12.8", Driver((12, 4)), "--gpus all"),
        ("13.0", LAPTOP, r"needs CUDA 13, and the driver has 12\.4.*'\.\[gpu\]'.* 580 or later"),
        ("12.8", Driver((11, 8), "RTX 2060", (7, 5)), "Update the NVIDIA driver to 525"),
    ],
)
def test_a_driver_that_cannot_run_the_wheel_is_named(gpu, monkeypatch, wheel, driver, remedy):
    monkeypatch.setattr(onnxruntime, "cuda_version", wheel)
    monkeypatch.setattr(nvidia, "driver", lambda: driver)
    with pytest.raises(ModelError, match=remedy):
        opened("cuda")


NO_KERNEL = "CUDA failure 209: no kernel image is available for execution on the device"
MISSING = "Failed to load library with error: {}: cannot open shared object file"


@pytest.mark.parametrize(
    ("wheel", "capability", "complaint", "remedy"),
    [
        ("12.8", (8, 6), MISSING.format("libcudnn.so.9"), r"libcudnn\.so\.9 is missing.*\[gpu\]"),
        ("13.0", (8, 6), MISSING.format("libcublasLt.so.13"), r"\[gpu-cuda13\]"),
        ("12.8", (8, 6), MISSING.format("libnvinfer.so.10"), "tensorrt-cu12-libs>=10,<11"),
        ("13.0", (6, 1), NO_KERNEL, r"Only the CUDA 12 builds.*\[gpu\]"),
        ("12.2", (12, 0), NO_KERNEL, r"newer than the wheel.*\[gpu-cuda13\]"),
        ("12.8", (5, 0), NO_KERNEL, "so old a card"),
        ("12.8", (8, 6), "CUDA failure 2: out of memory", "fill the card's memory"),
    ],
)
def test_each_failure_has_its_own_remedy(
    gpu, monkeypatch, capfd, wheel, capability, complaint, remedy
):
    monkeypatch.setattr(onnxruntime, "cuda_version", wheel)
    monkeypatch.setattr(nvidia, "driver", lambda: Driver((13, 0), "card", capability))
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: os.write(2, complaint.encode()))
    gpu.fails = "to load"
    with pytest.raises(ModelError, match=remedy):
        opened("cuda")
    assert capfd.readouterr() == ("", "")


def test_the_driver_is_asked_through_its_c_interface(tmp_path):
    source = """#include <string.h>
    extern "C" {
    int cuDriverGetVersion(int* v) { *v = 12040; return 0; }
    int cuInit(unsigned) { return 0; }
    int cuDeviceGet(int* d, int) { *d = 0; return 0; }
    int cuDeviceGetName(char* s, int n, int) { strncpy(s, "RTX 3060", n); return 0; }
    int cuDeviceGetAttribute(int* v, int a, int) { *v = a == 75 ? 8 : a == 76 ? 6 : 0; return 0; }
    }"""
    build = ["g++", "-shared", "-fPIC", "-xc++", "-", "-o", tmp_path / "libcuda.so.1"]
    subprocess.run(build, input=source, text=True, check=True)
    ask = "from learned_odom.inference.nvidia import driver; print(repr(driver()))"
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}
    answer = subprocess.check_output([sys.executable, "-c", ask], env=environment, text=True)
    assert answer.strip() == repr(LAPTOP)


@pytest.mark.slow
def test_doctor_compares_each_model_on_both_devices(gpu):
    rows = dict(machine_check.models_on_gpu(Config()))
    assert set(rows) == set(MODELS)
    assert all("1.0 ms on the GPU" in row and "up to 0 mm" in row for row in rows.values()), rows


def test_a_jetson_gets_remedies_that_install_something_there(gpu, monkeypatch):
    monkeypatch.setattr(nvidia.platform, "release", lambda: "5.15.148-tegra")
    orin = Driver((11, 4), "Orin", (8, 7))
    failures = ("no kernel image", "libcudnn.so.9: cannot open shared object")
    remedies = [nvidia.mismatch(orin), *(nvidia.explain(text, orin)[1] for text in failures)]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CPU])
    remedies.append(opened().choice)
    monkeypatch.setattr(onnxruntime, "__version__", "1.20.0")
    with pytest.raises(ModelError, match=r"1\.20\.0 is too old") as refusal:
        opened("cpu")
    for remedy in (*remedies, str(refusal.value)):
        assert "JetPack" in remedy and "pip install" not in remedy
