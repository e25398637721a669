"""Implied volatilities. Without a closed form, those of a whole chain are searched for in step.

A search's error is proved: the prices at its two ends, with their own errors, straddle the quote.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize.elementwise import bracket_root, find_root

from pathprice.pricing.calibration.european import (
    TimeValue,
    at_intrinsic_value,
    check_bounds,
    volatilities,
)
from pathprice.pricing.calibration.search import QuotedAmericans, searched
from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.methods.analytic.american_refinement import american_puts, is_never_exercised
from pathprice.pricing.methods.analytic.vanillas import Vanillas
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.limiting import certain_price
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.common.side_by_side import Trades
from pathprice.pricing.methods.finite_difference.americans import every_american, period_count
from pathprice.pricing.methods.solver import ANALYTIC, Job, solve_each
from pathprice.pricing.models.bachelier import Bachelier
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.together import Places
from pathprice.pricing.payoff.contracts import American, European, Payoff
from pathprice.pricing.processes.dynamics import Lognormal, Normal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.quotes import VolatilityRequest
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.methods import Auto

PRICE = ("price",)
TOLERANCE, GRID_TOLERANCE = 1e-6, 1e-4  # of a volatility; the second where a price needs a grid
LEAST, MOST = 2e-3, 5.0  # the deviations between which a search looks
_TRIAL, _TRIAL_VARIANCE = BlackScholes(volatility=0.25), 0.25**2
VEGA = 0.01  # of scale·√expiry: a low one, that turns a tolerance into a price's


@dataclass(frozen=True, slots=True)
class Inquiry:
    request: VolatilityRequest
    tolerance: float
    priced: PriceRequest
    problem: Problem
    """These two have a trial volatility."""
    quote: TimeValue | None = None
    """If there is a closed form."""

    @classmethod
    def of(cls, request: VolatilityRequest) -> Inquiry:
        if request.market.quanto:
            message = "makes the forward depend on the volatility; put it in dividend_yield"
            raise refusal(("market", "quanto"), message, kind="unsupported")
        normal = request.model == "bachelier"
        model = Bachelier(volatility=1.0) if normal else _TRIAL
        priced = PriceRequest(instrument=request.instrument, market=request.market, model=model)
        problem = resolve(priced)
        option, asset, expiry = problem.contract, problem.assets[0], problem.contract.expiry
        if not expiry:
            message = (
                "leaves no time, so the price fixes no volatility; on the expiry day, give the "
                "expiry and the valuation_date their clock times"
            )
            raise refusal(("instrument", "expiry"), message)
        is_flat = not problem.dividends and problem.is_flat()
        rates = problem.rate.rates[0], asset.carry.rates[0]
        sign = option.payoff.sign if isinstance(option, American) else 0
        is_european = isinstance(option, European) and not problem.dividends
        if is_european or (sign and is_flat and not normal and is_never_exercised(sign, *rates)):
            terms = asset.forward(expiry), problem.discount(expiry), expiry
            payoff = Payoff.vanilla(request.instrument.right, request.instrument.strike)
            quote = TimeValue.of(request.price, payoff, terms, PRICE, normal=normal)
            unit = problem.scale if normal else 1.0
            return cls(request, request.tolerance or TOLERANCE * unit, priced, problem, quote)
        usual = GRID_TOLERANCE if ANALYTIC.objection(problem) else TOLERANCE
        return cls(request, request.tolerance or usual, priced, problem)

    def job(self) -> Job:
        """Gives the job of a search by any method, once the price is seen to allow a volatility."""
        job, least = Job.of(self.priced, self.problem), certain_price(_with(self.problem, 0.0))
        most = price_bounds(_with(self.problem, 1e3))[1]
        check_bounds(self.request.price, least.value, most, least.error, PRICE)
        return job


def quickly(inquiries: Mapping[int, Inquiry], devices: Dispatcher) -> dict[int, Estimate]:
    """Gives the volatilities that a closed form has, or that a search side by side finds."""
    found: dict[int, Estimate] = {}
    for model in ("black_scholes", "bachelier"):
        some = {i: x.quote for i, x in inquiries.items() if x.quote and x.request.model == model}
        found |= zip(some, volatilities([*some.values()], normal=model == "bachelier"), strict=True)
    groups: dict[int, list[int]] = defaultdict(list)
    for i, inquiry in inquiries.items():
        if not inquiry.quote and (periods := period_count(inquiry.problem)):
            groups[periods if periods > 1 or inquiry.problem.dividends else 0].append(i)
    with suppress(OutOfTime, TooLarge):
        for periods, group in sorted(groups.items()):
            roots = searched(_quoted([inquiries[i] for i in group], periods), devices)
            for i, root, error in zip(group, *(own.tolist() for own in roots), strict=True):
                # The general search can do better without a grid, but not with one.
                if error <= inquiries[i].tolerance or (periods and error < math.inf):
                    found[i] = Estimate(root, error)
    return found


def _quoted(inquiries: Sequence[Inquiry], periods: int) -> QuotedAmericans:
    """Gives Americans as arrays. With no `periods` they have flat markets."""
    every = every_american([inquiry.problem for inquiry in inquiries])
    variances, carries, rates, paid = (column.sum(axis=1) for column in every.periods)
    times = variances / _TRIAL_VARIANCE
    spots = np.maximum(every.spots - paid, every.spots / 2)
    europeans = Vanillas(every.signs, spots, every.strikes, times, rates / times, carries / times)

    def trades_at(some: Places, volatility: Array) -> tuple[Mask, Trades]:
        if not periods:
            return american_puts(Vanillas(*(column[some] for column in europeans)), volatility)
        own = every.rows(some)
        scaled = own.periods.variances * (volatility**2 / _TRIAL_VARIANCE)[:, None]
        own = replace(own, periods=own.periods._replace(variances=scaled))
        fit = own.fit & (volatility > 0)
        return fit, own.rows(fit)

    prices, tolerances = np.array([(x.request.price, x.tolerance) for x in inquiries]).T
    return QuotedAmericans(europeans, prices, tolerances, trades_at)


def by_any_method(
    pairs: Sequence[tuple[Inquiry, Job]], devices: Dispatcher
) -> list[Estimate | RequestError]:
    return _Search(pairs, devices).run()


def _with(problem: Problem, volatility: float) -> Problem:
    asset = problem.dynamics
    if not isinstance(asset, Lognormal | Normal):
        raise TypeError(f"{problem.model} has no one volatility")
    expiry = problem.contract.expiry
    variance = Curve((min(volatility**2, 600 / expiry),)) if volatility else ZERO
    return replace(problem, dynamics=replace(asset, variance=variance))


class _Search:
    def __init__(self, pairs: Sequence[tuple[Inquiry, Job]], devices: Dispatcher) -> None:
        self.pairs, self.devices = pairs, devices
        self.roots = np.sqrt([job.problem.contract.expiry for _, job in pairs])
        self.below, self.above = np.zeros(len(pairs)), np.full(len(pairs), np.inf)
        """Volatilities whose prices are surely under, and surely over, each quote."""

    def run(self) -> list[Estimate | RequestError]:
        index = np.arange(len(self.pairs), dtype=float)
        wanted = np.array([inquiry.tolerance for inquiry, _ in self.pairs])
        least, most, late = LEAST / self.roots, MOST / self.roots, True
        guess = np.clip([_guess(*pair) for pair in self.pairs], 2 * least, most / 2)
        with suppress(OutOfTime):
            ends = bracket_root(
                self._excess,
                0.9 * guess,
                1.01 * guess,
                xmin=least,
                xmax=most,
                args=(index,),
                maxiter=12,
            )
            index, close = index[ends.success], float(wanted.min()) / 8
            if len(index):
                low, high = (end[ends.success] for end in ends.bracket)
                accuracy: Any = {"xatol": close}
                root = find_root(self._excess, (low, high), args=(index,), tolerances=accuracy)
                self._straddle(root.x, index, wanted[ends.success])
            late = False
        return [self._answer(i, late=late) for i in range(len(self.pairs))]

    def _straddle(self, roots: Array, index: Array, wanted: Array) -> None:
        at = index.astype(int)
        for widening in 0.8 * 8.0 ** np.arange(7):
            for side, known in ((-1, self.below), (1, self.above)):
                probes = roots + side * widening * wanted
                some = (side * (known[at] - probes) > 0) & (probes * self.roots[at] > LEAST)
                self._excess(probes[some], index[some])

    def _excess(self, volatility: Any, index: Any) -> Array:
        """Prices each option at its trial volatility, and gives the excess over its quote."""
        at, sigmas, jobs = np.ravel(index).astype(int).tolist(), np.ravel(volatility).tolist(), []
        for i, sigma in zip(at, sigmas, strict=True):
            self.devices.deadline.check()
            inquiry, job = self.pairs[i]
            tolerance = VEGA * inquiry.tolerance * job.problem.scale * self.roots[i]
            jobs.append(job.sibling(_with(job.problem, sigma), float(tolerance), Auto()))
        excesses = []
        for i, sigma, outcome in zip(at, sigmas, solve_each(jobs, self.devices), strict=True):
            excesses.append(outcome.price - self.pairs[i][0].request.price)
            if excesses[-1] < -outcome.error:
                self.below[i] = max(self.below[i], sigma)
            elif excesses[-1] > outcome.error:
                self.above[i] = min(self.above[i], sigma)
        return np.reshape(excesses, np.shape(volatility))

    def _answer(self, i: int, *, late: bool) -> Estimate | RequestError:
        below, above = float(self.below[i]), float(self.above[i])
        if math.isfinite(above) and (below or late):
            return Estimate((below + above) / 2, abs(above - below) / 2)
        if late:
            return refusal(
                ("time_limit",), "ran out before the search; raise it", kind="time_limit"
            )
        if math.isfinite(above):
            return at_intrinsic_value(self.pairs[i][0].request.price, PRICE)
        message = f"needs a volatility over {below:.3g}, where the search ends; check its units"
        return refusal(PRICE, message)


def _guess(inquiry: Inquiry, job: Job) -> float:
    """Guesses the European's implied volatility, which early exercise can only lower."""
    problem, option = job.problem, inquiry.request.instrument
    expiry, payoff = problem.contract.expiry, Payoff.vanilla(option.right, option.strike)
    terms = problem.assets[0].forward(expiry), problem.discount(expiry), expiry
    try:
        return volatilities([TimeValue.of(inquiry.request.price, payoff, terms, PRICE)])[0].value
    except RequestError:
        return 1.0
