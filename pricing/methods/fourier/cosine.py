"""The COS method (Fang and Oosterlee, 2008): the density as a cosine series on an interval.

The series prices what is paid below the strike, which is bounded; parity gives the rest.
"""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.methods.fourier.transform import Law, TransformPayoff
from pathprice.pricing.numerics.arrays import EPSILON, Array

OUTSIDE = 1e-13  # the probability beyond each end of the interval
LOWEST = -1e4


class Cosine:
    def __init__(self, law: Law) -> None:
        low, self.high = law.reach(OUTSIDE)
        self.law, self.low = law, max(low, LOWEST)
        self.outside = 2 * OUTSIDE if low >= LOWEST else 1.0
        self.known: dict[int, tuple[Array, Array, Array]] = {}

    def series(self, count: int) -> tuple[Array, Array, Array]:
        """Gives the frequencies, the density's coefficients, and a smooth bound on their size."""
        if count not in self.known:
            width = self.high - self.low
            u = np.arange(count, dtype=np.float64) * (math.pi / width)
            w = (1j * u[1:]).astype(np.complex128)
            logs = self.law.cumulant(w)
            coefficients = np.append(0.5, np.exp(logs + w * (self.law.drift - self.low)).real)
            sizes = np.append(0.5, np.exp(logs.real + self.law.ripple(w)))
            self.known[count] = u, coefficients * (2 / width), sizes * (2 / width)
        return self.known[count]

    def above(self, count: int, terms: TransformPayoff) -> Run:
        u, coefficients, sizes = self.series(count)
        top = min(max(terms.strike, self.low), self.high)
        span = top - self.low
        sine, cosine = np.sin(u * span), np.cos(u * span)
        flat = np.append(span, sine[1:] / u[1:])
        integrals = terms.cash * flat
        growth, largest = math.exp(top) if terms.exponential else 0.0, abs(terms.cash)
        if terms.exponential:
            integrals += (
                terms.exponential
                * (growth * (cosine + u * sine) - math.exp(self.low))
                / (1 + u * u)
            )
            largest += abs(terms.exponential) * growth
        if terms.linear:
            ramp = np.append(-(span**2) / 2, (cosine[1:] - 1) / u[1:] ** 2)
            integrals += terms.linear * (top * flat + ramp)
            largest += abs(terms.linear) * self.high

        # The terms left out, summed from how the last two octaves shrink.
        slope = abs(terms.exponential) * growth + abs(terms.linear)
        jump = abs(terms.cash + terms.exponential * growth + terms.linear * top)
        bounds = sizes[1:] * (jump + 3 * slope / u[1:]) / u[1:]
        before, last = bounds[count // 4 : count // 2].sum(), bounds[count // 2 :].sum()
        left_out = last * max(1.0, last / (before - last)) if last < before else last * 1e6
        size = largest * (1 + float(sizes[1:] @ (1 + 1 / u[1:])) * (1 + abs(self.low)))
        floor = 2 * self.outside * largest + 8 * EPSILON * size
        if (
            terms.strike > self.high
        ):  # the share of the mean that lies beyond is not bounded by that
            floor += abs(terms.exponential) * min(
                1.0, self.outside * math.exp(min(terms.strike, 99))
            )
        return Run(terms.mean - float(coefficients @ integrals), floor, float(left_out))
