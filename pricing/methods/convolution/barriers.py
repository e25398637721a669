"""The `sinc` scheme: many dated barriers under Black-Scholes, each rolled back on its own line.

A step is the trapezoid rule on the Gaussian kernel. Each level lies on a node, and the integral is
cut there by the weights that are exact for sinc interpolation (Feng and Linetsky 2008), so the
error falls as a Gaussian in the nodes. The last step is a closed form, so the strike needs no cut.
`nodes` counts those to 100 deviations of the shortest step.

The other sources of error are the ends of the line and of the kernel, bounded from the normal tail.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr, sici

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.lots import Kernel, Lot
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.together import Places
from pathprice.pricing.payoff.contracts import DiscreteBarrier
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem

LADDER = (140, 165, 195, 230, 270, 320, 380)
CUT_REACH, PADDING, REACH, TAP_REACH = 1024, 32, 6.2, 6.8  # as in kernels/barriers.h
NOWHERE = 1e6  # the log of a level that is absent, and its node
MOST_DATES, MOST_DEVIATION = 1500, 1.5
WIDEST = 45.0  # the whole life's deviation over the shortest step's
NARROWEST = 6.0  # the gap between two levels over the shortest step's deviation


class Terms(NamedTuple):
    """Holds each barrier's terms. Levels and the strike are logs of themselves over the spot."""

    sign: Array
    strike: Array
    shares: Array
    cash: Array
    """It pays `cash` + `shares`·S/spot on the `sign` side of the strike."""
    lower: Array
    upper: Array
    knock_in: Array
    rebate: Array
    is_watched_at_expiry: Array


class Steps(NamedTuple):
    """Describes each barrier's steps from date to date."""

    number: Array
    shortest: Array
    longest: Array
    """These two are deviations."""
    widest_mean: Array
    mean: Array
    variance: Array
    rate: Array
    """These three are totals over the life."""
    wander: Array
    """The sum of the sizes of the means."""


@dataclass(frozen=True)
class Barriers:
    terms: Terms
    steps: Steps
    tables: Sequence[Array] | None = None
    """Each one's steps, as rows of a mean, a deviation and a discount. None if they are even."""
    ladder = LADDER
    order = 12.0
    least_levels = 4

    @classmethod
    def even(
        cls, terms: Terms, dates: Array, carry: Array, variance: Array, rate: Array
    ) -> Barriers:
        """The last three arguments are totals over the life."""
        deviation, mean = np.sqrt(variance / dates), carry - variance / 2
        steps = (
            dates,
            deviation,
            deviation,
            np.abs(mean) / dates,
            mean,
            variance,
            rate,
            np.abs(mean),
        )
        return cls(terms, Steps(*steps))

    @property
    def fit(self) -> Mask:
        terms, steps, deviation = self.terms, self.steps, np.sqrt(np.abs(self.steps.variance))
        return np.asarray(
            (steps.number >= 2)
            & (steps.number <= MOST_DATES)
            & (deviation < MOST_DEVIATION)
            & (deviation > 1e-4)
            & (deviation < WIDEST * steps.shortest)
            & (steps.longest < 4 * steps.shortest)
            & (steps.wander < 3 * deviation)
            & (abs(steps.rate) < 2)
            & (terms.upper - terms.lower > NARROWEST * steps.shortest)
            & (terms.lower < 0)
            & (terms.upper > 0)
        )

    @cached_property
    def _size(self) -> float:
        steps = self.steps
        width = 2 * REACH * (np.sqrt(steps.variance) + steps.longest) / steps.shortest
        sizes = steps.number * width * TAP_REACH * steps.longest / steps.shortest
        return float(sizes.sum()) / max(len(sizes), 1)

    def cost(self, nodes: int) -> float:
        return 3e3 + self._size * (nodes / 100) ** 2 / 4

    def level(
        self, nodes: int, some: Places, backend: Backend, deadline: Deadline
    ) -> tuple[Array, Array, Array]:
        terms = Terms(*(column[some] for column in self.terms))
        steps = Steps(*(column[some] for column in self.steps))
        if self.tables is None:
            rows = steps.mean / steps.number, steps.shortest, np.exp(-steps.rate / steps.number)
            table, lengths = np.column_stack(rows), np.ones(len(some))
        else:
            table, lengths = np.vstack([self.tables[k] for k in some.tolist()]), steps.number
        places = len(_cut_weights()) + 3 * (np.cumsum(lengths) - lengths)
        strides = np.full(len(some), float(self.tables is not None))
        lines = _lines(terms, steps, nodes / 100)
        columns = (
            steps.number,
            places,
            strides,
            steps.mean,
            steps.variance,
            *lines,
            *_payments(terms),
        )
        lot = Lot(
            Kernel.BARRIERS,
            np.array(columns),
            outputs=1,
            cost=self.cost(nodes),
            shared=np.append(_cut_weights(), table),
            scratch=int(np.max(3 * lines[2] + 8 * lines[3])) + 5 * PADDING,
        )
        (knocked_out,) = lot.results(backend, deadline)
        values = np.where(terms.knock_in, _vanillas(terms, steps) - knocked_out, knocked_out)
        return np.maximum(values, 0.0), _left_out(terms, steps), np.zeros(len(some))


