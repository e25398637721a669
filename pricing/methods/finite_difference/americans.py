"""The `compact` scheme: many Americans under Black-Scholes, with cash dividends and curves.

The nodes are even in the log price, so each step's tridiagonal has constant pivots, and Brennan and
Schwartz's (1977) single pass solves it with its floor. A call's axis runs downwards, so that
exercise is always on the left. Numerov's mass matrix makes the smooth part of fourth order, which
leaves the second-order errors of the exercise boundary and of the time steps.

The other source of error is the domain: the chance of reaching an end, times the value at stake.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.lots import Kernel, Lot
from pathprice.pricing.market.curves import Curve, piece_ends
from pathprice.pricing.market.dividends import Dividends
from pathprice.pricing.methods.finite_difference.grid import time_steps
from pathprice.pricing.numerics.arrays import EPSILON, Array, Mask
from pathprice.pricing.numerics.together import Places
from pathprice.pricing.payoff.contracts import American
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem

LADDER = tuple(size << shift for shift in range(6) for size in (90, 128))
REACH = 5.6  # deviations
LEFT_OUT = 3e-8  # of the spot, where dividends can take the price below any end
MOST_PERIODS = 48
STEPS_A_NODE = 1 / 6
LEAST_DEVIATION, MOST_DEVIATION = 1e-3, 1.5
STEEPEST_DRIFT = 3.0  # deviations in the whole life


class Periods(NamedTuple):
    """Holds the spans between an option's dividends and its curves' points, along the last axis."""

    variances: Array
    carries: Array
    rates: Array
    """These three are totals over a span."""
    dividends: Array
    """At its end."""

    @classmethod
    def of(
        cls, expiry: float, curves: tuple[Curve, Curve, Curve], dividends: Dividends | None
    ) -> Periods:
        """The curves are of the variance, the carry and the rate."""
        ends = piece_ends(curves, expiry)
        if dividends:
            ends = np.union1d(ends, dividends.times)
        paid = dividends.on(ends)[:, 0] if dividends else np.zeros(len(ends))
        totals = np.array([curve.totals(np.append(0.0, ends)) for curve in curves])
        variances, carries, rates = totals[:, 1:] - totals[:, :-1]
        return cls(variances, carries, rates, paid)


@dataclass(frozen=True, slots=True)
class Americans:
    """Holds options that all have the same number of periods."""

    signs: Array
    spots: Array
    strikes: Array
    periods: Periods
    ladder = LADDER
    order = 2.0
    least_levels = 4

    @property
    def fit(self) -> Mask:
        """Tells which have one exercise boundary, and enough diffusion for even nodes."""
        variances, carries, rates, dividends = self.periods
        deviations = np.sqrt(variances.sum(axis=1))
        is_call = self.signs[:, None] > 0
        own, other = np.where(is_call, (rates - carries, rates), (rates, rates - carries))
        is_steep = np.abs(carries) * deviations[:, None] >= STEEPEST_DRIFT * variances
        return np.asarray(
            ~(is_steep | (np.abs(rates) > 1) | ((other < own) & (own < 0))).any(axis=1)
            & (deviations > LEAST_DEVIATION)
            & (deviations < MOST_DEVIATION)
            & (dividends.sum(axis=1) < 0.3 * np.minimum(self.spots, 2 * self.strikes))
            & (np.abs(np.log(self.spots / self.strikes)) < 5)
            & (variances.shape[1] <= MOST_PERIODS)
        )

    def rows(self, some: Mask | Places) -> Americans:
        periods = Periods(*(column[some] for column in self.periods))
        return Americans(self.signs[some], self.spots[some], self.strikes[some], periods)

    def steps(self, nodes: int) -> int:
        """Gives those of each period."""
        return max(round(STEPS_A_NODE * nodes / math.sqrt(self.periods.rates.shape[1])), 4)

    def cost(self, nodes: int) -> float:
        return float(nodes * (self.steps(nodes) + 12) * self.periods.rates.shape[1])

    def level(
        self, nodes: int, some: Places, backend: Backend, deadline: Deadline
    ) -> tuple[Array, Array, Array]:
        own = self.rows(some)
        signs, spots, strikes, periods = own.signs, own.spots, own.strikes, own.periods
        low, high, floors = _domain(spots, strikes, periods)
        # A dividend at the expiry raises a put's strike. A call is exercised before it.
        paid = periods.dividends / strikes[:, None]
        last_strike, paid[:, -1] = 1 + paid[:, -1] * (signs < 0), 0.0
        spacing = (high - low) / (nodes - 2)
        place = -signs * np.log(spots / (strikes * last_strike)) / spacing
        first = np.floor(place + np.where(signs < 0, low, -high) / spacing)
        by_period = np.stack((*periods[:3], paid), axis=2).reshape(len(some), -1).T
        shares, is_implicit = time_steps(self.steps(nodes))
        lot = Lot(
            Kernel.AMERICANS,
            np.vstack((signs, first, spacing, place - first, last_strike, by_period)),
            outputs=2,
            cost=self.cost(nodes),
            shared=np.hstack((nodes, paid.shape[1], len(shares), shares, 2.0 - is_implicit)),
            scratch=3 * nodes,
        )
        values, hidden = strikes * lot.results(backend, deadline)
        rounding = EPSILON * nodes**2 * (spots + strikes)
        return (
            np.maximum(values, np.maximum(signs * (spots - strikes), 0.0)),
            floors + rounding,
            hidden,
        )


def _domain(spots: Array, strikes: Array, periods: Periods) -> tuple[Array, Array, Array]:
    """Gives the ends, as logs of the price over the spot, and what they can be wrong by."""
    variance, drifts = periods.variances.sum(axis=1), np.cumsum(periods.carries, axis=1)
    deviation = np.sqrt(variance)
    fall = np.minimum(drifts.min(axis=1), 0.0) - variance / 2
    rise = np.maximum(drifts.max(axis=1), 0.0) + variance / 2
    # A path that would stay above some level without dividends stays above it, less their sum.
    paid = periods.dividends[:, :-1].sum(axis=1) / spots

    def chance(edge: Array) -> Array:
        return np.asarray(2 * ndtr((np.log(edge + paid) - fall) / deviation))

    # At the lower end the value is known to within the price there, so a low one needs no rarity.
    edge = np.maximum(
        np.exp(fall - REACH * deviation) - paid,
        np.minimum(LEFT_OUT / (chance(paid + 1e-300) + 1e-300), paid),
    )
    growth = np.exp(np.abs(periods.rates).sum(axis=1) + np.abs(periods.carries).sum(axis=1))
    left_out = chance(edge) * edge * spots + 2 * ndtr(-REACH) * (spots + strikes)
    return np.log(edge), rise + REACH * deviation, growth * left_out


def _curves(problem: Problem) -> tuple[Curve, Curve, Curve]:
    return problem.assets[0].variance, problem.assets[0].carry, problem.rate


def period_count(problem: Problem) -> int | None:
    """Counts the periods of an American on one lognormal asset."""
    option = problem.contract
    if not (isinstance(option, American) and type(problem.dynamics) is Lognormal):
        return None
    ends = {*piece_ends(_curves(problem), option.expiry).tolist()}
    ends.update(problem.dividends.times.tolist() if problem.dividends else ())
    return len(ends) if option.payoff.strike > 0 else None


def americans_of(problems: Sequence[Problem]) -> tuple[Mask, Americans]:
    """Tells which of them the scheme takes, and gives those."""
    every = every_american(problems)
    return every.fit, every.rows(every.fit)


def every_american(problems: Sequence[Problem]) -> Americans:
    options = [cast(American, problem.contract) for problem in problems]
    periods = [Periods.of(p.contract.expiry, _curves(p), p.dividends) for p in problems]
    return Americans(
        np.array([float(option.payoff.sign) for option in options]),
        np.array([problem.assets[0].spot for problem in problems]),
        np.array([option.payoff.strike for option in options]),
        Periods(*np.array(periods).swapaxes(0, 1)),
    )
