"""Moves of the market and the model, for Greeks and scenarios."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.market.curve_inputs import VolatilityCurve, per_asset
from pathprice.pricing.models import Model
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.models.heston import Bates, Heston, Svjj
from pathprice.pricing.models.levy import Cgmy, Nig, VarianceGamma
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.models.short_rate import Cir, RateModel
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.schema.errors import Location, refusal


class Factor(NamedTuple):
    name: Literal["spot", "volatility", "rate", "yield", "correlation", "time", "number"]
    asset: int = 0
    other: int = 0
    """The second asset of a correlation."""
    path: Location = ()
    """Where a `number` is in the request."""


Shift: TypeAlias = Mapping[Factor, float]
"""What is added to each factor. Time passes."""

RATE, TIME = Factor("rate"), Factor("time")


def by_asset(shift: Shift, name: Any, assets: int) -> list[float]:
    return [shift.get(Factor(name, asset), 0.0) for asset in range(assets)]


def log_moves(shift: Shift, spots: Array) -> Array:
    return np.asarray(np.log1p(by_asset(shift, "spot", len(spots)) / spots))


def shifted_model(model: Model, shift: Shift, assets: int) -> Model:
    moves, update = by_asset(shift, "volatility", assets), {}
    if any(moves):
        update = _with_volatility(model, moves)
    if isinstance(model, RateModel):  # its spot is r0
        move = shift.get(RATE, 0.0)
        r0, theta = model.r0 + move + shift.get(Factor("spot"), 0.0), model.theta + move
        update |= {"r0": r0, "theta": theta}
        if isinstance(model, Cir) and min(r0, theta) < 0:
            raise refusal(("model", "r0"), "the shift takes a rate below 0; give a smaller one")
    pairs = {factor: move for factor, move in shift.items() if factor.name == "correlation"}
    if pairs and isinstance(model, BlackScholes | LocalVol):
        matrix = np.array(model.matrix(assets))
        for (_, i, j, _), move in pairs.items():
            matrix[i, j] = matrix[j, i] = matrix[i, j] + move
        update["correlation"] = tuple(map(tuple, matrix.tolist()))
    return model.model_copy(update=update)


def _with_volatility(model: Any, moves: Sequence[float]) -> dict[str, Any]:
    """Moves whatever vega is the derivative by, under each model."""
    move = moves[0]
    match model:
        case BlackScholes() if len(moves) > 1 or isinstance(model.volatility, tuple):
            given = per_asset(model.volatility, len(moves), ("model", "volatility"))
            return {"volatility": tuple(map(_raised, [entry for entry, _ in given], moves))}
        case LocalVol():
            surfaces = [surface for surface, _ in model.each(len(moves))]
            return {
                "times": None,
                "strikes": None,
                "implied_vols": None,
                "surfaces": tuple(
                    surface.model_copy(update={"implied_vols": _raised(surface.implied_vols, by)})
                    for surface, by in zip(surfaces, moves, strict=True)
                ),
            }
        case Heston() | Bates() | Svjj():
            return {n: _raised(math.sqrt(getattr(model, n)), move) ** 2 for n in ("v0", "theta")}
        case VarianceGamma() | RateModel():
            return {"sigma": _raised(model.sigma, move)}
        case Nig() | Cgmy():  # the pace of the jumps is scaled, and their shape is held
            name = "delta" if isinstance(model, Nig) else "c"
            volatility = math.sqrt(getattr(model, name) * model.unit_variance)
            return {name: _raised(volatility, move) ** 2 / model.unit_variance}
    return {"volatility": _raised(model.volatility, move)}


def _raised(volatility: Any, move: float) -> Any:
    if isinstance(volatility, VolatilityCurve):
        name = "implied" if volatility.implied else "instantaneous"
        return volatility.model_copy(update={name: _raised(getattr(volatility, name), move)})
    if isinstance(volatility, tuple):
        return tuple(_raised(entry, move) for entry in volatility)
    if volatility + move < 0:
        raise refusal(("model",), "the shift takes a volatility below 0; give a smaller one")
    return volatility + move
