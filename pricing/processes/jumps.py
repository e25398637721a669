"""The jump parts of Lévy processes.

`cumulant(w)` is ln E[exp(w·L)] for one year's jumps L, up to a drift. It is finite while the real
part of w lies within `strip`, and analytic everywhere off the real axis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expm1, gamma, log1p, ndtr

from pathprice.pricing.numerics.arrays import Array, Complex, expm1_ratio, log1p_ratio

EVERYWHERE = (-math.inf, math.inf)


class Jumps(Protocol):
    @property
    def strip(self) -> tuple[float, float]: ...

    def cumulant(self, w: Complex) -> Complex: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, slots=True)
class NormalJumps:
    """The jumps are normal, as in Merton (1976)."""

    intensity: float = 0.0
    mean: float = 0.0
    deviation: float = 0.0
    strip = EVERYWHERE

    def exponent(self, w: Complex) -> Complex:
        """Gives ln E[exp(w·J)] for one jump."""
        return w * (self.mean + w * (self.deviation**2 / 2))

    def cumulant(self, w: Complex) -> Complex:
        return np.asarray(self.intensity * expm1(self.exponent(w)))

    def mean_excess(self, gaps: Array) -> Array:
        """Gives E[(gap + J)⁺] for one jump."""
        deviation = max(self.deviation, 1e-100)
        z = (gaps + self.mean) / deviation
        return np.asarray(deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))

    def mirrored(self) -> NormalJumps:
        """Gives the jumps of -ln S with the share for numéraire."""
        variance = self.deviation**2
        intensity = self.intensity * math.exp(self.mean + variance / 2)
        return NormalJumps(intensity, -self.mean - variance, self.deviation)


NO_JUMPS = NormalJumps()


@dataclass(frozen=True, slots=True)
class ExponentialJumps:
    """The jumps are exponential, as in Kou (2002).

    `up` and `down` are the intensities in each direction.
    """

    up: float
    down: float
    up_rate: float
    down_rate: float

    @property
    def strip(self) -> tuple[float, float]:
        return -self.down_rate if self.down else -math.inf, self.up_rate if self.up else math.inf

    def cumulant(self, w: Complex) -> Complex:
        rising = self.up / (self.up_rate - w) if self.up else 0.0
        falling = self.down / (self.down_rate + w) if self.down else 0.0
        return np.asarray(w * (rising - falling))

    @property
    def intensity(self) -> float:
        return self.up + self.down

    def mean_excess(self, gaps: Array) -> Array:
        """Gives E[(gap + J)⁺] for one jump."""
        above, below = np.maximum(gaps, 0.0), np.minimum(gaps, 0.0)
        rising = self.up * np.exp(self.up_rate * below) / self.up_rate
        falling = self.down * np.expm1(-self.down_rate * above) / self.down_rate
        return np.asarray(above + (rising + falling) / self.intensity)

    def mirrored(self) -> ExponentialJumps:
        """Gives the jumps of -ln S with the share for numéraire."""
        up_rate, down_rate = self.down_rate + 1, self.up_rate - 1 if self.up else 1.0
        up, down = self.down * self.down_rate / up_rate, self.up * self.up_rate / down_rate
        return ExponentialJumps(up, down, up_rate, down_rate)


@dataclass(frozen=True, slots=True)
class GammaClock:
    """The jumps are those of variance gamma (Madan, Carr and Chang, 1998)."""

    sigma: float
    theta: float
    nu: float

    @property
    def strip(self) -> tuple[float, float]:
        """Gives the range of the powers with finite moments.

        It lies between the roots of 1 - nu·(theta·w + sigma²·w²/2).
        """
        tilt = self.theta * self.nu
        root = math.sqrt(tilt * tilt + 2 * self.nu * self.sigma**2)
        low, high = (2 / gap if gap > 0 else math.inf for gap in (root - tilt, root + tilt))
        return -low, high

    def cumulant(self, w: Complex) -> Complex:
        brownian = w * (self.theta + w * (self.sigma**2 / 2))
        return brownian * log1p_ratio(-self.nu * brownian)


@dataclass(frozen=True, slots=True)
class InverseGaussianClock:
    """The jumps are those of the normal inverse Gaussian process (Barndorff-Nielsen, 1997)."""

    alpha: float
    beta: float
    delta: float

    @property
    def strip(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def cumulant(self, w: Complex) -> Complex:
        # The difference of the two roots, as a quotient: it would cancel at a large alpha.
        roots = math.sqrt(self.alpha**2 - self.beta**2) + np.sqrt(
            self.alpha**2 - (self.beta + w) ** 2
        )
        return np.asarray(self.delta * w * (2 * self.beta + w) / roots)


@dataclass(frozen=True, slots=True)
class TemperedStable:
    """The jumps are tempered stable, as in Carr, Geman, Madan and Yor (2002)."""

    c: float
    g: float
    m: float
    y: float

    @property
    def strip(self) -> tuple[float, float]:
        return -self.g, self.m

    def cumulant(self, w: Complex) -> Complex:
        return self.c * (self._side(self.m, -w / self.m) + self._side(self.g, w / self.g))

    def _side(self, rate: float, s: Complex) -> Complex:
        """Gives Γ(-y)·rate^y·((1 + s)^y - 1), in forms that stay finite at y = 0 and y = 1."""
        y, log = self.y, log1p(s)
        if y < 0.9:
            return np.asarray(-gamma(1 - y) * rate**y * log * expm1_ratio(y * log))
        less_drift = (1 + s) * log * expm1_ratio((y - 1) * log) - s
        return np.asarray(gamma(2 - y) / y * rate**y * less_drift)
