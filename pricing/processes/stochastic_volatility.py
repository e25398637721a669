"""Heston's dynamics, with Bates's jumps and the variance jumps of Duffie, Pan and Singleton."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, log1p

from pathprice.pricing.market.curves import ZERO
from pathprice.pricing.numerics.arrays import Array, Complex, Mask, expm1_ratio, log1p_ratio
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.jumps import NO_JUMPS, NormalJumps


@dataclass(frozen=True, slots=True)
class StochasticVolatility(Asset):
    """dv = (`inflow` - `kappa`·v)dt + `xi`·√v dW, so `inflow` is κθ.

    A jump adds Z ~ Exp(`variance_jump`) to v, and `jump_correlation`·Z to the jump in ln S.
    """

    v0: float
    kappa: float
    inflow: float
    xi: float
    rho: float
    jumps: NormalJumps = NO_JUMPS
    variance_jump: float = 0.0
    jump_correlation: float = 0.0

    def cumulant(self, w: Complex, time: float) -> Complex:
        """Gives the cumulant in a form that is safe at small xi.

        No term is divided by xi², and the logarithms stay on their principal branch.

        With c = w(w - 1), b = β - d and E = (1 - exp(-d·t))/d, the Riccati equation's solution is
        c·E/(2 + b·E), and ∫E/(2 + h·E)dt = (t - (2/h)·ln(1 + h·E/2))/(2d + h) for any h.
        """
        c, d, b, span, loading = self._riccati(w, time)
        total = self.v0 * loading
        if self.inflow:
            # 2d + b is β + d, which cancels when β is negative; (β + d)·b = xi²·c.
            cancels = np.abs(2 * d + b) < np.abs(b)
            root = np.where(cancels, b, c) / np.where(cancels, self.xi**2, 2 * d + b)
            total = total + self.inflow * root * (time - span * log1p_ratio(b * span / 2))
        if not self.jumps.intensity:
            return total
        if not self.variance_jump:
            return total + time * self.jumps.cumulant(w)
        a = 1 - self.variance_jump * self.jump_correlation * w
        h = b - self.variance_jump * c / a
        logs = log1p(b * span / 2) + log1p(-self.variance_jump * loading / a)
        small = np.abs(h * span) < 0.5
        quotient = np.where(
            small, span * log1p_ratio(h * span / 2), 2 * logs / np.where(small, 1, h)
        )
        exposure = (time + (b - h) * (time - quotient) / (2 * d + h)) / a
        jumps = np.exp(self.jumps.exponent(w)) * exposure - time
        return np.asarray(total + self.jumps.intensity * jumps)

    def drift(self, time: float) -> float:
        return time * (self.jumps.intensity - self._share_jumps().intensity)

    def has_moments(self, powers: Array, time: float) -> Mask:
        """Tells which powers outside [0, 1] have a finite moment.

        The explosion times are those of Andersen and Piterbarg (2007).
        """
        w = powers.astype(complex)
        beta = self.kappa - self.rho * self.xi * powers
        _, d, _, _, loading = self._riccati(w, time)
        turning = np.abs(d.imag) * time / 2 < np.pi - np.arctan2(np.abs(d.imag), beta)
        growing = 1 + beta * np.where(d.real > 0, np.tanh(d.real * time / 2) / d.real, time / 2) > 0
        jump = self.variance_jump * (self.jump_correlation * powers + loading.real)
        return np.asarray(np.where(d.imag != 0, turning, growing) & (jump < 1))

    def mirrored(self) -> StochasticVolatility:
        return replace(
            self,
            spot=1 / self.spot,
            carry=ZERO - self.carry,
            kappa=self.kappa - self.rho * self.xi,
            rho=-self.rho,
            jumps=self._share_jumps(),
            variance_jump=self.variance_jump / (1 - self.variance_jump * self.jump_correlation),
            jump_correlation=-self.jump_correlation,
        )

    def variance_reach(self, time: float, probability: float) -> tuple[float, float]:
        """Gives a typical v, and one that it passes by `time` with about this probability at most.

        v is a noncentral chi-square, whose root has Gaussian tails.
        """
        memory = time * float(exprel(min(-self.kappa * time, 30.0)))
        inflow = self.inflow + self.jumps.intensity * self.variance_jump
        mean = max(self.v0, self.v0 + (inflow - self.kappa * self.v0) * memory)
        exponent = math.log((8 + 8 * abs(self.kappa) * time) / probability)
        scale = self.xi**2 * memory / 2 + self.variance_jump * (self.jumps.intensity > 0)
        return mean, (math.sqrt(mean) + math.sqrt(exponent * scale)) ** 2

    def _share_jumps(self) -> NormalJumps:
        jumps = self.jumps.mirrored()
        tilt = 1 - self.variance_jump * self.jump_correlation
        return replace(jumps, intensity=jumps.intensity / tilt)

    def _riccati(self, w: Complex, time: float) -> tuple[Complex, ...]:
        c, beta = w * (w - 1), self.kappa - self.rho * self.xi * w
        # β² - xi²·c, multiplied out so that its leading terms do not cancel at |rho| = 1.
        linear = self.xi * (self.xi - 2 * self.kappa * self.rho)
        square = self.kappa**2 + w * (linear - self.xi**2 * (1 - self.rho**2) * w)
        d: Complex = np.asarray(np.sqrt(square), np.complex128)
        cancels = np.abs(beta - d) < np.abs(beta + d)
        b = np.where(cancels, self.xi**2 * c / np.where(cancels, beta + d, 1), beta - d)
        span = time * expm1_ratio(d * complex(-time))
        return c, d, b, span, c * span / (2 + b * span)
