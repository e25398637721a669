"""Which factors each Greek is a derivative by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.requests.shifts import RATE, TIME, Factor
from pathprice.pricing.schema.errors import Location

_BY_ASSET: dict[str, tuple[Any, ...]] = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("volatility",),
    "vanna": ("spot", "volatility"),
    "volga": ("volatility", "volatility"),
    "dividend_rho": ("yield",),
}


@dataclass(frozen=True, slots=True)
class Entry:
    factors: tuple[Factor, ...]
    """With none, the entry is 0."""


def entries(name: str, assets: int) -> NDArray[Any]:
    """Gives a Greek's derivatives in the shape of its result.

    That is one number, one for each asset, or a matrix.
    """
    each = range(assets)
    if name in ("theta", "rho"):
        return np.array(Entry((TIME if name == "theta" else RATE,)))
    if name in _BY_ASSET:
        row = [Entry(tuple(Factor(kind, asset) for kind in _BY_ASSET[name])) for asset in each]
        return np.array(row if assets > 1 else row[0])

    def pair(i: int, j: int) -> Entry:
        if name == "cross_gamma":
            return Entry((Factor("spot", i), Factor("spot", j)))
        return Entry((Factor("correlation", i, j),) * (i != j))

    return np.array([[pair(min(i, j), max(i, j)) for j in each] for i in each])


def gradient_entry(path: Location, index: tuple[int, ...]) -> Entry:
    """Gives the derivative by the number at this index of the list or table at a path."""
    if path == ("market", "spot"):
        return Entry((Factor("spot", sum(index)),))
    if path == ("model", "correlation") and index:
        first, second = sorted(index)
        return Entry((Factor("correlation", first, second),) * (first != second))
    return Entry((Factor("number", path=(*path, *index)),))
