"""Figures for people to read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

# A desk quotes these Greeks for a small move: its size, and its name.
DESK_UNITS = {
    "vega": (0.01, "a point"),
    "rho": (1e-4, "a basis point"),
    "dividend_rho": (1e-4, "a basis point"),
    "theta": (1 / 365, "a day"),
}
MOST_STRIKES, MOST_TIMES = 16, 6
_LABELS = ("type", "times", "time", "strikes", "asset")


def rounded(value: float, error: float) -> str:
    """Writes a value to one digit past those that its error leaves, and at most ten."""
    known = math.log10(max(abs(value), 1e-300) / error) if error > 1e-300 else 10
    return f"{value:,.{min(max(math.ceil(known) + 2, len(f'{abs(value):.0f}')), 10)}g}"


def with_error(value: Any, error: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(with_error, value, error))}]"
    return f"{rounded(value, error)} ± {error:.2g}"


def greek_lines(name: str, value: Any, error: Any) -> list[tuple[str, str]]:
    """Writes a Greek, also in a desk's unit if it has one. The gradient takes a line a field."""
    if isinstance(value, dict):
        return [(name * (":" in line), line) for line in _fields("", value, error)]
    text = with_error(value, error)
    if name in DESK_UNITS:
        size, unit = DESK_UNITS[name]
        text += f"  ({_scaled(value, error, size)} {unit})"
    return [(name, text)]


def _scaled(value: Any, error: Any, size: float) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_scaled(v, e, size) for v, e in zip(value, error, strict=True))}]"
    return rounded(value * size, error * size)


def _fields(path: str, value: Any, error: Any) -> Iterator[str]:
    is_list = isinstance(value, list)
    if isinstance(value, dict) or (is_list and not all(isinstance(x, float) for x in value)):
        for key in range(len(value)) if is_list else value:
            if key == "implied_vols":
                yield f"{path}.{key}, a point, by expiry and strike:"
                yield from _surface(value, error)
            elif key not in _LABELS:
                yield from _fields(f"{path}.{key}".lstrip("."), value[key], error[key])
    elif isinstance(value, float) or (is_list and value):
        yield f"{path}: {with_error(value, error)}"


def _surface(value: Any, error: Any) -> Iterator[str]:
    """Writes the vegas of a surface's points. On a large one, neighbours are added together."""
    strikes, times = _bands(value["strikes"], MOST_STRIKES), _bands(value["times"], MOST_TIMES)
    size, rows = DESK_UNITS["vega"][0], [["", *times]]
    for name, across in strikes.items():
        pairs = [
            [
                size * sum(sum(row[across]) for row in own["implied_vols"][down])
                for own in (value, error)
            ]
            for down in times.values()
        ]
        rows.append([name, *(_to_its_error(*pair) for pair in pairs)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  ".join(map(str.rjust, row, widths)) for row in rows)


def _bands(labels: list[Any], most: int) -> dict[str, slice]:
    names = [f"{label:.5g}" if isinstance(label, float) else str(label)[:10] for label in labels]
    step = math.ceil(len(labels) / most)
    bands = [slice(first, first + step) for first in range(0, len(labels), step)]
    if step == 1:  # two expiries may share a day
        return {name + " " * names[:k].count(name): bands[k] for k, name in enumerate(names)}
    return {f"up to {names[band][-1]}": band for band in bands}


def _to_its_error(value: float, error: float) -> str:
    places = min(max(1 - math.floor(math.log10(error)), 0), 6) if error > 0 else 6
    return f"{round(value, places) + 0.0:,.{places}f} ± {error:.2g}"


def as_text(lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{name:<13}{printable(text)}" for name, text in lines)


def printable(text: str) -> str:
    """Escapes control characters, as a caller's text must not steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
