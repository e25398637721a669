"""The five trees, each as the log moves of one step and their probabilities.

Chang (2011) compares the first four; the last is Leisen and Reimer's (1996). `carry` and `variance`
are totals over the option's life.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Branching:
    lowest: float
    spacing: float
    probabilities: tuple[float, ...]
    """From the lowest move up."""

    def amplification(self, discount: float) -> float:
        """Gives the most that one step multiplies any Fourier mode by, which is at frequency 0."""
        return discount * float(np.abs(np.fft.rfft(self.probabilities, 64)).max())


def least_steps(scheme: str, carry: float, variance: float) -> int:
    """Gives the fewest steps at which no probability is negative."""
    needed = {
        "crr": carry**2,
        "trinomial_crr": carry**2 / 2,
        "trinomial_3dt": 3 * (carry - variance / 2) ** 2,
    }
    return max(math.ceil(needed.get(scheme, 0.0) / variance * (1 - 1e-13)), 1)


def branching(scheme: str, steps: int, carry: float, variance: float, strike: float) -> Branching:
    """Gives one step's moves and probabilities. `strike` is the log of the strike over the spot."""
    growth, move = carry / steps, math.sqrt(variance / steps)
    if scheme == "crr":
        up = _up_probability(growth, move)
        return Branching(-move, 2 * move, (1 - up, up))
    if scheme == "jarrow_rudd":
        return Branching(growth - move**2 / 2 - move, 2 * move, (0.5, 0.5))
    if scheme == "trinomial_crr":
        up, spacing = _up_probability(growth / 2, move / math.sqrt(2)), math.sqrt(2) * move
        return Branching(-spacing, spacing, ((1 - up) ** 2, 2 * up * (1 - up), up**2))
    if scheme == "trinomial_3dt":
        lean, spacing = (growth - move**2 / 2) / (move * math.sqrt(12)), math.sqrt(3) * move
        return Branching(-spacing, spacing, (1 / 6 - lean, 2 / 3, 1 / 6 + lean))
    deviation = math.sqrt(variance)
    d2 = (carry - strike) / deviation - deviation / 2
    down, up = (_log_inversion(side * d2, steps) for side in (-1, 1))
    low, high = (
        growth + _log_inversion(side * (d2 + deviation), steps) - log
        for side, log in ((-1, down), (1, up))
    )
    return Branching(low, high - low, (math.exp(down), math.exp(up)))


def _up_probability(growth: float, move: float) -> float:
    return (math.expm1(growth) - math.expm1(-move)) / (2 * math.sinh(move))


def _log_inversion(d: float, steps: int) -> float:
    """Gives the log of Peizer and Pratt's second inversion, which far in a tail would underflow."""
    exponent = -((d / (steps + 1 / 3 + 0.1 / (steps + 1))) ** 2) * (steps + 1 / 6)
    larger = math.log1p(math.sqrt(-math.expm1(exponent)))
    return (larger if d >= 0 else exponent - larger) - math.log(2)
