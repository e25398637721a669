"""How far a claim's grid must reach, and how fine it must be."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from pathprice.pricing.market.curves import ZERO, piece_ends
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.jumps import NO_JUMPS
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

BEYOND = 1e-10  # the chance of mattering that is left outside each end of the domain


class Features(Protocol):
    """Lists what a grid must cover. `Equation` explains the fields."""

    asset: Asset
    stochastic: StochasticVolatility | None
    expiry: float
    side: int
    spots: Array
    levels: list[float]
    lower: float
    upper: float
    periods: list[Period]

    @property
    def slant(self) -> float: ...


class Domain(NamedTuple):
    low: float
    high: float
    centre: float
    spread: float
    """Nodes gather within this distance of the centre."""


def domain_of(claim: Features) -> Domain:
    asset, expiry = claim.asset, claim.expiry
    carries = np.append(0.0, asset.carry.totals(piece_ends([asset.carry], expiry)))
    down, up = tails.reach(asset, expiry, BEYOND)
    # However fat the lower tail, a path comes back from a distance d with the chance exp(-d).
    least, most = claim.spots.min(), claim.spots.max()
    features = [least, most, *claim.levels, *filter(math.isfinite, (claim.lower, claim.upper))]
    no_return = np.ptp(carries) - math.log(BEYOND)
    low, high = least + down + carries.min(), most + up + carries.max()
    if spent := sum(period.drop.size for period in claim.periods):
        left = math.exp(low if claim.side > 0 else -high) - spent
        far = math.log(left) if left > 0 else -math.inf
        ceiling = max(high, max(features) + no_return)
        low, high = (far, high) if claim.side > 0 else (low, min(-far, ceiling))
        carries = np.append(carries, claim.side * math.log(max(1 - spent, 0.1)))
    low = max(claim.lower, float(low), float(min(features) - no_return))
    high = min(claim.upper, float(high))

    inside = [0.0, *(x for x in claim.levels if low < x < high)]
    deviation = tails.deviation(asset, expiry)
    near = np.clip(inside, -3 * deviation + carries.min(), 3 * deviation + carries.max())
    near = np.append(near, (least, most))
    centre = float(near.min() + near.max()) / 2
    spread = deviation + float(np.ptp(near) + np.ptp(carries)) / 2
    return Domain(low, high, centre, spread)


def finest_of(claim: Features, events: Array) -> float:
    """Gives the width of the narrowest feature.

    That is one period's deviation, the layer that drift holds against diffusion, or the peak left
    by the paths on which the variance falls to 0.
    """
    model, peak = claim.stochastic, 1.0
    if model:
        average = tails.deviation(replace(model, jumps=NO_JUMPS), claim.expiry) ** 2 / claim.expiry
        variances = average * np.diff(events)
        if model.xi:
            peak = min(peak, (model.v0 + model.inflow * claim.expiry) / model.xi) / claim.slant
    else:
        variances = getattr(claim.asset, "variance", ZERO).increments(events[1:])
    total = float(variances.sum())
    drift = sum(abs(period.drift) * period.length for period in claim.periods) + total / 2
    return min(math.sqrt(max(variances.min(), 0.0)), total / drift if drift else 1.0, peak)
