"""Claims on a short rate, with its drift handled by interpolation (Kim, Hyun and Hwang, eq. 53).

The axis is y = r, or under CIR y = √r, in which the noise is a plain Gaussian. A step is half the
drift, that Gaussian, and the other half; the discount is a diagonal factor along the drift. Near 0
a CIR axis runs both ways, and the value on it is even. Far outside the Feller condition half a
drift can take r just below 0, where the value goes on as a polynomial in r.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from pathprice.pricing.compute.backend import Backend, Piece, Stepper
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.convolution.line import LineClaim
from pathprice.pricing.methods.convolution.scheme import (
    EXPONENTIAL_SCALE,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import Array, DeviceArray
from pathprice.pricing.payoff.contracts import BondClaim
from pathprice.pricing.processes.short_rate import ShortRate

CONTINUED_NODES = 7


@dataclass(frozen=True, slots=True)
class _Drift:
    """Reads values where the drift takes each node, and discounts them."""

    positions: DeviceArray
    discounts: DeviceArray
    continued: tuple[slice, DeviceArray] | None
    """Nodes, and the matrix that takes their values to those at negative rates."""

    def __call__(self, values: DeviceArray, stepper: Stepper) -> DeviceArray:
        result = stepper.resample(values, self.positions) * self.discounts
        if self.continued:
            result = result + self.continued[1] @ values[self.continued[0]]
        return result


class RateClaim(LineClaim):
    arrays = 40

    def __init__(self, claim: BondClaim, rate: ShortRate, times: Array) -> None:
        self.payoff = claim.payoff
        self.rate = rate
        self.expiry = claim.expiry
        self.steps = len(times)
        self.lengths = np.diff(times, prepend=0.0)
        self.exercises = np.isin(times, times if claim.times is None else claim.times)
        self.a, self.b = rate.bond_terms(claim.maturity - times)
        self.log_bond, self.duration = (
            float(x[0]) for x in rate.bond_terms(np.array([claim.maturity]))
        )
        self.noise = rate.sigma / (2 if rate.square_root else 1)
        self.inflow = rate.inflow - rate.square_root * rate.sigma**2 / 4
        self.bound = max(abs(self.payoff.asset), abs(self.payoff.cash))
        self.bound *= max(1.0, float(rate.bonds(np.append(times, claim.maturity)).max()))

    def features(self, width: float) -> float:
        low, high = self._span(width)
        steepness = self.duration * (2 * high if self.rate.square_root else 1)
        finest = min(self.noise * math.sqrt(self.lengths.min()), EXPONENTIAL_SCALE / steepness)
        return (high - low) / finest

    def truncation(self, width: float) -> float:
        """Bounds the value of the paths that leave the domain.

        Mean reversion gives each a fresh chance about every 1/kappa.
        """
        chances = 2 + 2 * width * width * self.rate.kappa * self.expiry
        return self._largest(width) * chances * exit_probability(width)

    def rounding(self, width: float) -> float:
        return self._largest(width) * step_rounding(3 * self.steps, 1 + abs(self.log_bond))

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        xp, stepper, (low, high) = backend.xp, backend.stepper((nodes,)), self._span(width)
        centre = (low + high) / 2
        axis = Axis.over(low - centre, high - centre, nodes)
        y = centre + (np.arange(nodes) - axis.origin) * axis.spacing
        rates = y * y if self.rate.square_root else y
        weights = (self.payoff.cash, self.payoff.asset)
        piece, noise = Piece(0.0, weights, (math.inf, math.inf)), 1e-13 * self._largest(width)

        values, lengths, known = xp.zeros(nodes), self.lengths.tolist(), ""
        for i in reversed(range(self.steps)):
            deadline.check()
            halves = [length / 2 for length in lengths[i : i + 2]]
            if known != (key := " ".join(f"{half:.10e}" for half in halves)):
                known, drift = key, self._drift(rates, halves, y, backend)
                on_date, discounts = map(xp.asarray, self._flow(rates, halves[0]))
            if i + 1 < self.steps:
                values = drift(values, stepper)
            if self.exercises[i]:
                bonds = xp.exp(xp.minimum(float(self.a[i]) - float(self.b[i]) * on_date, 300.0))
                growth = xp.stack([discounts, discounts * bonds])
                values = stepper.exercise(values, growth, (piece,), noise)
            values = stepper.diffuse(values, ((lengths[i] * (self.noise / axis.spacing) ** 2,),))
        today = self._drift(np.full(1, self.rate.r0), [lengths[0] / 2], y, backend)
        return float(today(values, stepper)[0])

    def _flow(self, rates: Array, time: float) -> tuple[Array, Array]:
        """Gives the rates after drifting for `time`, and the discount along the way."""
        later = rates + (self.inflow - self.rate.kappa * rates) * self.rate.memory(time)
        return later, np.exp(-time / 2 * (rates + later))

    def _drift(self, rates: Array, halves: list[float], y: Array, backend: Backend) -> _Drift:
        discounts, spacing, continued = np.ones(len(rates)), (y[-1] - y[0]) / (len(y) - 1), None
        for half in halves:
            rates, more = self._flow(rates, half)
            discounts *= more
        if self.rate.square_root and y[0] < 0 and (negative := rates < 0).any():
            # Nodes much closer together than the distance to go would magnify rounding.
            stride = max(int(math.sqrt(-rates.min()) / (2 * spacing)), 1)
            zero = int(np.abs(y).argmin())
            stride = min(stride, (len(y) - 1 - zero) // (CONTINUED_NODES - 1))
            some = slice(zero, zero + CONTINUED_NODES * stride, stride)
            matrix = np.zeros((len(rates), CONTINUED_NODES))
            through = BarycentricInterpolator(y[some] ** 2, np.eye(CONTINUED_NODES), rng=0)
            matrix[negative] = through(rates[negative]) * discounts[negative, None]
            continued, discounts = (some, backend.xp.asarray(matrix)), discounts * ~negative
        targets = np.sqrt(np.maximum(rates, 0.0)) if self.rate.square_root else rates
        positions = backend.xp.asarray((targets - y[0]) / spacing)
        return _Drift(positions, backend.xp.asarray(discounts), continued)

    def _span(self, width: float) -> tuple[float, float]:
        rate = self.rate
        least, most = sorted((rate.r0, rate.mean(self.expiry)))
        most += 1e-14 * abs(most)  # or a tiny spread would be rounded away
        if not rate.square_root:
            # With a bond for numéraire the rate drifts lower.
            spread = width * math.sqrt(rate.variance(self.expiry))
            lower = rate.sigma**2 * self.duration * rate.memory(self.expiry)
            return least - lower - spread, most + spread
        variance = self.noise**2 * rate.memory(self.expiry)  # √r has Gaussian tails
        low = math.sqrt(max(least - variance, 0.0)) - width * math.sqrt(variance)
        high = math.sqrt(most) + width * math.sqrt(variance)
        return (low if low > 0 else -high), high

    def _largest(self, width: float) -> float:
        """Bounds the values on the grid. A put is paid only where rates are high."""
        if self.rate.square_root or self.payoff.sign < 0:
            return self.bound
        growth = self.log_bond - self.duration * self._span(width)[0]
        return max(self.bound, self.payoff.asset * math.exp(min(growth, 300.0)))
