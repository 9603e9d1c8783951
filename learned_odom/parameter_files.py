"""One robot's values in a ROS parameter file, which may serve a fleet and other packages."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from learned_odom.settings import flatten, read_yaml_mapping
from learned_odom.support.errors import ConfigError

NODES = ("sync_node", "preprocess_node", "inference_node")
_MARK = "ros__parameters."
# A section's namespace, and its node. Either may be a wildcard.
_Section = tuple[str, str]


def own_values(path: Path, namespace: str = "", node: str = "") -> dict[str, Any]:
    """The nodes share one config, so each takes the others' sections too. The more exact wins."""
    plain: dict[str, Any] = {}
    sections: dict[_Section, dict[str, Any]] = {}
    for key, value in flatten(read_yaml_mapping(path)).items():
        head, mark, name = key.partition(_MARK)
        if mark:
            space, _, owner = "/".join(head.replace("/", ".").replace(".", " ").split()).rpartition(
                "/"
            )
            sections.setdefault((space, owner), {})[name] = value
        else:
            plain[key] = value
    ours = [s for s in sections if s[1] in (*NODES, node, "*", "**")] or list(sections)
    robot = namespace.strip("/") or _only_robot(path, ours)
    own = [s for s in ours if _covers(s, robot)]
    if ours and not own:
        raise ConfigError(
            f"{path} has no section for the namespace '{robot}'. Add one, or one for `/**`."
        )

    def exactness(section: _Section) -> tuple[bool, bool, bool]:
        return section[0] == robot, "*" not in section[1], section[1] == node

    for section in sorted(own, key=exactness):
        plain |= sections[section]
    return plain


def _covers(section: _Section, robot: str) -> bool:
    space, owner = section
    is_above = owner == "**" and fnmatchcase(robot, f"{space}/*")
    return space in ("", "**") or is_above or fnmatchcase(robot, space)


def _only_robot(path: Path, sections: list[_Section]) -> str:
    robots = sorted({space for space, _ in sections if space and "*" not in space})
    if any(space == "" and owner in NODES for space, owner in sections):
        return ""
    if len(robots) > 1:
        raise ConfigError(
            f"{path} has sections for several robots. Set namespace to one of: {', '.join(robots)}."
        )
    return robots[0] if robots else ""
