"""Results as rows, and rows as a table for a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pathprice.pricing.requests.surfaces import FORWARDS, SurfaceResult
from pathprice.pricing.schema.display import printable, rounded
from pathprice.pricing.schema.result import Failure, PriceResult

MOST_SHOWN = 200
SENTENCES = ("problem", "warnings")


def rows(results: Iterable[PriceResult | Failure]) -> list[dict[str, Any]]:
    """Gives a flat dict for each result, all with the same keys, for `pandas.DataFrame`."""
    found = [result.row() for result in results]
    names = dict.fromkeys(name for row in found for name in row)
    blank = dict.fromkeys(sorted(names, key=lambda name: name in SENTENCES))
    return [blank | row for row in found]


def table(lines: Sequence[Mapping[str, Any]], names: Sequence[str]) -> str:
    """Lays out the named columns that are not empty. Problems and warnings go under their row."""
    some = lines[:MOST_SHOWN]
    names = [name for name in names if any(line.get(name) is not None for line in some)]
    cells = [list(names), *([_shown(line, name) for name in names] for line in some)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    left = [any(isinstance(line.get(name), str) for line in some) for name in names]
    text = []
    for row, line in zip(cells, [{}, *some], strict=True):
        parts = zip(row, widths, left, strict=True)
        text.append("  ".join(c.ljust(w) if on_left else c.rjust(w) for c, w, on_left in parts))
        text += [f"    ! {printable(line[name])}" for name in SENTENCES if line.get(name)]
    text += [f"... and {len(lines) - len(some):,} more"] * (len(lines) > len(some))
    return "\n".join(line.rstrip() for line in text)


def reading(entries: Sequence[Mapping[str, str]]) -> list[str]:
    """Says in a few lines how a book's columns were read."""
    lines: dict[str, list[str]] = {}
    for entry in entries:
        name = f'"{entry["title"]}"' if entry.get("title") else f"column {entry.get('column')}"
        if "value" in entry:
            start = f"For all rows, from {entry['by']}"
            text = f"{entry['read_as']} {entry['value']}"
        elif "read_as" in entry:
            same = entry["title"] == entry["read_as"]
            start = f"Read by {entry['by']}"
            text = name if same else f"{name} as {entry['read_as']}"
        else:
            start = "NOT READ, and may matter" if "warning" in entry else "Kept, but not read"
            text = name
        lines.setdefault(start, []).append(text)
    return [f"{start}: {', '.join(texts)}" for start, texts in lines.items()]


def forwards(surface: SurfaceResult) -> str:
    return table(
        [dict(zip(FORWARDS, row, strict=True)) for row in surface.forward_rows()], FORWARDS
    )


def _shown(line: Mapping[str, Any], name: str) -> str:
    value = line.get(name)
    if isinstance(value, list):
        return "|".join(_shown({name: entry}, name) for entry in value)
    if not isinstance(value, float):
        return "" if value is None else printable(str(value))
    if name == "price":
        return rounded(value, line["error"])
    return format(value, {"error": ".1e", "position_value": ",.2f"}.get(name, ".5g"))
