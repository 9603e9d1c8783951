"""What a model file says about itself."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationError

from learned_odom.models.preprocessing import Preprocessing as Preprocessing
from learned_odom.models.registry import MODELS, ModelName
from learned_odom.models.spec import ModelSpec
from learned_odom.settings import Settings
from learned_odom.support.errors import ModelError, check_format_version

FORMAT_VERSION = 3
METADATA_KEY = "learned_odom"
VIEW_PREFIX = "view_"


class ModelMetadata(Settings):
    """Each of the `views` is a tensor named `VIEW_PREFIX` + its name, with the grids it spans."""

    format_version: int = FORMAT_VERSION
    model: ModelName
    sensors: tuple[str, ...]
    preprocessing: Preprocessing
    recipe: dict[str, Any]
    views: dict[str, tuple[tuple[int, int], ...]] = Field(default_factory=dict)

    @property
    def spec(self) -> ModelSpec:
        return MODELS[self.model]


def parse_metadata(properties: Mapping[str, str], source: str) -> ModelMetadata:
    """From the custom properties of an ONNX file."""
    remedy = "Make it with `learned-odom export`."
    try:
        fields = json.loads(properties[METADATA_KEY])
        version = fields["format_version"]
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"{source} has no learned_odom metadata. {remedy}") from error
    if version == 1 and isinstance(fields.get("preprocessing"), dict):
        fields["preprocessing"]["design"], version = 1, 2
    # Version 3 only adds a design.
    version = FORMAT_VERSION if version == 2 else version
    check_format_version(source, "model", version, FORMAT_VERSION)
    if isinstance(name := fields.get("model"), str) and name not in MODELS:
        raise ModelError(
            f"{source} is a `{name}` model, which is not installed. Install its package in this "
            "Python environment."
        )
    try:
        return ModelMetadata.model_validate(fields)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise ModelError(f"{source} has bad metadata under '{key}'. {remedy}") from error
