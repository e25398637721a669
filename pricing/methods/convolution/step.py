"""Step options: the killing rate is a diagonal factor on both sides of each step (eq. 47)."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.market.curves import trapezoid
from pathprice.pricing.methods.common.numeraire import paid_span, tilt_for
from pathprice.pricing.methods.convolution.kernels import kernel_of
from pathprice.pricing.methods.convolution.line import LineClaim, Payments
from pathprice.pricing.methods.convolution.scheme import Axis, exit_probability, step_rounding
from pathprice.pricing.numerics.arrays import Array, DeviceArray
from pathprice.pricing.payoff.contracts import Occupation
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem


class OccupationClaim(LineClaim):
    arrays = 12
    jumps = True

    def __init__(self, problem: Problem, option: Occupation, asset: Asset, times: Array) -> None:
        payoff, self.steps = option.payoff, len(times)
        self.kernel = kernel_of(asset, tilt_for(payoff))
        offsets, self.lengths = self.kernel.offsets(times), self.kernel.clock.increments(times)
        self.terms = Payments.of(payoff, problem, asset, times[-1:], offsets[-1:])
        self.paid = paid_span(payoff, asset.log_ratio(payoff.strike) - offsets[-1])
        lower, upper = asset.log_ratio(option.lower), asset.log_ratio(option.upper)
        self.lower, self.upper = lower - offsets, upper - offsets
        # At expiry the strike's cut and a level's act as one.
        self.lower[-1] = max(self.lower[-1], self.paid[0])
        self.upper[-1] = min(self.upper[-1], self.paid[1])
        today, *self.kept = np.exp(-option.rate * trapezoid(times)).tolist()
        self.today: float = today ** float(np.heaviside(max(lower, -upper), 0.5))
        self.bound, self.exponent = self.terms.bound, 1 + float(np.abs(offsets).max())
        self.finest = self.resolve(self.kernel, self.lengths, towards_a_limit=True)

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest if self.finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * exit_probability(width)

    def rounding(self, width: float) -> float:
        return self.bound * step_rounding(2 * self.steps, self.exponent)

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        axis, stepper = Axis.over(*self._span(width), nodes), backend.stepper((nodes,))
        move = self.kernel.mover(axis.spacing, nodes, backend)
        growth = self.terms.growth(axis, nodes, backend)

        def within(values: DeviceArray, lower: float, upper: float) -> DeviceArray:
            lower, upper = (x / axis.spacing + axis.origin for x in (lower, upper))
            return stepper.cut(values, lower, upper, 0.0)

        values = float(self.terms.constants[0]) + float(self.terms.slopes[0]) * growth
        columns = np.transpose((self.lengths, self.kept, self.lower, self.upper)).tolist()
        for i, (length, kept, lower, upper) in enumerate(reversed(columns)):
            deadline.check()
            everywhere = values * kept
            if not i:
                everywhere = within(everywhere, *self.paid)
            values = move(everywhere + within(values * (1 - kept), lower, upper), length, 0.0)
        return self.today * float(values[axis.origin])

    def _span(self, width: float) -> tuple[float, float]:
        low, high = self.kernel.reach(self.lengths.sum(keepdims=True), width)
        return float(low[0]), float(high[0])
