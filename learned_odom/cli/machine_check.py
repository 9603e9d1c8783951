"""What `doctor` measures on this machine: a step's time, and each model on the GPU."""

import statistics
from functools import cache

import numpy as np
import onnxruntime

from learned_odom.arrays import Array
from learned_odom.config import Config
from learned_odom.inference import nvidia
from learned_odom.inference.plan import plan_of
from learned_odom.inference.session import Session
from learned_odom.models.registry import MODELS
from learned_odom.pipeline.odometry import Odometry
from learned_odom.results.tables import Rows
from learned_odom.sensors.measurements import Measurement
from learned_odom.simulation.camera import CameraModel
from learned_odom.simulation.drive import simulate
from learned_odom.simulation.scenario import plain_scenario
from learned_odom.support.errors import ModelError
from learned_odom.support.notes import Notes

_SCENARIO = plain_scenario(lidar="spinning64", duration=1.5).with_camera(CameraModel())


@cache
def _measurements(sensors: frozenset[str]) -> list[Measurement]:
    return list(simulate(_SCENARIO).measurements(sensors))


def _tracked(config: Config, notes: Notes) -> tuple[str, float, Array]:
    """The provider, the median step in ms, and the positions."""
    odometry = Odometry(config, simulate(_SCENARIO).rig, notes)
    found = list(odometry.run(_measurements(frozenset({*plan_of(config).needs, "imu"}))))
    step_ms = statistics.median(estimate.step_ms for estimate in found)
    return odometry.provider, step_ms, np.array([estimate.pose[:3, 3] for estimate in found])


def timed_step(config: Config, notes: Notes) -> Rows:
    provider, step_ms, _ = _tracked(config, notes)
    why = notes.guesses.get("provider", "This mode has no network.")
    built = f", for CUDA {onnxruntime.cuda_version}" if nvidia.wheel_cuda() else ""
    return [
        ("NVIDIA driver", str(nvidia.driver() or "none")),
        ("Providers built in", ", ".join(onnxruntime.get_available_providers()) + built),
        ("Provider in use", provider),
        ("Why", notes.warnings.get("provider") or why),
        ("Step", f"{step_ms:.1f} ms median, on a simulated drive with 64 beams"),
    ]


def _on_gpu(model: str, device: str, threads: int) -> str:
    try:
        trial = Session(model, device, threads, Notes(None)).trial
    except ModelError as error:
        return str(error)
    assert trial is not None
    # In this mode no map corrects the network, so all of its error shows.
    settings, notes = {"model": model, "mode": "network", "camera_height": 1.5}, Notes(None)
    on_cpu, on_gpu = (
        _tracked(Config.model_validate(settings | {"device": each}), notes)[2]
        for each in ("cpu", device)
    )
    return notes.warnings.get("provider") or (
        f"A pass takes {trial.gpu_ms:.1f} ms on the GPU and {trial.cpu_ms:.1f} ms on the CPU. "
        f"Outputs differ by {trial.disagreement:.0e}, and positions by up to "
        f"{1e3 * np.linalg.norm(on_gpu - on_cpu, axis=1).max():.2g} mm in "
        f"{np.linalg.norm(on_cpu[-1]):.0f} m."
    )


def models_on_gpu(config: Config) -> Rows:
    """Nothing, where the driver and the wheel rule out a GPU."""
    if nvidia.mismatch(nvidia.driver()):
        return []
    device = "cuda" if config.device == "auto" else config.device
    models = dict.fromkeys([config.model, *MODELS])
    return [(model, _on_gpu(model, device, max(config.threads - 1, 1))) for model in models]
