"""The density of greatest entropy, or nearest a prior, that prices the forward and some quotes.

It is the prior times the exponential of a broken line with its corners at the strikes (Buchen and
Kelly, 1996; Choi, section 9). The line's heights minimise a convex function, by Newton's method.
Prices here are over the forward.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from pathprice.pricing.calibration.chain import Quoted, Underlying
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.fourier.cosine import Cosine
from pathprice.pricing.methods.fourier.transform import Law
from pathprice.pricing.models.short_rate import RateModel
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.chebyshev import gauss_legendre
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.quotes import DensityRequest
from pathprice.pricing.schema.errors import refusal

REACH = 10.0  # deviations beyond the outer strikes
PANELS, POINTS = 400, 8
TERMS = 2**14  # of a prior's cosine series
FIT = 1e-11  # of the forward
SHOWN = 1e-6  # the probability left out at either end
MOST_STEPS = 300


class Density(NamedTuple):
    spots: list[float]
    density: list[float]
    cumulative: list[float]
    forward: float
    entropy: float
    relative_entropy: float | None
    misses: list[float]


def density(request: DensityRequest, deadline: Deadline) -> Density:
    under = Underlying.of(request.market)
    terms = forward, discount, expiry = under.terms(request.expiry, ("expiry",))
    quotes = [Quoted.of(quote, terms, ("quotes", i)) for i, quote in enumerate(request.quotes)]
    strikes, values = _out_of_the_money(quotes)
    reach = min(REACH * max(q.volatility for q in quotes) * math.sqrt(expiry), 25.0)
    low, high = math.log(min(strikes[0], 1)) - reach, math.log(max(strikes[-1], 1)) + reach
    edges = np.union1d(np.exp(np.linspace(low, high, PANELS)), np.append(0.0, strikes))
    shares, sizes = gauss_legendre(POINTS, 0.0, 1.0)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
    masses = (np.diff(edges)[:, None] * sizes).ravel()
    prior = _prior(request, under, expiry)

    def payoffs(at: Array) -> Array:
        signs = np.where(strikes >= 1, 1.0, -1.0)[:, None]
        return np.vstack((at - 1, np.maximum(signs * (at - strikes[:, None]), 0.0)))

    # With no prior, the first guess is the exponential law that has the right mean.
    start = np.append(0.0 if request.prior else -1.0, np.zeros(len(strikes)))
    weights, chances = _fit(
        payoffs(x), np.append(0.0, values), np.log(masses) + prior(x), start, deadline
    )
    scale = logsumexp(np.log(masses) + prior(x) + weights @ payoffs(x))

    def tilt(at: Array) -> Array:
        return np.asarray(weights @ payoffs(at) - scale)

    below = np.append(0.0, np.cumsum(chances.reshape(-1, POINTS).sum(axis=1)))
    first, last = np.searchsorted(below, (SHOWN, 1 - SHOWN))
    shown = np.linspace(edges[first - 1], edges[last], request.points)
    panel = np.searchsorted(edges, shown, side="right") - 1
    rest = (edges[panel, None] + (shown - edges[panel])[:, None] * shares).ravel()
    partly = np.exp(prior(rest) + tilt(rest)).reshape(-1, POINTS) @ sizes * (shown - edges[panel])
    return Density(
        (forward * shown).tolist(),
        (np.exp(prior(shown) + tilt(shown)) / forward).tolist(),
        np.minimum(below[panel] + partly, 1.0).tolist(),
        forward,
        math.log(forward) - float(chances @ (prior(x) + tilt(x))),
        max(float(chances @ tilt(x)), 0.0) if request.prior else None,
        [discount * float(chances @ q.payoff.at(forward * x)) - q.price for q in quotes],
    )


def _out_of_the_money(quotes: Sequence[Quoted]) -> tuple[Array, Array]:
    """Gives the rising strikes and their time values.

    Calls must fall with the strike, ever more slowly.
    """
    forward, discount, _ = quotes[0].terms
    order = sorted(range(len(quotes)), key=lambda i: quotes[i].payoff.strike)
    strikes, prices, signs = np.array(
        [
            (quotes[i].payoff.strike, quotes[i].price / discount, quotes[i].payoff.sign)
            for i in order
        ]
    ).T
    strikes, prices = strikes / forward, prices / forward
    values = prices - np.maximum(signs * (1 - strikes), 0.0)
    for i in np.flatnonzero(np.diff(np.log(strikes)) < 1e-9):
        raise refusal(
            ("quotes", order[i + 1], "strike"), "is quoted twice; keep one quote a strike"
        )
    calls = values + np.maximum(1 - strikes, 0.0)
    bends = np.diff(np.diff(calls, prepend=1.0) / np.diff(strikes, prepend=0.0), append=0.0)
    for i in np.flatnonzero(bends < 1e-13):
        message = (
            f"with its neighbours it leaves no probability near the strike {forward * strikes[i]:g}"
            ", a butterfly or spread arbitrage; drop it, or give bids and asks"
        )
        raise refusal(("quotes", order[i]), message, kind="arbitrage")
    return strikes, values


def _prior(request: DensityRequest, under: Underlying, expiry: float) -> Callable[[Array], Array]:
    """Gives the log of the prior's density.

    Far out, where the series is only rounding, it is held level.
    """
    if request.prior is None:
        return np.zeros_like
    asset = None
    if not isinstance(request.prior, RateModel):
        asset = request.prior.resolve(under.clock, expiry, (under.spot,), [under.carry])
    if not isinstance(asset, Asset) or isinstance(asset, Local):
        message = "has no transform of a log price; use black_scholes, heston or a model with jumps"
        raise refusal(("prior", "type"), message, kind="unsupported")
    if Law(asset, expiry).deviation < 1e-9:
        raise refusal(("prior",), "has no density; give it some volatility")
    cosine = Cosine(Law(asset, expiry))
    _, coefficients, sizes = cosine.series(TERMS)
    if sizes[-1] > 1e-7 * sizes[0] or cosine.outside > 1e-6:
        raise refusal(("prior",), "has too sharp a density at this expiry; use one that diffuses")
    heights = dct(np.append(coefficients[0], coefficients[1:] / 2), type=3)
    places = cosine.low + (cosine.high - cosine.low) * (np.arange(TERMS) + 0.5) / TERMS
    spline = CubicSpline(places, heights)

    def logs(x: Array) -> Array:
        y = np.log(np.maximum(x, 1e-300))
        inside = np.clip(y, places[0], places[-1])
        level = np.log(np.maximum(spline(inside), 1e-14 * heights.max()))
        return np.asarray(level - 2 * np.abs(y - inside) - y)

    return logs


def _fit(
    payoffs: Array, values: Array, logs: Array, weights: Array, deadline: Deadline
) -> tuple[Array, Array]:
    """Gives the weight of each payoff in the exponent, and each node's probability."""
    excess = payoffs - values[:, None]
    for _ in range(MOST_STEPS):
        if deadline.remaining() < 0:
            raise refusal(("time_limit",), "ran out before the fit; raise it", kind="time_limit")
        height = logsumexp(logs + weights @ excess)
        chances = np.exp(logs + weights @ excess - height)
        misses = excess @ chances
        if np.abs(misses).max() < FIT:
            return weights, chances
        centred = (excess - misses[:, None]) * np.sqrt(chances)
        sizes = np.linalg.norm(centred, axis=1) + 1e-150
        curvature = (centred @ centred.T) / np.outer(sizes, sizes) + 1e-15 * np.eye(len(sizes))
        step = np.linalg.solve(curvature, misses / sizes) / sizes
        for _ in range(200):
            if logsumexp(logs + (weights - step) @ excess) <= height + 1e-14 * (1 + abs(height)):
                break
            step /= 2
        weights = weights - step
    message = "no density was found that prices them all; drop the furthest, or widen the prior"
    raise refusal(("quotes",), message)
