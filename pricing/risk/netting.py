"""Adds the Greeks of trades on some assets each into those of the whole market.

A figure travels as *layers* along a last axis: its value, the part of its error that adds up, and
each scramble's distance from it. The spread of the scrambles' totals is the whole's sampling error.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.monte_carlo.statistics import interval_of
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.requests.numbers import numbers_of, shaped_like
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.submarkets import Assets, Submarkets
from pathprice.pricing.risk.figures import Key
from pathprice.pricing.schema.errors import Location
from pathprice.pricing.schema.result import Greek

OF_THE_WHOLE = ("theta", "rho")
OF_PAIRS = ("cross_gamma", "correlation")
VALUE, ADDING, LAYERS = 0, 1, 2 + GROUPS


class Risk(NamedTuple):
    request: PriceRequest
    assets: Assets
    quantity: float
    greeks: Mapping[str, Greek]
    scrambles: Mapping[Key, Array]


def names_for(names: Sequence[str], assets: Assets) -> tuple[str, ...]:
    """Gives the Greeks that a trade must have. One asset has no pairs, but its own gamma."""
    if len(assets) == 1:
        names = [
            "gamma" if name == "cross_gamma" else name for name in names if name != "correlation"
        ]
    return tuple(dict.fromkeys(names))


def netted(name: str, risks: Sequence[Risk], markets: Submarkets) -> Greek | None:
    """Gives the whole's Greek, or None if a trade lacks it."""
    if not all(set(names_for([name], risk.assets)) <= risk.greeks.keys() for risk in risks):
        return None
    return _gradient(risks, markets) if name == "gradient" else _named(name, risks, markets)


def _layers(risk: Risk, key: Key) -> Array:
    """Gives the layers of a named Greek or of a field of the gradient, for the trade's quantity."""
    greek, path = (risk.greeks[key], ()) if isinstance(key, str) else (risk.greeks["gradient"], key)
    sides: tuple[Any, Any] = greek.value, greek.error
    value, error = (np.array(reduce(getitem, path, side)) for side in sides)
    layers = np.zeros((*value.shape, LAYERS))
    if key in risk.scrambles:
        layers[..., 2:] = risk.quantity * risk.scrambles[key]
    layers[..., VALUE] = risk.quantity * value
    layers[..., ADDING] = np.maximum(abs(risk.quantity) * error - _sampling(layers), 0.0)
    return layers


def _sampling(layers: Array) -> Array:
    return interval_of(layers[..., 2:], axis=-1)


def _errors(layers: Array) -> Array:
    return layers[..., ADDING] + _sampling(layers)


def _named(name: str, risks: Sequence[Risk], markets: Submarkets) -> Greek:
    axes = 2 if name in OF_PAIRS else int(name not in OF_THE_WHOLE and markets.count > 1)
    total = np.zeros((*[markets.count] * axes, LAYERS))
    for risk in risks:
        for own in names_for([name], risk.assets):
            layers = _layers(risk, own).reshape(*[len(risk.assets)] * axes, LAYERS)
            total[np.ix_(*[risk.assets] * axes)] += layers
    return Greek(value=(total[..., VALUE] + 0.0).tolist(), error=_errors(total).tolist())


def _gradient(risks: Sequence[Risk], markets: Submarkets) -> Greek:
    whole = PriceRequest.model_construct(**markets.of(tuple(range(markets.count))))
    totals = {path: np.zeros((*own.shape, LAYERS)) for path, own in numbers_of(whole).items()}
    for risk in risks:
        for path in numbers_of(risk.request):
            for place, layers in _in_the_whole(path, _layers(risk, path), risk.assets, markets):
                # A place is a field's path, and then perhaps an index within that field.
                depth = next(k for k in range(len(place) + 1) if place[:k] in totals)
                totals[place[:depth]][tuple(map(int, place[depth:]))] += layers
    return Greek(
        value=shaped_like(whole, {path: own[..., VALUE] for path, own in totals.items()}),
        error=shaped_like(whole, {path: _errors(own) for path, own in totals.items()}),
    )


def _in_the_whole(
    path: Location, figures: Array, assets: Assets, markets: Submarkets
) -> Iterator[tuple[Location, Any]]:
    """Gives the places in the whole's request of the numbers at one path of a trade's."""
    part, name, *rest = path
    if name == "correlation" and figures.ndim > 1:
        for i, j in np.ndindex(*figures.shape[:2]):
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
