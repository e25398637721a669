"""What one adjoint sweep finds: the price's derivatives by all that a resolved problem holds.

Each array may have leading axes, as for a simulation's groups of paths. NaN stands for a derivative
that the sweep cannot give; differences then find it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.market.curves import align
from pathprice.pricing.numerics.arrays import Array, Complex
from pathprice.pricing.requests.problem import Problem

# With a rate and a yield both smaller than this, exercise and holding on are all but tied.
LEAST_RATE_TO_EXERCISE = 1e-3


@dataclass(frozen=True, slots=True)
class Profile:
    """Holds the derivative by a curve's integral over each step of 0, times[0], times[1], ..."""

    times: Array
    derivatives: Array

    @classmethod
    def of_payments(cls, times: Array, values: Array) -> Profile:
        """Gives the discount rate's profile, from today's values of the payments at these times."""
        order = np.argsort(times)
        return cls(times[order], -from_each_on(values[..., order]))

    @classmethod
    def of_values(cls, times: Array, values: Array, lags: Array | float) -> Profile:
        """Gives the same from today's value, on each step, of all that is still to be paid.

        Each date's payments are made `lags` later. If any lag is NaN, so is the whole profile.
        """
        if not np.any(lags):
            return cls(times, -values)
        paid = values - np.append(values[1:], 0.0)
        return cls.of_payments(times + np.nan_to_num(lags), paid + 0 * np.sum(lags))

    def over(self, breaks: Sequence[float] | Array) -> Array:
        """Gives the derivative by the curve's rate on each piece. The last goes on for ever."""
        lengths = self.times.copy()
        lengths[1:] -= self.times[:-1]
        sums = np.cumsum(self.derivatives * lengths, axis=-1)
        ends = np.minimum(np.append(breaks, math.inf), self.times[-1])
        step = np.searchsorted(self.times, ends)
        sums = sums[..., step] - self.derivatives[..., step] * (self.times[step] - ends)
        sums[..., 1:] -= sums[..., :-1].copy()
        return np.asarray(sums)

    @property
    def total(self) -> Array:
        """Gives the derivative by a parallel shift."""
        return self.over(())[..., 0]

    def on(self, times: Array) -> Array:
        """Gives the derivatives on the steps up to these times, each within one of its own."""
        step = np.searchsorted(self.times, times)
        return self.derivatives[..., np.minimum(step, len(self.times) - 1)] * (
            step < len(self.times)
        )

    def __add__(self, other: Profile) -> Profile:
        times = np.union1d(self.times, other.times)
        return Profile(times, self.on(times) + other.on(times))


def from_each_on(values: Array) -> Array:
    """Gives the sum of each entry and all later ones, along the last axis."""
    return np.asarray(np.cumsum(values[..., ::-1], axis=-1)[..., ::-1])


class Spectrum(NamedTuple):
    """Says that the price moves by Re Σ weights·δK(w), where K is ln E[exp(w·X)] after `time`."""

    w: Complex
    weights: Complex
    time: float = 1.0


@dataclass(frozen=True, slots=True)
class Sensitivities:
    slopes: Array
    """By each log spot; shape (..., assets)."""
    curvatures: Array
    """The second derivatives by the log spots; shape (..., assets, assets)."""
    theta: Array | float
    discount: Profile
    carries: Sequence[Profile]
    variances: Sequence[Profile] = ()
    """Of each lognormal asset, with the correlations held."""
    smiles: Sequence[Array] = ()
    """By each local volatility's forward variances; shape (..., pieces, strikes)."""
    correlations: Array | float = 0.0
    """By each pair; shape (..., assets, assets), with 0 on the diagonal."""
    quantos: Array | float = 0.0
    """By each local volatility's `quanto`; shape (..., assets)."""
    dividends: Array | float = 0.0
    """By the problem's amounts; shape (..., times, assets)."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    """By those of a stochastic variance."""
    spectra: Sequence[Spectrum] = ()
    noise: float = 0.0
    """An error in the price that refinement does not show. Derivatives magnify it."""
    precision: float = 0.0
    """One more such error, as a share of the largest derivative of each kind."""
    hidden: float = 0.0
    """A relative error of all but the spots' derivatives, which only a finer level lessens."""

    def without_spots(self) -> Sensitivities:
        """Leaves out the spots and time, for a contract whose terms today's spots have set."""
        unknown = {
            name: math.nan * getattr(self, name) for name in ("slopes", "curvatures", "theta")
        }
        return replace(self, **unknown)

    def __add__(self, other: Sensitivities) -> Sensitivities:
        def pairs(name: str) -> list[Profile | Array]:
            return [a + b for a, b in zip(getattr(self, name), getattr(other, name), strict=True)]

        sums = ("slopes", "curvatures", "theta", "discount", "correlations", "quantos", "dividends")
        changes = {name: getattr(self, name) + getattr(other, name) for name in (*sums, "noise")}
        changes |= {name: pairs(name) for name in ("carries", "variances", "smiles")}
        return replace(
            self,
            parameters={
                name: own + other.parameters[name] for name, own in self.parameters.items()
            },
            spectra=[*self.spectra, *other.spectra],
            precision=max(self.precision, other.precision),
            **changes,
        )


class Needs(NamedTuple):
    """Says what is asked of the sweeps."""

    tolerance: float
    """Of the price."""
    seconds: float
    curvatures: bool
    """Whether second derivatives by the spots are wanted, where they cost more."""


class Sweeps(Protocol):
    """A scheme that gives all the sensitivities at each resolution. `Scheme` explains the rest."""

    @property
    def least_levels(self) -> int:
        """It is 1 for a formula."""

    def ladder(self) -> Sequence[int]: ...

    def order(self, resolution: int) -> float: ...

    def work(self, resolution: int) -> Work: ...

    def sweep(self, resolution: int, backend: Backend, deadline: Deadline) -> Sensitivities | None:
        """Gives None if this resolution is too coarse to give any."""


def drift_theta(problem: Problem, value: Array | float, slopes: Array) -> Array:
    """Gives the part of theta that today's rate and carries make."""
    carries = np.array([asset.carry.rates[0] for asset in problem.assets])
    return np.asarray(problem.rate.rates[0] * value - slopes @ carries)


def lognormal_theta(
    problem: Problem, value: Array | float, slopes: Array, curvatures: Array
) -> Array:
    """Gives theta by Black and Scholes's equation."""
    variances = np.array([asset.variance.rates[0] for asset in problem.assets])
    covariances = getattr(problem.dynamics, "correlation", 1.0) * np.sqrt(
        np.outer(variances, variances)
    )
    diffusion = (curvatures * covariances).sum(axis=(-2, -1)) - slopes @ variances
    return np.asarray(drift_theta(problem, value, slopes) - diffusion / 2)


def is_nearly_tied(problem: Problem) -> bool:
    """Tells whether exercise gains so little that its region, and so a sweep, is in doubt."""
    _, (rates, *carries) = align([problem.rate, *(asset.carry for asset in problem.assets)])
    yields = np.abs(rates - np.array(carries)).min(axis=0)
    return bool((np.maximum(np.abs(rates), yields) < LEAST_RATE_TO_EXERCISE).any())