@cache
def _cut_weights() -> Array:
    """Gives the integral of each node's sinc function from the node 0 on."""
    return np.asarray(0.5 + sici(np.pi * np.arange(-CUT_REACH, CUT_REACH + 1))[0] / np.pi)


def _lines(terms: Terms, steps: Steps, cells: float) -> tuple[Array, ...]:
    """Gives each line's first node, spacing, nodes and margin, and the nodes of its two levels."""
    reach = REACH * np.sqrt(steps.variance) + steps.variance + steps.wander
    beyond = REACH * steps.longest + steps.widest_mean
    has_lower, has_upper = terms.lower > -reach - beyond, terms.upper < reach + beyond
    spacing, gap = steps.shortest / cells, terms.upper - terms.lower
    spacing = np.where(has_lower & has_upper, gap / np.ceil(gap / spacing), spacing)
    anchor = np.where(has_lower, terms.lower, np.where(has_upper, terms.upper, 0.0))
    low = np.where(has_lower, terms.lower - beyond, -reach)
    high = np.where(has_upper, terms.upper + beyond, reach)
    first = anchor - spacing * np.ceil((anchor - low) / spacing)
    return (
        first,
        spacing,
        np.ceil((high - first) / spacing) + 1,
        np.floor((TAP_REACH * steps.longest + steps.widest_mean) / spacing) + 2,
        np.where(has_lower, np.round((terms.lower - first) / spacing), -NOWHERE),
        np.where(has_upper, np.round((terms.upper - first) / spacing), NOWHERE),
    )


def _payments(terms: Terms) -> tuple[Array, ...]:
    """Gives the knock-out's last columns. A knock-in is its vanilla less such a knock-out."""
    lower = np.where(terms.is_watched_at_expiry, terms.lower, -NOWHERE)
    upper = np.where(terms.is_watched_at_expiry, terms.upper, NOWHERE)
    strike = np.clip(terms.strike, lower, upper)
    paid = np.where(terms.sign > 0, (strike, upper), (lower, strike))
    at_expiry = terms.rebate * terms.knock_in
    return lower, upper, *paid, terms.shares, terms.cash, -at_expiry, terms.rebate - at_expiry


def _vanillas(terms: Terms, steps: Steps) -> Array:
    deviation = np.sqrt(steps.variance)
    d = terms.sign * (steps.mean - terms.strike) / deviation
    shares = (
        terms.shares * np.exp(steps.mean + steps.variance / 2) * ndtr(d + terms.sign * deviation)
    )
    return np.asarray(np.exp(-steps.rate) * (shares + terms.cash * ndtr(d)))


def _left_out(terms: Terms, steps: Steps) -> Array:
    size = np.abs(terms.shares) * np.exp(steps.wander + steps.variance) + np.abs(terms.cash)
    chance = 6 * ndtr(-REACH) + 2 * steps.number * ndtr(steps.longest - TAP_REACH)
    return np.asarray((size + terms.rebate) * np.exp(np.abs(steps.rate)) * chance)


def key(problem: Problem) -> bool | None:
    is_lognormal = type(problem.dynamics) is Lognormal and not problem.dividends
    return (isinstance(problem.contract, DiscreteBarrier) and is_lognormal) or None


def barriers_of(problems: Sequence[Problem]) -> tuple[Mask, Barriers]:
    """Tells which of them the scheme takes, and gives those."""
    terms, steps, tables, are_fixed = zip(*map(_row_of, problems), strict=True)
    columns = np.array(terms, float).T, np.array(steps, float).T
    fit = Barriers(Terms(*columns[0]), Steps(*columns[1])).fit & are_fixed
    kept = [*compress(tables, fit)]
    return fit, Barriers(Terms(*columns[0][:, fit]), Steps(*columns[1][:, fit]), kept)


def _row_of(problem: Problem) -> tuple[tuple[float, ...], tuple[float, ...], Array, bool]:
    """Gives one barrier's terms, its steps and their table, and whether its levels are fixed."""
    option, (asset,) = cast(DiscreteBarrier, problem.contract), problem.assets
    payoff, is_watched = option.payoff, option.times[-1] == option.expiry
    times = np.concatenate(([0.0], option.times, [option.expiry] * (not is_watched)))
    totals = np.array([own.totals(times) for own in (asset.carry, asset.variance, problem.rate)])
    carries, variances, rates = totals[:, 1:] - totals[:, :-1]
    table = np.array((carries - variances / 2, np.sqrt(np.abs(variances)), np.exp(-rates)))
    strike, lower, upper = (
        min(max(asset.log_ratio(level), -NOWHERE), NOWHERE)
        for level in (payoff.strike, float(option.lower[0]), float(option.upper[0]))
    )
    (carry, variance, rate), sizes = totals[:, -1].tolist(), np.abs(table[0])
    paid = payoff.sign, strike, payoff.asset * asset.spot, payoff.cash
    terms = *paid, lower, upper, option.knock_in, option.rebate, is_watched
    extremes = table[1].min(), table[1].max(), sizes.max()
    steps = len(rates), *extremes, carry - variance / 2, variance, rate, sizes.sum()
    is_fixed = (option.lower == option.lower[0]).all() and (option.upper == option.upper[0]).all()
    return terms, steps, table.T, bool(is_fixed)
