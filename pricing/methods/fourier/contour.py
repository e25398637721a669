"""Gil-Pelaez, Lewis and Carr-Madan: one contour integral, on three different lines.

With M(w) = E[exp(w·X)], the value above a strike k is (1/2πi)∫ M(w)·exp(-k·w)·kernel(w) dw up a
line right of the kernel's poles at 0 and 1. Carr and Madan's line is there; Lewis's lies between
the poles; and Gil-Pelaez's two run through them, which leaves half of each residue.

Nodes are evenly spaced in the inverse sinh of the height, so the midpoint rule converges
geometrically and reaches any height. A transform that dies slowly (variance gamma over a day) has
its line bent to the side on which exp(-k·w) dies fast, as Boyarchenko and Levendorskii do.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.methods.fourier.transform import Law, TransformPayoff
from pathprice.pricing.numerics.arrays import EPSILON, Array, Complex

ORDER = 8.0  # of convergence; the most that the error rule may assume
NEGLIGIBLE = -38.0  # as a logarithm
HIGHEST = 1e19
SLOW = 100.0  # a transform still alive at this height, times the deviation, dies slowly


@dataclass(frozen=True, slots=True)
class _Nodes:
    w: Complex
    logs: Complex
    weights: Complex
    ripples: Array


class ContourLine:
    """Holds the nodes on one contour, which all strikes share."""

    def __init__(self, law: Law, position: float, clearance: float) -> None:
        """`clearance` is the distance to the nearest singularity."""
        self.law, self.position, self.scale = law, position, max(clearance, 1e-13)
        self.known: dict[tuple[int, float], _Nodes] = {}

    @cached_property
    def length(self) -> float:
        """Gives the contour's length in the variable of integration."""
        probes = np.arange(0.25, math.asinh(HIGHEST / self.scale), 0.25)
        w = self.position + 1j * self.scale * np.sinh(probes)
        return float(probes[self.height(w) > NEGLIGIBLE].max(initial=1.0)) + 0.25

    def height(self, w: Complex) -> Array:
        """Bounds the log of the transform's size near these points of the straight line."""
        law = self.law
        return np.asarray(law.cumulant(w).real + law.ripple(w) + self.position * law.drift)

    @property
    def is_bent(self) -> bool:
        return self.scale * math.sinh(self.length) * self.law.deviation > SLOW

    def nodes(self, count: int, side: float, ahead: Sequence[int] = ()) -> _Nodes:
        """Lays out this many nodes.

        The counts in `ahead` are laid out too, which costs little more.
        """
        angle = math.copysign(self.law.bend, side) if self.is_bent else 0.0
        if (count, angle) not in self.known:
            counts = [count, *ahead]
            steps = np.repeat([self.length / n for n in counts], counts)
            y = np.concatenate([np.arange(0.5, n) for n in counts]) * steps - 1j * angle
            w = self.position + self.scale * (1j * np.sinh(y) - math.sin(angle))
            weights = np.asarray(np.cosh(y) * (self.scale / math.pi * steps), np.complex128)
            logs, ripples = self.law.cumulant(w), self.law.ripple(w)
            for n, end in zip(counts, accumulate(counts), strict=True):
                own = slice(end - n, end)
                self.known[n, angle] = _Nodes(w[own], logs[own], weights[own], ripples[own])
        return self.known[count, angle]

    def integrand(
        self, count: int, terms: TransformPayoff, *, cash: bool = True, asset: bool = True
    ) -> tuple[_Nodes, Complex, Complex]:
        """Gives the nodes, and each one's exponent and weight."""
        nodes = self.nodes(count, terms.strike - self.law.far_drift)
        w, exponent = nodes.w, nodes.logs - (terms.strike - self.law.drift) * nodes.w
        if not terms.exponential:
            kernel = cash * (terms.cash / w + terms.linear)
        elif cash and asset:  # as one fraction, since a vanilla's two parts cancel far out
            kernel = (terms.jump * w - terms.cash) / (w * (w - 1))
        else:
            kernel = terms.cash / w if cash else (terms.jump - terms.cash) / (w - 1)
        return nodes, exponent, kernel * nodes.weights

    def integral(
        self, count: int, terms: TransformPayoff, *, cash: bool = True, asset: bool = True
    ) -> Run:
        nodes, exponent, weights = self.integrand(count, terms, cash=cash, asset=asset)
        w, distance = nodes.w, terms.strike - self.law.drift
        parts = np.exp(exponent) * weights
        sizes = np.abs(parts)

        # Nodes too far apart for an oscillation say nothing of it: all their mass is error.
        too_sparse = sizes[1:] @ (np.abs(np.diff(exponent.imag)) > math.pi)
        if frequency := self.law.ripple_frequency:
            gaps = np.abs(np.diff(w)) * frequency > 1.5
            too_sparse += (np.abs(np.exp(exponent.real + nodes.ripples) * weights) - sizes)[
                1:
            ] @ gaps
        beyond = 50 * sizes[-1] * count / self.length
        shift = (1 + abs(terms.strike) + abs(self.law.drift)) * np.abs(w)
        # Rounding in the strike's position shifts the whole integral, and cancels as that does.
        rounding = (
            sizes @ (16 + 4 * np.abs(nodes.logs))
            + abs((parts * shift).sum())
            + sizes @ np.abs(distance * w)
        )
        return Run(
            float(parts.real.sum()), float(EPSILON * rounding), float(2 * too_sparse + beyond)
        )


class Contour:
    def __init__(self, law: Law, scheme: str) -> None:
        if scheme == "lewis":
            self.lines = [ContourLine(law, 0.5, 0.5)]
            return
        low, high = law.moment_range
        if scheme == "carr_madan":
            # Damping beyond 1 / the variance would make the integrand far larger than the price.
            damping = max(min(0.75, (high - 1) / 2, 1 / law.deviation**2), 1e-13)
            self.lines = [ContourLine(law, 1 + damping, damping)]
        else:
            self.lines = [
                ContourLine(law, 0.0, min(0.5, -low)),
                ContourLine(law, 1.0, min(0.5, high - 1)),
            ]

    def above(self, count: int, terms: TransformPayoff) -> Run:
        """Gives the mean of what is paid above the strike."""
        if len(self.lines) == 1:
            (line,) = self.lines
            run = line.integral(count, terms)
            return run._replace(value=run.value + terms.exponential * (line.position < 1))
        cash = self.lines[0].integral(count, terms, asset=False)
        asset = self.lines[1].integral(count, terms, cash=False)
        value, floor, hidden = (a + b for a, b in zip(cash[:3], asset[:3], strict=True))
        return Run(value + terms.mean / 2, floor, hidden)
