"""Dynamics with independent increments: a Brownian motion and jumps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.numerics.arrays import Array, Complex, Mask
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.jumps import ExponentialJumps, Jumps, NormalJumps


@dataclass(frozen=True, slots=True)
class Levy(Asset):
    variance: Curve
    jumps: Jumps

    def cumulant(self, w: Complex, time: float) -> Complex:
        return self.variance.total(time) / 2 * w * (w - 1) + time * self.jumps.cumulant(w)

    def drift(self, time: float) -> float:
        return -time * float(self.jumps.cumulant(np.ones(1, complex))[0].real)

    def has_moments(self, powers: Array, time: float) -> Mask:
        low, high = self.jumps.strip
        return (low < powers) & (powers < high)

    def mirrored(self) -> Levy:
        if not isinstance(self.jumps, NormalJumps | ExponentialJumps):
            raise TypeError("only normal and exponential jumps have a mirror image here")
        return Levy(1 / self.spot, ZERO - self.carry, self.variance, self.jumps.mirrored())
