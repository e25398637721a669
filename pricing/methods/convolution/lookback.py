"""Lookbacks on one axis, by Lindley's recursion.

With steps Zⱼ, the largest log price is Z₁ + max(0, Z₂ + max(0, ...)). So each date is a
convolution, after which the value is held level on one side of 0. That level is set aside, and
what is left is 0 on that side. The maximum is counted in shares, where it is bounded.
"""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.numeraire import SHARES, paid_span, tilt_for
from pathprice.pricing.methods.convolution.kernels import kernel_of
from pathprice.pricing.methods.convolution.line import LineClaim
from pathprice.pricing.methods.convolution.scheme import (
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.payoff.contracts import Extreme, Payoff
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem


class ExtremeClaim(LineClaim):
    arrays = 12
    least_levels = 4  # the strike's cut and the one at 0 err with either sign, and can cancel

    def __init__(self, problem: Problem, option: Extreme, asset: Asset, times: Array) -> None:
        side, discount = option.side, problem.discount(option.expiry)
        payoff = Payoff(side, option.level, side, -side * option.level)
        self.side, self.kernel = side, kernel_of(asset, tilt_for(payoff))
        self.paid = paid_span(payoff, asset.log_ratio(option.level))
        self.constant, self.slope = discount * option.level, -discount * asset.spot
        self.carries, self.bound = np.zeros(len(times)), self.constant
        if self.kernel.tilt == SHARES:
            self.constant, self.slope = -self.slope, -self.constant
            self.carries = asset.carry.increments(times)
            self.bound = discount * float(asset.forwards(times).max())
        self.certain = discount * (option.cash + option.asset * asset.forward(option.expiry))
        offsets = np.append(0.0, self.kernel.offsets(times))
        self.lengths, self.drifts = self.kernel.clock.increments(times), np.diff(offsets)
        self.onward = float((side * offsets - np.minimum.accumulate(side * offsets)).max())
        self.steps, self.exponent = len(times), 1 + float(np.abs(self.drifts).sum())
        self.finest = self.resolve(self.kernel, self.lengths, towards_a_limit=option.times is None)
        self.size = discount * (abs(option.cash) + asset.forward(option.expiry))

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest if self.finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * self.steps * (exit_probability(width) + 2e-17 * self.steps)

    def rounding(self, width: float) -> float:
        formed = 8 * EPSILON * self.exponent * self.size
        return self.bound * step_rounding(4 * self.steps, self.exponent) + formed

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        axis, stepper = Axis.over(*self._span(width), nodes), backend.stepper((nodes,))
        move = self.kernel.mover(axis.spacing, nodes, backend, drifting=True)
        growth = axis.growth(self.kernel.tilt, nodes, backend)
        cash = growth if self.kernel.tilt == SHARES else 1.0
        lower, upper = (x / axis.spacing + axis.origin for x in self.paid)
        values, total = self.constant + self.slope * growth, backend.xp.zeros(1)
        columns = (self.lengths, self.drifts, np.exp(self.carries))
        for length, drift, factor in np.transpose(columns).tolist():
            deadline.check()
            values = move(stepper.cut(values, lower, upper, 0.0), length, drift) * factor
            level = values[axis.origin : axis.origin + 1]
            values, total = values - level * cash, total + level
            lower, upper = sorted((float(axis.origin), self.side * math.inf))
        return self.certain + float(total[0])

    def _span(self, width: float) -> tuple[float, float]:
        """Gives the domain: one step's move behind 0, and a whole life's move beyond it."""
        whole = self.kernel.reach(self.lengths.sum(keepdims=True), width)
        step = self.kernel.reach(self.lengths.max(keepdims=True), STEP_REACH)
        back = float(np.abs(self.drifts).max())
        if self.side > 0:
            return float(step[0][0]) - back, float(whole[1][0]) + self.onward
        return float(whole[0][0]) - self.onward, float(step[1][0]) + back
