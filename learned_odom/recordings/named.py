"""A recording as a recipe or a bench's plan names it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator, model_serializer, model_validator

from learned_odom.config import Config, load_config
from learned_odom.settings import Settings
from learned_odom.support.errors import ConfigError

EVALIO_PREFIX = "evalio:"


class Source(Settings):
    """A path alone, or with a file of `truth` and the `settings` that it is read with."""

    path: str = Field(min_length=1)
    truth: str = ""
    settings: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError("put the path in quotes, since YAML reads it as a number")
        return {"path": value} if isinstance(value, str) else value

    @field_validator("settings")
    @classmethod
    def _known(cls, settings: dict[str, Any]) -> dict[str, Any]:
        try:
            load_config(overrides=settings)
        except ConfigError as error:
            raise ValueError(str(error).rstrip(".")) from error
        return settings

    @model_serializer(mode="wrap")
    def _as_given(self, dump: Any) -> Any:
        return dump(self) if self.truth or self.settings else self.path

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def config(self, others: Mapping[str, Any] | None = None) -> Config:
        """Its own settings win, since they describe its sensors."""
        return load_config(overrides={**(others or {}), **self.settings})


def evalio_name(path: str | Path) -> str:
    """The sequence that `evalio:DATASET/SEQUENCE` names. Empty for a path on disk."""
    return str(path).removeprefix(EVALIO_PREFIX) if str(path).startswith(EVALIO_PREFIX) else ""


def located(path: str, folder: str | Path) -> Path:
    return Path(path) if evalio_name(path) else Path(folder).expanduser() / Path(path).expanduser()
