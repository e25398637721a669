"""Claims on one asset that change only on dates: Europeans, Bermudans and discrete barriers.

The grid moves with the kernel's frame, so a step is centred however strong the
drift, and values are held in today's money, so a step does not discount.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pricing.arrays import EPSILON, NO_VARIANCE, Array
from pricing.backend import Backend, Deadline, Piece
from pricing.contracts import Bermudan, DiscreteBarrier, European, Payoff
from pricing.curves import ZERO
from pricing.dynamics import Asset, Normal
from pricing.methods.convolution.kernels import Gaussian, Kernel, kernel_of
from pricing.methods.convolution.line import (
    LINEAR,
    LineClaim,
    Terms,
)
from pricing.methods.convolution.scheme import (
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pricing.methods.numeraire import paid_span, rebate_parts, tilt_for
from pricing.problem import Problem

BLUR = 24  # cells, over which a filtered kernel spreads a spike


@dataclass(frozen=True, slots=True)
class Dates:
    """On each date the claim lives on between `lower` and `upper`, and pays `outside` beyond."""

    kernel: Kernel
    steps: Array
    """On the kernel's clock, up to each date."""
    lower: Array
    upper: Array
    outside: Array
    offset: float
    """The largest number from which a position was formed; it sets their rounding."""
    jumps: bool


class DatedClaim(LineClaim):
    """Pays the last of `terms` after the last date; with `early`, any of them on its own date."""

    arrays = 8

    def __init__(
        self,
        terms: Terms,
        dates: Dates,
        *,
        steps: int,
        sign: int = 1,
        early: bool = False,
        hasty: bool = False,
    ) -> None:
        self.terms, self.sign, self.early = terms, sign, early
        self.kernel, self.offset, self.jumps = dates.kernel, dates.offset, dates.jumps
        self.lengths = np.where(dates.steps < NO_VARIANCE, 0.0, dates.steps)
        self.moves = np.flatnonzero(self.lengths)
        self.splits = np.ceil(steps * self.lengths / self.lengths.sum() - 1e-9).astype(int)
        self.splits[self.moves] = np.maximum(self.splits[self.moves], 1)
        self.steps = int(self.splits.sum())
        self.step_reach = self.kernel.reach(self.lengths[self.moves], STEP_REACH)
        self.outside = dates.outside
        self.lower, self.upper = dates.lower.copy(), dates.upper.copy()
        # With no diffusion between two dates their cuts act as one, on the intersection.
        for i in np.flatnonzero(self.lengths[1:] == 0) + 1:
            self.lower[i] = max(self.lower[i], self.lower[i - 1])
            self.upper[i] = min(self.upper[i], self.upper[i - 1])
        self.bound = max(terms.bound, float(self.outside.max()))
        self.finest = self.resolve(self.kernel, self.lengths[self.moves], hasty=hasty)
        if terms.tilt == LINEAR:
            self.finest = self.kernel.finest(self.lengths[0])
            self.bound += 10 * abs(terms.slopes[-1]) * self.finest

    def order(self, cells: float) -> float:
        # Exercise straight after exercise meets a kink that no diffusion has smoothed.
        kinked = self.early and not self.lengths[self.moves[0] : -1].all()
        return min(super().order(cells), 1.5 if kinked else math.inf)

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest if self.finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * (exit_probability(width) + 2e-17 * self.steps)

    def rounding(self, width: float) -> float:
        relative = step_rounding(self.steps, 0.0 if self.terms.tilt == LINEAR else self.offset)
        if self.jumps:  # a jump's position is itself rounded
            relative += 4 * EPSILON * self.offset / self.finest
        forward = 4 * EPSILON * self.offset * abs(self.terms.slopes[-1])
        return self.bound * relative + (float(forward) if self.terms.tilt == LINEAR else 0.0)

    def doubt(self, nodes: int, width: float) -> float:
        """A spike of paths beside a jump falls half on either side of it, on every coarse level."""
        if not (self.sharp and self.jumps):
            return 0.0
        spacing = Axis.over(*self._span(width), nodes).spacing
        near = np.minimum(np.abs(self.lower), np.abs(self.upper)) < BLUR * spacing
        spikes = self.kernel.unresolved(np.cumsum(self.lengths)[near], spacing)
        return self.bound * float(spikes.max(initial=0.0))

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        axis, stepper = Axis.over(*self._span(width), nodes), backend.stepper((nodes,))
        growth, move = (
            self.terms.growth(axis, nodes, backend),
            self.kernel.mover(axis.spacing, nodes, backend),
        )
        constants, slopes = self.terms.constants.tolist(), self.terms.slopes.tolist()
        lower = (self.lower / axis.spacing + axis.origin).tolist()
        upper = (self.upper / axis.spacing + axis.origin).tolist()
        lengths = (self.lengths / np.maximum(self.splits, 1)).tolist()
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
                values = move(values, lengths[i], 0.0)

        value = float(values[axis.origin])
        for i in range(first - 1, -1, -1):  # before any diffusion the price is known
            if self.early:
                value = max(value, constants[i] + slopes[i])
            elif not self.lower[i] < 0 < self.upper[i]:
                value = outside[i]
        return self.sign * value

    def _span(self, width: float) -> tuple[float, float]:
        """The domain: no further than one step beyond where a path can still be alive."""
        down, up = self.step_reach
        low = min((np.append(0.0, self.lower)[self.moves] + down).min(), down[0])
        high = max((np.append(0.0, self.upper)[self.moves] + up).max(), up[0])
        down, up = self.kernel.reach(self.lengths.sum(keepdims=True), width)
        return max(low, down[0]), min(high, up[0])


