"""The suites by name. Each is a list of experiments."""

from importlib import import_module

from benchmarks.experiments import Experiment

_NAMES = (
    "real", "simulated", "traffic", "trust", "outages", "models", "camera", "wheels",
    "localisation", "speed", "ros",
)  # fmt: skip
SUITES: dict[str, list[Experiment]] = {n: import_module(f"{__name__}.{n}").SUITE for n in _NAMES}
