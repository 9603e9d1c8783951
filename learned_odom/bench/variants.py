"""Files that cross labelled variants with lists of values: `ablate`'s grids and `bench`'s plans."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import ConfigDict, Field, ValidationError

from learned_odom.settings import Settings, flatten, read_yaml_mapping
from learned_odom.support.errors import ConfigError


class Variants(Settings):
    """Each of the `variants` is crossed with each combination of the values to `vary`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    format_version: Literal[1] = 1
    common: dict[str, Any] = Field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)

    def crossed(self, unnamed: str) -> dict[str, dict[str, Any]]:
        """Each combination's own changes, by its label."""
        combinations = product((self.variants or {"": {}}).items(), product(*self.vary.values()))
        return {
            ", ".join(filter(None, [label, *map(str, values)])) or unnamed: flatten(own)
            | dict(zip(self.vary, values, strict=True))
            for (label, own), values in combinations
        }


_File = TypeVar("_File", bound=Variants)


def read_variants(kind: type[_File], path: Path, page: str) -> _File:
    """`page` is where the docs list its keys."""
    try:
        return kind.model_validate(read_yaml_mapping(path))
    except ValidationError as error:
        first = error.errors()[0]
        key, reason = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise ConfigError(f"{path}, '{key}': {reason}. See {page} for its keys.") from error
