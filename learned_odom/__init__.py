"""Real-time learned LiDAR, IMU and camera odometry.

The names in `__all__` are the public interface, which docs/api.md describes. They load on first
use, so that `learned-odom --help` does not wait for Numba and ONNX Runtime.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from learned_odom.config import Config, load_config
    from learned_odom.pipeline.estimate import Estimate
    from learned_odom.pipeline.odometry import Odometry
    from learned_odom.recordings.opening import open_recording
    from learned_odom.recordings.recording import Recording
    from learned_odom.sensors.measurements import CameraImage, ImuSample, Rig, Scan, WheelSample
    from learned_odom.support.errors import ConfigError, InputError, LearnedOdomError, ModelError

__version__ = "0.2.0"
__all__ = [
    "CameraImage", "Config", "ConfigError", "Estimate", "ImuSample", "InputError",
    "LearnedOdomError", "ModelError", "Odometry", "Recording", "Rig", "Scan", "WheelSample",
    "load_config", "open_recording",
]  # fmt: skip
_HOMES = (
    "support.errors", "config", "sensors.measurements", "recordings.recording",
    "recordings.opening", "pipeline.estimate", "pipeline.odometry",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"learned_odom.{home}")
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module 'learned_odom' has no attribute '{name}'")
