"""Options that several commands share. Their defaults live in the config."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from learned_odom.config import Config, load_config
from learned_odom.settings import parse_assignments


def _setting(name: str, metavar: str) -> Any:
    field = Config.model_fields[name]
    default = f" Default: {field.default}." if field.default else ""
    return Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=f"{field.description}{default}",
        show_default=False,
    )


RECORDING_HELP = (
    "One or more bags, a PCAP file, a KITTI drive or sequence, a EuRoC folder or a folder of scans."
)
RecordingPath = Annotated[list[Path], Argument(metavar="RECORDING", help=RECORDING_HELP)]
Model = Annotated[str | None, _setting("model", "NAME|FILE")]
Mode = Annotated[str | None, _setting("mode", "fused|network|geometric")]
Sensors = Annotated[str | None, _setting("sensors", "LIST")]
Device = Annotated[str | None, _setting("device", "auto|cpu|cuda|tensorrt")]
Threads = Annotated[int | None, _setting("threads", "N")]
PriorMap = Annotated[str | None, _setting("prior_map", "FILE")]
ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="A YAML or ROS parameter file.")
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change one setting. It may be repeated."),
]


def resolve_config(file: Path | None, assignments: list[str] | None, **options: Any) -> Config:
    given = {name: value for name, value in options.items() if value is not None}
    return load_config(file, parse_assignments(assignments or ()) | given)
