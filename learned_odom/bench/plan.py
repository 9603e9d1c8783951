"""What a bench runs: each of its recordings under each of its configs."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from learned_odom.bench.variants import Variants, read_variants
from learned_odom.config import Config, read_config_values
from learned_odom.recordings.named import Source, evalio_name, located
from learned_odom.settings import flatten, parse_assignments
from learned_odom.support.errors import ConfigError

_MAX_FOLDER_LETTERS = 60


class Plan(Variants):
    recordings: tuple[Source, ...] = ()
    folder: str = ""


@dataclass(frozen=True)
class Trial:
    """One run, with the labels of its `recording` and its `variant`."""

    recording: str
    variant: str
    path: Path
    truth: Path | None
    config: Config

    def folder_in(self, out: Path) -> Path:
        return out / "runs" / file_name(self.recording) / file_name(self.variant)


def file_name(label: str) -> str:
    """Different labels get different names, also on a disk that ignores case."""
    plain = re.sub(r"[^a-z0-9_-]+", "-", label.lower())[-_MAX_FOLDER_LETTERS:].strip("-")
    digest = hashlib.sha256(label.encode(errors="backslashreplace")).hexdigest()[:8]
    return plain if label and plain == label else f"{plain}.{digest}".lstrip(".")


def labels_of(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart. A path that repeats is numbered."""
    whole = [Path(evalio_name(path) or path.absolute()).parts for path in paths]
    labels = []
    for number, parts in enumerate(whole):
        others = [each for each in whole if each != parts]
        sizes = range(1, len(parts))
        size = next((k for k in sizes if all(o[-k:] != parts[-k:] for o in others)), len(parts))
        repeats = whole[: number + 1].count(parts)
        labels.append(str(Path(*parts[-size:])) + f" ({repeats})" * (repeats > 1))
    return labels


def make_plan(
    file: Path | None, recordings: Sequence[Path], configs: Sequence[Path], vary: Sequence[str]
) -> Plan:
    """A plan's file, and what the command line adds to it."""
    plan = read_variants(Plan, file, "docs/bench.md") if file else Plan()
    listed = parse_assignments(vary)
    for key, values in listed.items():
        if not isinstance(values, list) or not values:
            raise ConfigError(f"--vary takes a list of values, as in '{key}=[A,B]'.")
    labels = labels_of([path.parent / path.stem for path in configs])
    if taken := set(labels) & set(plan.variants):
        raise ConfigError(f"The plan already has a variant '{min(taken)}'. Rename that --config.")
    # These start from the working folder, and not from the plan's.
    added = (
        Source(path=str(p if evalio_name(p) else p.expanduser().absolute())) for p in recordings
    )
    variants = dict(zip(labels, map(read_config_values, configs), strict=True))
    return plan.model_copy(
        update={
            "recordings": (*plan.recordings, *added),
            "variants": plan.variants | variants,
            "vary": plan.vary | listed,
        }
    )


def trials_of(plan: Plan, overrides: dict[str, Any]) -> list[Trial]:
    """All settings are checked before anything runs."""
    if not plan.recordings:
        raise ConfigError("No recording is named. Give some, or a --plan that lists them.")
    if both := set(overrides) & set(plan.vary):
        raise ConfigError(f"'{min(both)}' is both set and varied. Leave out its --set.")
    paths = [located(source.path, plan.folder) for source in plan.recordings]
    return [
        Trial(
            label,
            variant,
            path,
            located(source.truth, plan.folder) if source.truth else None,
            source.config(flatten(plan.common) | changes | overrides),
        )
        for label, path, source in zip(labels_of(paths), paths, plan.recordings, strict=True)
        for variant, changes in plan.crossed("defaults").items()
    ]
