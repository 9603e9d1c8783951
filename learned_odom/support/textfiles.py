"""Text files as people save them: any line ending, byte-order mark, separator or header."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from learned_odom.support.errors import InputError

MAX_TABLE_BYTES = 1 << 29
# Bytes with no meaning in Windows-1252 come back as control characters, which YAML refuses.
_UNASSIGNED = re.compile("[\x81\x8d\x8f\x90\x9d]")
_SEPARATORS = re.compile(r"[\s,;]+")
# A spreadsheet's errors begin like comments.
_COMMENT = re.compile(r"#(?!N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!).*")
_NOT_NAMES = re.compile(r"\[.*?\]|\(.*?\)|[#%]")
_MIN_ROW_NUMBERS = 4
TIME_COLUMN = r"(t|time(_?stamp)?|stamp)s?(_([mun]?s|n?secs?))?"


@dataclass(frozen=True)
class Header:
    """The names in each line above a table's rows, in lower case and without units."""

    path: Path
    lines: list[list[str]]
    row_width: int

    def places(self, forms: Sequence[str]) -> list[int]:
        """The column whose name fits each pattern. Empty unless one line names them all."""
        for names in reversed(self.lines):
            found = [[n for n, name in enumerate(names) if re.fullmatch(f, name)] for f in forms]
            if any(len(matches) != 1 for matches in found):
                continue
            places = [matches[0] for matches in found]
            if len(names) == self.row_width:
                return places
            # The caller would go by the usual order, which has the time first.
            if len(names) < self.row_width and places[0] > 0:
                raise InputError(
                    f"{self.path} names {len(names)} columns, but its rows have {self.row_width}. "
                    "Name them all, and write the numbers with no thousands separators."
                )
        return []


def read_text(path: Path, max_bytes: int = MAX_TABLE_BYTES) -> str:
    """UTF-8, UTF-16 with its byte-order mark, or Windows-1252."""
    # Not a statistical detector: those take a short file with one accent for Hebrew or Arabic.
    from ftfy import guess_bytes

    binary = f"{path} is not a text file. Check that it is the right file, and save it as UTF-8."
    try:
        if path.is_file() and path.stat().st_size > max_bytes:
            raise InputError(
                f"{path} is over {max_bytes >> 20} MiB. Check that it is the right file."
            )
        with path.open("rb") as file:
            data = file.read(min(max_bytes, path.stat().st_size or 1 << 24))
        text = guess_bytes(data)[0]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        raise InputError(binary) from error
    if "\0" in text:
        raise InputError(binary)
    return _UNASSIGNED.sub("\ufffd", text.removeprefix("\ufeff"))


def split_cells(line: str) -> list[str]:
    line = line.replace('"', " ")
    # Where semicolons or tabs part the cells, a comma is a decimal mark.
    if re.search(r"\d,\d", line) and re.search(r"[;\t]", line.strip()) and "." not in line:
        line = line.replace(",", ".")
    return [cell for cell in _SEPARATORS.split(line) if cell]


def content_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, without comments and blank lines."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        line = _COMMENT.sub("", line).strip()
        if line:
            yield number, line


def read_rows(path: Path, columns: Sequence[int] = ()) -> list[list[str]]:
    return parse_rows(((n, split_cells(line)) for n, line in content_lines(path)), path, columns)


def parse_rows(
    lines: Iterable[tuple[int, list[str]]], path: Path, columns: Sequence[int] = ()
) -> list[list[str]]:
    """Equally long rows of numbers, still as text so that stamps keep their digits.

    With `columns`, the rows hold only those, and the others may be text.
    """
    rows: list[list[str]] = []
    heading: tuple[int, list[str]] = (0, [])
    width = 0
    for number, whole in lines:
        if not whole:
            continue
        cells = [whole[n] for n in columns] if 0 <= max(columns, default=-1) < len(whole) else whole
        numeric = [is_number(cell) for cell in cells]
        if not rows and not numeric[0]:
            heading = number, cells
            continue
        # A line that is a row but for its first cell is no heading.
        above = heading[1][1:]
        if not rows and len(above) >= max(len(cells) - 1, 2) and all(map(is_number, above)):
            (number, cells), numeric = heading, [False]
        if not all(numeric):
            bad = cells[numeric.index(False)][:30]
            raise InputError(f"{path}, line {number}: '{bad}' is not a finite number. Fix it.")
        if rows and len(whole) != width:
            raise InputError(
                f"{path}, line {number}: {len(whole)} columns where earlier lines have {width}. "
                "Fix or remove the line."
            )
        rows.append(cells)
        width = len(whole)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    return rows


def header_names(line: str) -> list[str]:
    return split_cells(_NOT_NAMES.sub(" ", line).lower())


def read_header(path: Path) -> Header:
    """For a table whose rows hold at least four numbers."""
    lines: list[list[str]] = []
    for line in read_text(path).splitlines():
        cells = split_cells(_COMMENT.sub("", line))
        if sum(map(is_number, cells)) >= _MIN_ROW_NUMBERS:
            return Header(path, lines, len(cells))
        lines.append(header_names(line))
    return Header(path, [], 0)


def is_number(cell: str) -> bool:
    try:
        return abs(float(cell)) < 1e30
    except ValueError:
        return False
