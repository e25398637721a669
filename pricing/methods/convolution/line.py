"""What the claims on one asset share: a numéraire in which the payoff is bounded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.methods.common.numeraire import CASH, SHARES, tilt_for
from pathprice.pricing.methods.convolution.kernels import Kernel
from pathprice.pricing.methods.convolution.scheme import EXPONENTIAL_SCALE, Axis
from pathprice.pricing.numerics.arrays import Array, DeviceArray
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem

LEAST_CELLS = 2.0  # to a kernel's deviation; below it the FFT's Gaussian rings
LINEAR = 0
SHARPEST = (
    2000  # a filtered kernel this many times finer than the whole life's move is not resolved
)


@dataclass(frozen=True, slots=True)
class Payments:
    """Holds a payoff on each of some dates as constant + slope·exp(tilt·x), in today's money.

    x is ln(S/spot) less the frame's offset on that date. A call grows like S, and an FFT's rounding
    and wrap-around go with the largest value, so calls are counted in shares, where they are puts.
    With the tilt LINEAR the payoff is constant + slope·x.
    """

    tilt: int
    constants: Array
    slopes: Array

    @classmethod
    def of(
        cls, payoff: Payoff, problem: Problem, asset: Asset, times: Array, offsets: Array
    ) -> Payments:
        discounts = problem.discounts(times)
        if tilt_for(payoff) == CASH:
            slopes = discounts * payoff.asset * asset.spot * np.exp(offsets)
            return cls(CASH, discounts * payoff.cash, slopes)
        shares = discounts * asset.forwards(times)
        slopes = shares * (payoff.cash / asset.spot) * np.exp(-offsets)
        return cls(SHARES, shares * payoff.asset, slopes)

    @property
    def bound(self) -> float:
        """Gives the largest payment.

        Where anything is paid, the slope's term only takes away from the constant.
        """
        return float(np.abs(self.constants).max())

    def growth(self, axis: Axis, nodes: int, backend: Backend) -> DeviceArray:
        linear = self.tilt == LINEAR
        return axis.points(nodes, backend) if linear else axis.growth(self.tilt, nodes, backend)


class LineClaim:
    dimensions = 1
    least_levels = 3
    weights_order = 10.0  # they are of order 12, which the coarsest trusted levels have not reached
    sharp = False
    jumps = False
    """Whether the value jumps at a cut."""
    bound: float

    def resolve(self, kernel: Kernel, steps: Array, *, towards_a_limit: bool = False) -> float:
        """Settles whether the grid is to resolve the kernel, and gives the finest feature.

        A claim `towards_a_limit` is one of a sequence with ever more steps.
        It cannot afford as many nodes for each step.
        """
        least = max(float(steps.min()), 0.0)
        finest, move = kernel.finest(least), kernel.deviation(least)
        affordable = (
            move / 8 if towards_a_limit else kernel.deviation(float(steps.sum())) / SHARPEST
        )
        if kernel.filtered and finest < min(affordable, move / 4):
            self.sharp, self.least_levels, finest = True, 4, move / 4
        return min(finest, EXPONENTIAL_SCALE)

    def order(self, cells: float) -> float:
        if cells < LEAST_CELLS:
            return 0.0
        if self.sharp:
            return 1.0 if self.jumps else 1.5
        return self.weights_order

    def swing(self, cells: float) -> float:
        return 1.0

    def first_cells(self, tolerance: float) -> float:
        cells: float = (max(self.bound, tolerance) / max(tolerance, 1e-13 * self.bound)) ** (1 / 12)
        return LEAST_CELLS if self.sharp else max(LEAST_CELLS, 0.6 * cells)

    def hidden_error(self, nodes: int, width: float) -> float:
        return 0.0
