"""Tables from which any Lévy process's increments are drawn.

A table takes a standard normal to the increment with the same quantile, so Sobol points and the
Brownian bridge work as they do for a Gaussian. The quantiles come from the characteristic function.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import log_ndtr, logsumexp, ndtri

from pathprice.pricing.compute.code import TABLE_REACH
from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.methods.fourier.contour import ContourLine
from pathprice.pricing.methods.fourier.transform import Law, TransformPayoff
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.jumps import Jumps
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.schema.errors import refusal

MOST_LENGTHS = 32  # different steps; each table takes tens of milliseconds
FINEST = 256  # as a count of steps
RAREST = 1e-11  # the tails' probability, below which it is mostly rounding
CONTOUR_NODES = (768, 3072, 12288)
PASSABLE = 1e-3  # the error of a tail's probability, as a share of it, beyond which it is left out


def rounded_lengths(times: Array) -> Array:
    """Makes steps that differ by rounding share a table."""
    return np.round(np.diff(times, prepend=0.0), 11)


@lru_cache(maxsize=256)
def tables(variance: Curve, jumps: Jumps, length: float, count: int) -> Array:
    """Gives a step's table and one that is half as fine; shape (2, nodes).

    `count` is the request's steps, which here set how fine the tables are.
    """
    fineness = math.sqrt(min(max(count, 4), FINEST) / 16)
    law = Law(Levy(1.0, ZERO, variance, jumps), length)
    z, x = _quantiles(law, 0.08 / fineness)
    nodes = np.linspace(-TABLE_REACH, TABLE_REACH, 1 + 2 * round(512 * fineness))
    every_second = np.union1d(np.arange(0, len(z), 2), [len(z) - 1])
    fine, coarse = (
        PchipInterpolator(z[some], x[some])(np.clip(nodes, z[0], z[-1]))
        for some in (slice(None), every_second)
    )
    coarse[1::2] = (coarse[:-1:2] + coarse[2::2]) / 2
    _check_variance(nodes, fine, law)
    return np.array([table - _log_mean(nodes, table) for table in (fine, coarse)])


def _check_variance(nodes: Array, table: Array, law: Law) -> None:
    """Refuses a table that lacks the law's variance, as a part of the law was not resolved."""
    variance = np.cov(table, aweights=np.exp(-(nodes**2) / 2), ddof=0)
    frequency = 0.01
    exact = -2 * law.cumulant(np.array([1j * frequency]))[0].real / frequency**2
    if not abs(variance / exact - 1) < 0.02:
        message = "cannot be simulated, as its law is too sharp or too wide to tabulate"
        raise refusal(("model",), f"{message}; use another method", kind="unsupported")


class _BentLine(ContourLine):
    """Far in a tail the integrand on an upright line oscillates, and on a bent one it dies."""

    @property
    def is_bent(self) -> bool:
        return True


def _chance_above(level: float, lines: Sequence[ContourLine]) -> float:
    """Gives the chance that the increment ends above `level`, or NaN where no line resolves it."""
    digital = TransformPayoff(1, level, 1.0, 0.0, 0.0, 1.0)
    best, least = math.nan, PASSABLE
    for count in CONTOUR_NODES:
        for line in lines:
            with np.errstate(all="ignore"):
                chance, floor, hidden, *_ = line.integral(count, digital)
            relative = (floor + hidden) / max(min(chance, 1 - chance), RAREST / PASSABLE)
            if relative < least:
                best, least = chance, relative
            if least < 1e-7 or floor + hidden < RAREST / 10:
                return best
    return best


def _quantiles(law: Law, spacing: float) -> tuple[Array, Array]:
    """Gives rising normal quantiles about `spacing` apart, and the increments that go with them."""
    lines, tiny = (ContourLine(law, 0.5, 0.5), _BentLine(law, 0.5, 0.5)), 1e-9 * law.deviation
    low, high = np.clip(law.reach(RAREST), -200.0, 200.0) - law.drift

    def normal_quantiles(places: Array) -> Array:
        above = [
            _chance_above(level, lines) for level in (law.drift + tiny * np.sinh(places)).tolist()
        ]
        return np.asarray(-ndtri(np.clip(above, RAREST, 1 - RAREST)))

    # The places are even in the log of the distance from the drift, where a short step has a peak.
    places = np.linspace(math.asinh(low / tiny), math.asinh(high / tiny), 48)
    z = normal_quantiles(places)
    for _ in range(14):
        is_coarse = (np.diff(z) > spacing) | (
            (np.diff(places) > 4 * spacing) & (np.diff(z) > spacing / 20)
        )
        is_coarse &= np.diff(np.sinh(places)) > 1
        middles = (places[:-1] + places[1:])[is_coarse] / 2
        if not len(middles):
            break
        order = np.argsort(np.append(places, middles))
        places = np.append(places, middles)[order]
        z = np.append(z, normal_quantiles(middles))[order]
    places, z = places[~np.isnan(z)], z[~np.isnan(z)]
    first = int(np.flatnonzero(z <= z[0]).max())
    places, z = places[first:], z[first:]
    rises = np.append(True, np.diff(np.maximum.accumulate(z)) > 1e-7)
    return z[rises], law.drift + tiny * np.sinh(places[rises])


def _log_mean(nodes: Array, table: Array) -> float:
    """Gives ln E[exp(increment)] for a table that is read linearly. It is then taken out."""
    slopes = np.diff(table) / np.diff(nodes)
    start, end = nodes[:-1] - slopes, nodes[1:] - slopes
    near, far = log_ndtr(np.minimum(end, -start)), log_ndtr(np.minimum(start, -end))
    masses = near + np.log(-np.expm1(far - near))
    return float(logsumexp(table[:-1] - slopes * nodes[:-1] + slopes**2 / 2 + masses))
