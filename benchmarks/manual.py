"""Writing a table between its markers in the manual."""

import fcntl
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmarks.md")
BLOCK = re.compile(r"^<!-- table (\S+) -->\n(?:(?!<!--).*\n)*<!-- end -->$", re.M)


def write_table(name: str, table: str) -> None:
    block = f"<!-- table {name} -->\n\n{table}\n\n<!-- end -->"
    for page in PAGES:
        with page.open("r+", encoding="utf-8") as file:
            # Another run may be writing its own tables.
            fcntl.flock(file, fcntl.LOCK_EX)
            text = BLOCK.sub(lambda old: block if old[1] == name else old[0], file.read())
            file.seek(0)
            file.write(text)
            file.truncate()
