"""Adds the Greeks of trades on some assets each into those of the whole market."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.requests.numbers import numbers_of, shaped_like
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.submarkets import Assets, Submarkets
from pathprice.pricing.schema.errors import Location
from pathprice.pricing.schema.result import Greek

OF_THE_WHOLE = ("theta", "rho")
OF_PAIRS = ("cross_gamma", "correlation")


class Risk(NamedTuple):
    request: PriceRequest
    assets: Assets
    quantity: float
    greeks: Mapping[str, Greek]


def names_for(names: Sequence[str], assets: Assets) -> tuple[str, ...]:
    """Gives the Greeks that a trade must have. One asset has no pairs, but its own gamma."""
    if len(assets) == 1:
        names = [
            "gamma" if name == "cross_gamma" else name for name in names if name != "correlation"
        ]
    return tuple(dict.fromkeys(names))


def netted(name: str, risks: Sequence[Risk], markets: Submarkets) -> Greek | None:
    """Gives the whole's Greek, or None if a trade lacks it. The trades' errors add up."""
    if not all(set(names_for([name], risk.assets)) <= risk.greeks.keys() for risk in risks):
        return None
    total = _gradient if name == "gradient" else _named
    return Greek(**{side: total(name, side, risks, markets) for side in ("value", "error")})


def _weight(risk: Risk, side: str) -> float:
    return risk.quantity if side == "value" else abs(risk.quantity)


def _named(name: str, side: str, risks: Sequence[Risk], markets: Submarkets) -> Any:
    axes = 2 if name in OF_PAIRS else int(name not in OF_THE_WHOLE and markets.count > 1)
    total = np.zeros((markets.count,) * axes)
    for risk in risks:
        for own in names_for([name], risk.assets):
            figures = np.reshape(getattr(risk.greeks[own], side), (len(risk.assets),) * axes)
            total[np.ix_(*[risk.assets] * axes)] += _weight(risk, side) * figures
    return (total + 0.0).tolist()


def _gradient(name: str, side: str, risks: Sequence[Risk], markets: Submarkets) -> Any:
    whole = PriceRequest.model_construct(**markets.of(tuple(range(markets.count))))
    total = shaped_like(whole, {path: 0 * own for path, own in numbers_of(whole).items()})
    for risk in risks:
        tree = getattr(risk.greeks[name], side)
        for path in numbers_of(risk.request):
            figures = _weight(risk, side) * np.array(_at(tree, path))
            for (*outer, last), own in _in_the_whole(path, figures, risk.assets, markets):
                holder = _at(total, tuple(outer))
                holder[last] = np.add(holder[last], own).tolist()
    return total


def _at(tree: Any, path: Location) -> Any:
    for step in path:
        tree = tree[step]
    return tree


def _in_the_whole(
    path: Location, figures: Array, assets: Assets, markets: Submarkets
) -> Iterator[tuple[Location, Any]]:
    """Gives the places in the whole's request of the numbers at one path of a trade's."""
    part, name, *rest = path
    if name == "correlation" and figures.ndim:
        for i, j in np.ndindex(*figures.shape):
            yield (part, name, assets[i], assets[j]), figures[i, j]
    elif name == "dividends":
        yield (part, name, markets.dividends_of(assets)[int(rest[0])], *rest[1:]), figures
    elif not markets.is_by_asset(str(part), str(name)):
        yield path, figures
    elif len(assets) == 1 and name != "surfaces":
        yield (part, name, assets[0], *rest), figures
    elif rest:
        yield (part, name, assets[int(rest[0])], *rest[1:]), figures
    else:
        yield from (((part, name, asset), own) for asset, own in zip(assets, figures, strict=True))
