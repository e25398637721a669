"""Continuously monitored barriers, by the image kernel (Kim, Hyun and Hwang, eqs. 34 and 35).

Rates and volatility are constant between the curves' points, so one step across each such piece is
exact. A corridor takes steps short enough that no path touches both barriers in one of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.analytic.barrier import EMPTY_CORRIDOR, first_passage
from pathprice.pricing.methods.common.bounds import largest_discount
from pathprice.pricing.methods.common.numeraire import paid_span, rebate_parts, tilt_for
from pathprice.pricing.methods.convolution.line import LineClaim, Payments
from pathprice.pricing.methods.convolution.scheme import (
    EXPONENTIAL_SCALE,
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE, DeviceArray
from pathprice.pricing.numerics.weights import STENCIL
from pathprice.pricing.payoff.contracts import ContinuousBarrier, Payoff
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem

OVERHANG = STENCIL // 2 + 1  # cells beyond a barrier on which the weights still read values


@dataclass(frozen=True, slots=True)
class EqualSteps:
    """Describes `count` equal steps, each with this drift, variance and rate·time."""

    count: int
    drift: float
    variance: float
    rate: float
    discount: float
    """To the start of the first step."""


class ContinuousClaim(LineClaim):
    """Pays `payoff` if no barrier is touched, and `at_hit` when one is."""

    def __init__(
        self,
        problem: Problem,
        asset: Lognormal,
        barrier: ContinuousBarrier,
        payoff: Payoff,
        *,
        steps: int,
        at_hit: float = 0.0,
        sign: int = 1,
    ) -> None:
        self.at_hit, self.sign = at_hit, sign
        self.lower, self.upper = asset.log_ratio(barrier.lower), asset.log_ratio(barrier.upper)
        self.paid = paid_span(payoff, asset.log_ratio(payoff.strike))
        self.terms = Payments.of(payoff, problem, asset, np.array([barrier.expiry]), np.zeros(1))
        self.bound = max(self.terms.bound, at_hit * largest_discount(problem))

        corridor = self.upper - self.lower
        ends = piece_ends([problem.rate, asset.carry, asset.variance], barrier.expiry)
        totals = asset.variance.totals(ends)
        if totals[-1] > EMPTY_CORRIDOR * corridor**2:  # nobody is left to be paid at expiry
            empty = np.interp(EMPTY_CORRIDOR * corridor**2, [0, *totals], [0, *ends])
            ends, self.paid = np.append(ends[ends < empty], empty), (0.0, 0.0)
        variances, rates = asset.variance.increments(ends), problem.rate.increments(ends)
        drifts = asset.carry.increments(ends) - tilt_for(payoff) * variances / 2
        counts = np.ceil(
            np.maximum.reduce(
                [
                    variances * (STEP_REACH / (0.8 * corridor)) ** 2,
                    np.abs(drifts) / (0.2 * corridor),
                    np.maximum(steps * variances / variances.sum() - 1e-9, 1.0),
                ]
            )
        )
        discounts = problem.discounts(np.append(0.0, ends[:-1]))
        columns = (counts, drifts / counts, variances / counts, rates / counts, discounts)
        self.stretches = [EqualSteps(int(n), *rest) for n, *rest in np.transpose(columns).tolist()]
        self.steps = int(counts.sum())
        self.arrays = 32 + (len(ends) if at_hit else 0)
        self.deviation = math.sqrt(variances.sum())
        self.means = np.append(0.0, np.cumsum(drifts))
        self.margin = max(6 * math.sqrt(s.variance) + abs(s.drift) for s in self.stretches)
        self.exponent = 1 + float(np.abs(drifts).sum() + np.abs(rates).sum())

    def features(self, width: float) -> float:
        low, high = self._span(width)
        finest = self._finest(width)
        return (high - low) / finest if finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * (exit_probability(width) + 4e-17 * (self.steps + 1))

    def rounding(self, width: float) -> float:
        positions = 4 * EPSILON * self.exponent / self._finest(width)
        return self.bound * (step_rounding(3 * self.steps, self.exponent) + positions)

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        axis, stepper = Axis.over(*self._span(width), nodes), backend.stepper((nodes,))
        lower, upper, *paid = (
            x / axis.spacing + axis.origin for x in (*self._barriers(width), *self.paid)
        )
        sides = [(side, at) for side, at in ((1, lower), (-1, upper)) if math.isfinite(at)]
        hits = []
        for stretch in self.stretches if self.at_hit else ():
            deadline.check()
            hits.append(backend.xp.asarray(_hit_values(stretch, sides, axis.spacing, nodes)))

        growth = self.terms.growth(axis, nodes, backend)
        values = float(self.terms.constants[0]) + float(self.terms.slopes[0]) * growth
        alive = (max(lower, paid[0]), min(upper, paid[1]))
        for i, stretch in reversed(list(enumerate(self.stretches))):
            step = _image_step(stretch, sides, axis.spacing, nodes, backend)
            for k in reversed(range(stretch.count)):
                deadline.check()
                values = step(stepper.cut(values, *alive, 0.0))
                if hits:
                    rebate = self.at_hit * stretch.discount * math.exp(-k * stretch.rate)
                    values = values + rebate * hits[i]
                alive = (lower, upper)
        return self.sign * float(values[axis.origin])

    def _reach(self, width: float) -> tuple[float, float]:
        spread = width * self.deviation
        return float(self.means.min()) - spread, float(self.means.max()) + spread

    def _barriers(self, width: float) -> tuple[float, float]:
        """Gives the barriers within reach.

        The truncation bound covers the paths that get to any other.
        """
        low, high = self._reach(width)
        return (
            self.lower if self.lower > low else -math.inf,
            self.upper if self.upper < high else math.inf,
        )

    def _span(self, width: float) -> tuple[float, float]:
        (low, high), (lower, upper) = self._reach(width), self._barriers(width)
        return (
            lower - self.margin if math.isfinite(lower) else low,
            upper + self.margin if math.isfinite(upper) else high,
        )

    def _finest(self, width: float) -> float:
        """Gives the width of the finest feature.

        That is the kernel's deviation, or the layer of thickness variance/drift along a barrier.
        """
        near = any(map(math.isfinite, self._barriers(width)))
        finest = EXPONENTIAL_SCALE
        for stretch in self.stretches:
            if stretch.variance < NO_VARIANCE:
                return 0.0
            finest = min(finest, math.sqrt(stretch.variance))
            if near and stretch.drift:
                finest = min(finest, stretch.variance / abs(stretch.drift) / 2)
        return finest


def _image_step(
    stretch: EqualSteps,
    sides: list[tuple[int, float]],
    spacing: float,
    nodes: int,
    backend: Backend,
) -> Callable[[DeviceArray], DeviceArray]:
    """Makes one step of the roll-back: the free kernel, less its mirror image in each barrier.

    Drift gives an image the factor exp(-2·|drift|·distance/variance). The distance can be the
    step's start's or its end's; whichever keeps the factor below 1 is used.
    """
    xp, size = backend.xp, 2 * nodes  # padded, as a mirror image would otherwise wrap round
    drift, variance = stretch.drift / spacing, stretch.variance / spacing**2
    frequencies = xp.arange(nodes + 1, dtype=xp.float64) * (2 * math.pi / size)
    gaussian = xp.exp(frequencies * frequencies * (-variance / 2))
    gaussian[-1:] = 0.0  # a shift would make this term complex, and cuFFT needs it real
    free = gaussian * xp.exp(frequencies * (1j * drift))
    images = []
    for side, at in sides:
        distance = xp.maximum(side * (xp.arange(nodes, dtype=xp.float64) - at), -float(OVERHANG))
        factor = xp.exp(xp.minimum(distance * (-2 * abs(drift) / variance), 30.0))
        mirror = gaussian * xp.exp(frequencies * (-1j * (2 * at + side * abs(drift))))
        images.append((side * drift > 0, factor, mirror))

    def step(values: DeviceArray) -> DeviceArray:
        spectrum = backend.fft.rfft(values, size)
        result = backend.fft.irfft(spectrum * free, size)[:nodes]
        for away, factor, mirror in images:
            source = spectrum if away else backend.fft.rfft(values * factor, size)
            image = backend.fft.irfft(xp.conj(source) * mirror, size)[:nodes]
            result = result - (image * factor if away else image)
        return result

    return step


def _hit_values(
    stretch: EqualSteps, sides: list[tuple[int, float]], spacing: float, nodes: int
) -> DeviceArray:
    """Gives, at each node, the value of 1 paid on touching a barrier within one step."""
    values = np.zeros(nodes)
    # On a grid too coarse for the layer along the barrier, the formula overflows beyond it.
    overhang = min(OVERHANG * spacing, 15 * stretch.variance / (abs(stretch.drift) + 1e-300))
    for side, at in sides:
        distance = np.maximum(side * (np.arange(nodes) - at) * spacing, -overhang)
        towards = -side * stretch.drift
        values += first_passage(distance, distance, towards, stretch.variance, stretch.rate)
    return values


def continuous_claims(
    problem: Problem, asset: Lognormal, barrier: ContinuousBarrier, steps: int
) -> list[ContinuousClaim]:
    """Gives the knock-out and the rebate.

    For a knock-in, which is the vanilla less the knock-out, the first is negated.
    """
    sign = -1 if barrier.knock_in else 1
    claims = [ContinuousClaim(problem, asset, barrier, barrier.payoff, steps=steps, sign=sign)]
    if barrier.rebate:
        at_expiry, at_hit = rebate_parts(barrier)
        claims.append(
            ContinuousClaim(problem, asset, barrier, at_expiry, steps=steps, at_hit=at_hit)
        )
    return claims
