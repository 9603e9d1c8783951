"""Typed settings from YAML files and KEY=VALUE pairs, with errors that a user can act on."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from learned_odom.support.errors import ConfigError
from learned_odom.support.textfiles import read_text

MAX_FILE_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_VALUES = 10_000


class Settings(BaseModel):
    """A group of settings. Unknown keys and non-finite numbers are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


_Group = TypeVar("_Group", bound=Settings)


def listed(value: Any) -> Any:
    """ROS cannot hold an empty or a mixed list, so text stands for one."""
    return value.strip("[]").replace(",", " ").split() if isinstance(value, str) else value


SensorList = Annotated[
    tuple[Literal["lidar", "imu", "camera", "depth", "wheels"], ...], BeforeValidator(listed)
]


def leaf_fields(group: type[Settings], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting by its dotted key."""
    for name, field in group.model_fields.items():
        if isinstance(field.default, Settings):
            yield from leaf_fields(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as dotted keys. An empty mapping sets nothing."""
    flat = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def parse_yaml(text: str, source: str) -> Any:
    try:
        _check_size(text, source)
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise ConfigError(f"{source} is not valid YAML: {reason}") from error


def _check_size(text: str, source: str) -> None:
    """Count aliases at the size of what they stand for, before anything is built."""
    total = 0
    sizes: dict[str | None, int] = {}
    open_groups: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_groups.append((event.anchor, total))
            sizes[event.anchor] = MAX_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_groups.pop()
            sizes[anchor] = total - before
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if total > MAX_VALUES or len(open_groups) > MAX_DEPTH:
            raise ConfigError(
                f"{source} holds over {MAX_VALUES} values or is nested over {MAX_DEPTH} deep. "
                "Check that it is the right file."
            )


def read_yaml_mapping(path: Path) -> dict[Any, Any]:
    tree = parse_yaml(read_text(path, MAX_FILE_BYTES), str(path))
    if not isinstance(tree, dict | None):
        raise ConfigError(f"{path} must hold `key: value` pairs.")
    return tree or {}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ConfigError(f"'{assignment}' is not of the form KEY=VALUE.")
        value = parse_yaml(text, f"The value of {key}")
        values[key.strip()] = "" if value is None else value
    return values


def build_settings(group: type[_Group], values: Mapping[str, Any]) -> _Group:
    """Settings from values by dotted key. The rest keep their defaults."""
    known = [key for key, _ in leaf_fields(group)]
    tree: dict[str, Any] = {}
    for key, value in values.items():
        if key not in known:
            raise ConfigError(f"Unknown setting '{key}'. Did you mean '{_nearest(key, known)}'?")
        *parents, name = key.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = value
    try:
        return group.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        reason = first["msg"].removeprefix("Value error, ")
        raise ConfigError(f"Setting '{key}' cannot be {first['input']!r}: {reason}.") from error


def _nearest(key: str, known: list[str]) -> str:
    def likeness(candidate: str) -> float:
        forms = (candidate, candidate.rpartition(".")[2])
        return max(difflib.SequenceMatcher(None, key, form).ratio() for form in forms)

    return max(known, key=likeness)
