"""Claims on one asset that change only on dates: Europeans, Bermudans and discrete barriers.

The grid moves with the mean of the log price, so a step is a centred Gaussian however strong the
drift, and values are held in today's money, so a step does not discount.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pricing.arrays import EPSILON, NO_VARIANCE, Array
from pricing.backend import Backend, Deadline, Piece
from pricing.contracts import Bermudan, DiscreteBarrier, European, Payoff
from pricing.dynamics import Lognormal, Normal
from pricing.methods.convolution.line import (
    LINEAR,
    LineClaim,
    Terms,
)
from pricing.methods.convolution.scheme import (
    EXPONENTIAL_SCALE,
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pricing.methods.numeraire import paid_span, rebate_parts, tilt_for
from pricing.problem import Problem


@dataclass(frozen=True, slots=True)
class Dates:
    """On each date the claim lives on between `lower` and `upper`, and pays `outside` beyond."""

    variances: Array
    """Of the step that leads to the date."""
    lower: Array
    upper: Array
    outside: Array
    offset: float
    """The largest number from which a position was formed; it sets their rounding."""
    jumps: bool
    """Whether the value jumps at a cut."""


class DatedClaim(LineClaim):
    """Pays the last of `terms` after the last date; with `early`, any of them on its own date."""

    arrays = 8

    def __init__(
        self, terms: Terms, dates: Dates, *, steps: int, sign: int = 1, early: bool = False
    ) -> None:
        self.terms, self.sign, self.early = terms, sign, early
        self.offset, self.jumps = dates.offset, dates.jumps
        self.variances = np.where(dates.variances < NO_VARIANCE, 0.0, dates.variances)
        self.moves = np.flatnonzero(self.variances)
        self.deviation = math.sqrt(self.variances.sum())
        self.splits = np.ceil(steps * self.variances / self.deviation**2 - 1e-9).astype(int)
        self.splits[self.moves] = np.maximum(self.splits[self.moves], 1)
        self.steps = int(self.splits.sum())
        self.outside = dates.outside
        self.lower, self.upper = dates.lower.copy(), dates.upper.copy()
        # With no diffusion between two dates their cuts act as one, on the intersection.
        for i in np.flatnonzero(self.variances[1:] == 0) + 1:
            self.lower[i] = max(self.lower[i], self.lower[i - 1])
            self.upper[i] = min(self.upper[i], self.upper[i - 1])
        self.bound = max(terms.bound, float(self.outside.max()))
        if terms.tilt == LINEAR:
            self.bound += 10 * abs(terms.slopes[-1]) * self.deviation
        self.finest = math.sqrt(self.variances[self.moves].min())
        if terms.tilt != LINEAR:
            self.finest = min(self.finest, EXPONENTIAL_SCALE)

    def order(self, cells: float) -> float:
        # Exercise straight after exercise meets a kink that no diffusion has smoothed.
        kinked = self.early and not self.variances[self.moves[0] : -1].all()
        return min(super().order(cells), 1.5 if kinked else math.inf)

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest

    def truncation(self, width: float) -> float:
        return self.bound * (exit_probability(width) + 2e-17 * self.steps)

    def rounding(self, width: float) -> float:
        relative = step_rounding(self.steps, 0.0 if self.terms.tilt == LINEAR else self.offset)
        if self.jumps:  # a jump's position is itself rounded
            relative += 4 * EPSILON * self.offset / math.sqrt(self.variances[self.moves[0]])
        forward = 4 * EPSILON * self.offset * abs(self.terms.slopes[-1])
        return self.bound * relative + (float(forward) if self.terms.tilt == LINEAR else 0.0)

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        axis, stepper = Axis.over(*self._span(width), nodes), backend.stepper((nodes,))
        growth = self.terms.growth(axis, nodes, backend)
        constants, slopes = self.terms.constants.tolist(), self.terms.slopes.tolist()
        lower = (self.lower / axis.spacing + axis.origin).tolist()
        upper = (self.upper / axis.spacing + axis.origin).tolist()
        variances = (self.variances / axis.spacing**2 / np.maximum(self.splits, 1)).tolist()
        outside, splits, first = self.outside.tolist(), self.splits.tolist(), int(self.moves[0])
        rows, noise, last = growth.reshape(1, nodes), 1e-13 * self.bound, len(splits) - 1

        values = constants[-1] + slopes[-1] * growth
        for i in range(last, first - 1, -1):
            if self.early and i < last - 1:
                piece = Piece(constants[i], (slopes[i],), (math.inf,))
                values = stepper.exercise(values, rows, (piece,), noise)
            elif i == last or splits[i + 1]:
                values = stepper.cut(values, lower[i], upper[i], outside[i])
            elif outside[i] != outside[i + 1]:
                paid = stepper.cut(backend.xp.zeros(nodes), lower[i], upper[i], 1.0)
                values = values + (outside[i] - outside[i + 1]) * paid
            for _ in range(splits[i]):
                deadline.check()
                values = stepper.diffuse(values, ((variances[i],),))

        value = float(values[axis.origin])
        for i in range(first - 1, -1, -1):  # before any diffusion the price is known
            if self.early:
                value = max(value, constants[i] + slopes[i])
            elif not self.lower[i] < 0 < self.upper[i]:
                value = outside[i]
        return self.sign * value

    def _span(self, width: float) -> tuple[float, float]:
        """The domain: no further than one step beyond where a path can still be alive."""
        reach = STEP_REACH * np.sqrt(self.variances[self.moves])
        lowest = (np.append(0.0, self.lower)[self.moves] - reach).min()
        highest = (np.append(0.0, self.upper)[self.moves] + reach).max()
        low, high = min(lowest, -reach[0]), max(highest, reach[0])
        return max(low, -width * self.deviation), min(high, width * self.deviation)


def dated_claims(problem: Problem, steps: int) -> list[DatedClaim]:
    contract, asset = problem.contract, problem.dynamics
    match contract, asset:
        case European(), Normal():
            return [_normal_european(problem, contract.payoff, asset, steps)]
        case European(), Lognormal():
            return [_claim(problem, asset, contract.payoff, steps)]
        case Bermudan(), Lognormal():
            return [_claim(problem, asset, contract.payoff, steps, exercise=contract.times)]
        case DiscreteBarrier(), Lognormal():
            payoff, sign = contract.payoff, -1 if contract.knock_in else 1
            claims = [_claim(problem, asset, payoff, steps, barrier=contract, sign=sign)]
            if contract.knock_in:
                claims.append(_claim(problem, asset, payoff, steps))
            if contract.rebate:
                at_expiry, at_hit = rebate_parts(contract)
                claims.append(
                    _claim(problem, asset, at_expiry, steps, barrier=contract, at_hit=at_hit)
                )
            return claims
    raise TypeError(f"{contract.product} under {problem.model} is no dated claim")


def _claim(
    problem: Problem,
    asset: Lognormal,
    payoff: Payoff,
    steps: int,
    *,
    exercise: Array | None = None,
    barrier: DiscreteBarrier | None = None,
    at_hit: float = 0.0,
    sign: int = 1,
) -> DatedClaim:
    """The strike is one more cut, on a last date that follows the expiry with no diffusion."""
    expiry = problem.contract.expiry
    if barrier is not None:
        times = barrier.times
        lower, upper = asset.log_ratios(barrier.lower), asset.log_ratios(barrier.upper)
    else:
        times = np.array([expiry]) if exercise is None else exercise
        lower, upper = np.full(len(times), -np.inf), np.full(len(times), np.inf)
    times = np.append(times, expiry)
    variances, carries = asset.variance.totals(times), asset.carry.totals(times)
    offsets = carries - tilt_for(payoff) * variances / 2
    low, high = paid_span(payoff, asset.log_ratio(payoff.strike))
    dates = Dates(
        np.diff(variances, prepend=0.0),
        np.append(lower, low) - offsets,
        np.append(upper, high) - offsets,
        np.append(at_hit * problem.discounts(times[:-1]), 0.0),
        offset=1 + float(np.abs(carries).max() + variances[-1]) + abs(problem.rate.total(expiry)),
        jumps=barrier is not None or payoff.jump > 0,
    )
    early = exercise is not None
    paying = slice(None) if early else slice(-1, None)
    terms = Terms.of(payoff, problem, asset, times[paying], offsets[paying])
    return DatedClaim(terms, dates, steps=steps, sign=sign, early=early)


def _normal_european(problem: Problem, payoff: Payoff, asset: Normal, steps: int) -> DatedClaim:
    expiry = problem.contract.expiry
    forward, discount = asset.forward(expiry), np.array([problem.discount(expiry)])
    low, high = paid_span(payoff, payoff.strike - forward)
    dates = Dates(
        np.array([asset.variance.total(expiry)]),
        np.array([low]),
        np.array([high]),
        np.zeros(1),
        offset=abs(forward) + abs(payoff.strike),
        jumps=payoff.jump > 0,
    )
    level = payoff.asset * forward + payoff.cash
    return DatedClaim(Terms(LINEAR, discount * level, discount * payoff.asset), dates, steps=steps)
