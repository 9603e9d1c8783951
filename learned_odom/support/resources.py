"""Finding the models, configs and launch files, however the package was installed."""

import site
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from learned_odom.support.errors import LearnedOdomError


@cache
def share_directory() -> Path:
    """The folder that holds `models`, `config` and `launch`."""
    package = Path(__file__).resolve().parents[1]
    prefixes = [*package.parents, Path(sys.prefix), Path(site.getuserbase())]
    for folder in [package.parent, *(prefix / "share" / "learned_odom" for prefix in prefixes)]:
        if (folder / "config" / "transfusion.yaml").is_file():
            return folder
    raise LearnedOdomError("The package's share/learned_odom folder is missing. Reinstall it.")


def find_file(
    name: str, pattern: str, kind: str, error: type[LearnedOdomError], others: Iterable[Path] = ()
) -> Path:
    """The shipped file of that name among those of the `pattern`, or else the file at that path.

    `others` are those that other packages ship.
    """
    shipped = {path.stem: path for path in (*others, *share_directory().glob(pattern))}
    path = shipped.get(name, Path(name).expanduser())
    if not path.is_file():
        form, names = Path(pattern).suffix[1:].upper(), ", ".join(sorted(shipped))
        raise error(f"There is no {kind} '{name}'. Give its {form} file, or one of: {names}.")
    return path