def dated_claims(problem: Problem, steps: int, *, hasty: bool = False) -> list[DatedClaim]:
    contract, asset = problem.contract, problem.dynamics
    claim = partial(_claim, problem, steps=steps, hasty=hasty)
    match contract, asset:
        case European(), Normal():
            return [_normal_european(problem, contract.payoff, asset, steps)]
        case European(), Asset():
            return [claim(asset, contract.payoff)]
        case Bermudan(), Asset():
            return [claim(asset, contract.payoff, exercise=contract.times)]
        case DiscreteBarrier(), Asset():
            payoff, sign = contract.payoff, -1 if contract.knock_in else 1
            claims = [claim(asset, payoff, barrier=contract, sign=sign)]
            if contract.knock_in:
                claims.append(claim(asset, payoff))
            if contract.rebate:
                at_expiry, at_hit = rebate_parts(contract)
                claims.append(claim(asset, at_expiry, barrier=contract, at_hit=at_hit))
            return claims
    raise TypeError(f"{contract.product} under {problem.model} is no dated claim")


def _claim(
    problem: Problem,
    asset: Asset,
    payoff: Payoff,
    *,
    steps: int,
    hasty: bool,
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
    kernel = kernel_of(asset, tilt_for(payoff))
    offsets = kernel.offsets(times)
    growth = kernel.carry.largest_total(expiry) + 2 * abs(kernel.drift.total(expiry))
    low, high = paid_span(payoff, asset.log_ratio(payoff.strike))
    dates = Dates(
        kernel,
        kernel.clock.increments(times),
        np.append(lower, low) - offsets,
        np.append(upper, high) - offsets,
        np.append(at_hit * problem.discounts(times[:-1]), 0.0),
        offset=1 + growth + abs(problem.rate.total(expiry)),
        jumps=barrier is not None or payoff.jump > 0,
    )
    early = exercise is not None
    paying = slice(None) if early else slice(-1, None)
    terms = Terms.of(payoff, problem, asset, times[paying], offsets[paying])
    return DatedClaim(terms, dates, steps=steps, sign=sign, early=early, hasty=hasty)


def _normal_european(problem: Problem, payoff: Payoff, asset: Normal, steps: int) -> DatedClaim:
    expiry = problem.contract.expiry
    forward, discount = asset.forward(expiry), np.array([problem.discount(expiry)])
    low, high = paid_span(payoff, payoff.strike - forward)
    dates = Dates(
        Gaussian(ZERO, asset.variance, LINEAR),
        np.array([asset.variance.total(expiry)]),
        np.array([low]),
        np.array([high]),
        np.zeros(1),
        offset=abs(forward) + abs(payoff.strike),
        jumps=payoff.jump > 0,
    )
    level = payoff.asset * forward + payoff.cash
    return DatedClaim(Terms(LINEAR, discount * level, discount * payoff.asset), dates, steps=steps)
