"""A log price driven by Y(t) = ∫volatility dB, where B is a fractional Brownian motion.

Every variance here comes from one formula. If f jumps by Jᵢ at the times tᵢ, from 0 and back to 0,
then ∫f dB has the variance -½·ΣΣ Jᵢ·Jⱼ·|tᵢ - tⱼ|^2H. It holds for every H.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pathprice.pricing.market.curves import Curve, piece_ends
from pathprice.pricing.numerics.arrays import Array, Complex
from pathprice.pricing.processes.dynamics import Asset, Lognormal

BLOCK = 256  # rows of a matrix of gaps


@dataclass(frozen=True, slots=True)
class Fractional(Asset):
    volatility: Curve
    hurst: float
    independent: bool
    """The `pde` convention: each date keeps its variance, but the increments are independent."""
    age: float = 0.0
    """Under that convention, how long before today B started."""

    def cumulant(self, w: Complex, time: float) -> Complex:
        return float(self.variances(np.array([time]))[0]) / 2 * w * (w - 1)

    def mirrored(self) -> Asset:
        raise TypeError("a fractional process has no mirror image here")

    def on_dates(self, times: Array) -> Lognormal:
        """Gives the lognormal with these variances on these distinct times. They need not rise."""
        variance = Curve.through(times.tolist(), self.variances(times).tolist())
        return Lognormal(self.spot, self.carry, variance)

    def variances(self, times: Array) -> Array:
        starts, jumps, constants = self._pieces(times[-1])
        piece = np.maximum(np.searchsorted(starts, times) - 1, 0)
        total: Array = constants[piece] + np.cumsum(jumps)[piece] * np.concatenate(
            [
                np.maximum(times[at : at + BLOCK, None] - starts, 0.0) ** (2 * self.hurst) @ jumps
                for at in range(0, len(times), BLOCK)
            ]
        )
        return np.maximum(total, 0.0)

    def variance_moments(self, horizon: float) -> tuple[float, float]:
        """Gives the means of Var Y(t) and of (t / horizon)·Var Y(t), for t up to `horizon`."""
        starts, jumps, constants = self._pieces(horizon)
        ends, power = np.append(np.maximum(starts, 0.0), horizon), 2 * self.hurst + 1
        gaps = np.maximum(ends[:, None] - starts, 0.0)
        once = gaps**power @ jumps / power
        twice = gaps ** (power + 1) @ jumps / (power * (power + 1))
        levels = np.cumsum(jumps)
        plain = constants @ np.diff(ends) + levels @ np.diff(once)
        weighted = constants @ np.diff(ends**2) / 2 + levels @ np.diff(ends * once - twice)
        return float(plain) / horizon, float(weighted) / horizon**2

    def covariances(self, times: Array) -> Array:
        """Gives the covariance matrix of Y at these times."""
        ends = np.union1d(times, piece_ends([self.volatility], times[-1]))
        knots, levels = np.append(0.0, ends), self.volatility.rates_before(ends)
        powers = np.abs(knots[:, None] - knots) ** (2 * self.hurst)
        steps = np.diff(np.diff(powers), axis=0) * np.outer(levels, levels / -2)
        at = np.searchsorted(ends, times)
        return np.asarray(steps.cumsum(axis=0)[at].cumsum(axis=1)[:, at])

    def _pieces(self, horizon: float) -> tuple[Array, Array, Array]:
        """Gives when the volatility jumps, by how much, and the variance that is then fixed."""
        ends = piece_ends([self.volatility], horizon)
        starts = np.append(-self.age, ends[:-1])
        jumps = np.diff(self.volatility.rates_before(ends), prepend=0.0)
        powers = np.maximum(starts[:, None] - starts, 0.0) ** (2 * self.hurst)
        before_today = jumps[0] ** 2 * self.age ** (2 * self.hurst)
        return starts, jumps, -np.cumsum(jumps * (powers @ jumps)) - before_today
