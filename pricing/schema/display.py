"""Figures for people to read."""

from __future__ import annotations

import math
from typing import Any


def rounded(value: float, error: float) -> str:
    """Writes a value to one digit past those that its error leaves, and at most ten."""
    known = math.log10(max(abs(value), 1e-300) / error) if error > 1e-300 else 10
    return f"{value:,.{min(max(math.ceil(known) + 2, len(f'{abs(value):.0f}')), 10)}g}"


def with_error(value: Any, error: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(with_error, value, error))}]"
    return f"{rounded(value, error)} ± {error:.2g}"


def printable(text: str) -> str:
    """Escapes control characters, as a caller's text must not steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
