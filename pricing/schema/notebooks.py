"""Small HTML tables, as Jupyter shows a result. Every cell is escaped, so text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

MOST_ROWS = 40


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """Writes the rows, each led by its name. Spaces are kept, as they line some cells up."""
    every = list(rows)
    more = [[f"and {len(every) - MOST_ROWS:,} more"]] if header and len(every) > MOST_ROWS else []
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(map(_row, [*every[:MOST_ROWS], *more] if more else every))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _row(cells: Sequence[str]) -> str:
    style = "text-align: left; font-family: monospace; white-space: pre-wrap"
    rest = "".join(f'<td style="{style}">{escape(cell)}</td>' for cell in cells[1:])
    return f"<tr><th>{escape(cells[0])}</th>{rest}</tr>"
