"""HTML from plain text and pictures. Every text is escaped here, and nowhere else."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from learned_odom.reports.pages.figures import Plate
from learned_odom.support.errors import OutputError

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MAX_ITEMS, _MAX_ITEM_LENGTH = 200, 1000
_MARKS = {"good": "✓ ", "doubtful": "! ", "bad": "✗ ", "ranked": ""}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { font-size: 1.15rem; margin: 2rem 0 .2rem } p { margin: .3rem 0 }
table { border-collapse: collapse; margin: 1rem 0 } img { width: 100% } a { color: #0072b2 }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0;
  border-bottom: 1px solid #e8e8e8; overflow-wrap: normal }
th:first-child, td:last-child:nth-child(2) { overflow-wrap: anywhere; min-width: 12rem }
.verdict { padding: .6rem 1rem; border-left: .5rem solid; background: #f5f5f5 }
.verdict strong { font-size: 1.3rem }
.good { border-color: #0072b2 } .doubtful { border-color: #e69f00 } .bad { border-color: #d55e00 }
"""


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), list[str]()

    def verdict(self, level: str, headline: str, reasons: Iterable[str]) -> None:
        self._parts.append(
            f'<section class="verdict {level}"><strong>{_MARKS[level]}{escape(headline)}</strong>'
            f"<p>{escape(' '.join(reasons))}</p></section>"
        )

    def table(self, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
        """The first cell of a row is its label."""
        lines = ["".join(f"<th>{escape(cell)}" for cell in header)] * bool(header)
        for label, *cells in rows:
            lines.append(f"<th>{escape(label)}" + "".join(f"<td>{escape(c)}" for c in cells))
        self._parts.append(f"<table>{''.join(f'<tr>{line}' for line in lines)}</table>")

    def items(self, title: str, texts: Sequence[str]) -> None:
        shown = [text[:_MAX_ITEM_LENGTH] for text in texts[:_MAX_ITEMS]]
        shown += [f"And {len(texts) - _MAX_ITEMS} more."] * (len(texts) > _MAX_ITEMS)
        if shown:
            listed = "".join(f"<li>{escape(text)}" for text in shown)
            self._parts.append(f"<h2>{escape(title)}</h2><ul>{listed}</ul>")

    def picture(self, plate: Plate) -> None:
        title, data = escape(plate.title), base64.b64encode(plate.png).decode()
        self._parts.append(
            f"<h2>{title}</h2><p>{escape(plate.caption)}</p>"
            f'<img alt="{title}" src="data:image/png;base64,{data}">'
        )

    def html(self) -> str:
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="generator" content="learned_odom">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">',
            f"<title>{self._title}</title><style>{_STYLE}</style><h1>{self._title}</h1>",
        )
        return "\n".join([*head, *self._parts, "</html>\n"])


def check_replaceable(path: Path) -> None:
    """Only a page of ours is written over."""
    if not path.exists():
        return
    if path.is_file():
        with path.open("rb") as file:
            if b'content="learned_odom"' in (start := file.read(200)) or not start:
                return
    raise OutputError(f"{path} exists, and is no page of learned_odom's. Choose another place.")


def write_page(path: Path, html: str) -> None:
    """An earlier page is replaced only by a whole one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"unfinished-{path.name}")
    try:
        unfinished.write_text(html, "utf-8", errors="replace")
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
