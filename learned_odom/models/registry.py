"""Every model, by its name: ours, and those that other packages register."""

from collections.abc import Iterable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from learned_odom.models.dvlo.spec import DVLO
from learned_odom.models.eliot.spec import ELIOT
from learned_odom.models.selective.spec import SELECTIVE
from learned_odom.models.spec import ModelSpec
from learned_odom.models.transfusion.spec import TRANSFUSION
from learned_odom.models.vift.spec import VIFT
from learned_odom.support.errors import ModelError
from learned_odom.support.notes import logger
from learned_odom.support.resources import find_file

ENTRY_POINTS = "learned_odom.models"
# A recipe's `network` keys follow this order, and `ablate` finds its runs by a hash of the recipe.
BUILT_IN = (TRANSFUSION, SELECTIVE, VIFT, DVLO, ELIOT)


def _check(spec: object, models: dict[str, ModelSpec]) -> None:
    if not isinstance(spec, ModelSpec):
        raise TypeError("its entry point must name a ModelSpec")
    if spec.name in models:
        raise ValueError(f"the name `{spec.name}` is taken")
    # The options of all models share a recipe's `network`, so a key can have only one meaning.
    for other in models.values():
        for key, theirs in other.options.model_fields.items():
            own = spec.options.model_fields.get(key, theirs)
            if (own.annotation, own.default) != (theirs.annotation, theirs.default):
                raise ValueError(f"`{other.name}` already has an option `{key}`")


def installed_models() -> dict[str, ModelSpec]:
    models = {spec.name: spec for spec in BUILT_IN}
    for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
        try:
            _check(spec := entry.load(), models)
            models[spec.name] = spec
        # Another package's fault must not stop a robot that does not use it.
        except Exception as error:
            logger.warning(
                f"The model {entry.value} is left out: {error}. Fix or uninstall its package."
            )
    return models


MODELS = installed_models()


def outside_files(pattern: str) -> list[Path]:
    return [path for spec in MODELS.values() if spec.folder for path in spec.folder.glob(pattern)]


def find_model(name: str) -> Path:
    return find_file(name, "models/*.onnx", "model", ModelError, outside_files("*.onnx"))


def listing(names: Iterable[str], separator: str = ", ") -> str:
    """For a message or a help text."""
    return separator.join(f"`{name}`" for name in sorted(names))


def camera_led_models() -> list[str]:
    return [name for name, spec in MODELS.items() if spec.default_inputs.lead == "camera"]


def _registered(name: str) -> str:
    if name not in MODELS:
        raise ValueError(f"choose one of {listing(MODELS)}")
    return name


ModelName = Annotated[str, AfterValidator(_registered)]
