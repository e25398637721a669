"""What the claims on one asset share: a numéraire in which the payoff is bounded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pricing.arrays import Array, DeviceArray
from pricing.backend import Backend
from pricing.contracts import Payoff
from pricing.dynamics import Lognormal
from pricing.methods.convolution.scheme import Axis
from pricing.methods.numeraire import CASH, SHARES, tilt_for
from pricing.problem import Problem

LEAST_CELLS = 2.0  # to a kernel's deviation; below it the FFT's Gaussian rings
LINEAR = 0


@dataclass(frozen=True, slots=True)
class Terms:
    """A payoff on each of some dates as constant + slope·exp(tilt·x), in today's money.

    x is ln(S/spot) less the frame's offset on that date. A call grows like S, and an FFT's rounding
    and wrap-around go with the largest value, so calls are counted in shares, where they are puts.
    With the tilt LINEAR the payoff is constant + slope·x.
    """

    tilt: int
    constants: Array
    slopes: Array

    @classmethod
    def of(
        cls, payoff: Payoff, problem: Problem, asset: Lognormal, times: Array, offsets: Array
    ) -> Terms:
        discounts = problem.discounts(times)
        if tilt_for(payoff) == CASH:
            slopes = discounts * payoff.asset * asset.spot * np.exp(offsets)
            return cls(CASH, discounts * payoff.cash, slopes)
        shares = discounts * asset.forwards(times)
        slopes = shares * (payoff.cash / asset.spot) * np.exp(-offsets)
        return cls(SHARES, shares * payoff.asset, slopes)

    @property
    def bound(self) -> float:
        """Where it pays, the slope's term only takes away from the constant."""
        return float(np.abs(self.constants).max())

    def growth(self, axis: Axis, nodes: int, backend: Backend) -> DeviceArray:
        xp = backend.xp
        x = (xp.arange(nodes, dtype=xp.float64) - axis.origin) * axis.spacing
        # Nothing is paid where the cap bites; it only keeps infinity out.
        return x if self.tilt == LINEAR else xp.exp(xp.minimum(self.tilt * x, 350.0))


class LineClaim:
    dimensions = 1
    least_levels = 3
    bound: float

    def order(self, cells: float) -> float:
        # The weights are of order 12, which the coarsest trusted levels have not quite reached.
        return 8.0 if cells >= LEAST_CELLS else 0.0

    def first_cells(self, tolerance: float) -> float:
        cells: float = (max(self.bound, tolerance) / max(tolerance, 1e-13 * self.bound)) ** (1 / 12)
        return max(LEAST_CELLS, 0.6 * cells)
