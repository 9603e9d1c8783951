"""The shipped parameter file and the reference pages, generated from the config and the recipe.

`python -m learned_odom.cli.reference`, in a checkout, rewrites them.
"""

import json
import textwrap
from pathlib import Path
from typing import get_args

from pydantic.fields import FieldInfo

from learned_odom.config import Config
from learned_odom.settings import Settings, leaf_fields
from learned_odom.training.recipe import Recipe


def _default(field: FieldInfo, empty: object = "") -> str:
    return json.dumps(empty if field.default == () else field.default)


def _rows(group: type[Settings]) -> list[str]:
    rows = []
    for name, field in leaf_fields(group):
        choices = [
            f"`{choice}`" for choice in get_args(field.annotation) if isinstance(choice, str)
        ]
        listed = f" One of {', '.join(choices)}." * bool(choices)
        default = _default(field, "" if group is Config else [])
        rows.append(f"| `{name}` | `{default}` | {field.description}{listed} |")
    return rows


def parameter_file() -> str:
    lines = [
        "# Every setting, at its default. Copy the file, and keep the lines that you change.",
        "/**:",
        "  ros__parameters:",
    ]
    for name, field in Config.model_fields.items():
        lines += textwrap.wrap(
            field.description or "", 100, initial_indent="    # ", subsequent_indent="    # "
        )
        lines.append(f"    {name}: {_default(field)}")
    return "\n".join(lines) + "\n"


def reference_page() -> str:
    lines = [
        "# Settings",
        "",
        "You can give each setting in a `--config` file, as `--set KEY=VALUE`, or as a ROS",
        "parameter. The file is plain YAML or a ROS parameter file. The command line overrides it.",
        "A misspelt key is refused, with a suggestion. `make reference` generates this page.",
        "",
        "| Setting | Default | Meaning |",
        "|---|---|---|",
    ]
    return "\n".join(lines + _rows(Config)) + "\n"


def recipe_page() -> str:
    lines = [
        "# Recipe keys",
        "",
        "Set these keys in a [recipe](training.md#recipes), or with `train --set KEY=VALUE`.",
        "A dot in a key stands for nesting in the YAML file. `make reference` generates this page.",
        "",
        "| Key | Default | Meaning |",
        "|---|---|---|",
    ]
    return "\n".join(lines + _rows(Recipe)) + "\n"


GENERATED = {
    "config/transfusion.yaml": parameter_file,
    "docs/settings.md": reference_page,
    "docs/recipes.md": recipe_page,
}

if __name__ == "__main__":
    for path, generate in GENERATED.items():
        Path(path).write_text(generate(), "utf-8")
