"""Runs a set of claims through the refinement driver."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast, runtime_checkable

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, JobKind, Work
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Run, Scheme, SpotReading
from pathprice.pricing.numerics.arrays import EPSILON, Array, DeviceArray
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_GRID_NODES, MAX_LINE_NODES
from pathprice.pricing.schema.methods import Grid, PathIntegral

# FFT-friendly sizes, each about 1.26 times the last. One list for all back ends keeps grids equal.
SIZES = tuple(size << shift for shift in range(19) for size in (16, 20, 25))
# Of the tolerance, by the number of axes. The bound on a cut-off tail is far from sharp, and so
# would blunt the estimate; on few axes a wider domain costs little.
TRUNCATION = {1: 2e-8, 2: 2e-7, 3: 1e-5}
STEP_REACH = 8.5  # one step goes further than this many deviations with probability 1e-17
EXPONENTIAL_SCALE = 0.75  # a payoff like eˣ must be resolved too, however wide the kernel is


class Claim(Protocol):
    """A claim is one roll-back, and a price is a sum of claims.

    `width` is in standard deviations.
    """

    dimensions: int
    least_levels: int
    sharp: bool
    """The kernel is not resolved. The order is then low, so each level doubles the last."""
    steps: int
    arrays: int
    """Grid-sized arrays of doubles alive at the peak."""

    def features(self, width: float) -> float:
        """Gives the domain's extent along an axis, in units of the finest feature on it."""

    def order(self, cells: float) -> float:
        """Gives the order to rely on with this many cells to the finest feature."""

    def swing(self, cells: float) -> float:
        """Gives the least safety factor on the changes that follow a level with this many cells."""

    def first_cells(self, tolerance: float) -> float:
        """Gives the cells to the finest feature on the first level, for this tolerance."""

    def truncation(self, width: float) -> float: ...

    def rounding(self, width: float) -> float: ...

    def hidden_error(self, nodes: int, width: float) -> float:
        """Gives an error that coarser levels share, so that their changes do not show it."""

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float: ...


@runtime_checkable
class Readable(Protocol):
    """A claim whose one roll-back serves all of a problem's `moves`."""

    def profile(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> Array: ...


@dataclass(frozen=True, slots=True)
class Axis:
    """Equally spaced nodes that cover an interval round 0, with a node on 0."""

    spacing: float
    origin: int

    @classmethod
    def over(cls, low: float, high: float, nodes: int) -> Axis:
        spacing = (high - low) / (nodes - 2)
        return cls(spacing, math.ceil(-low / spacing - 1e-9))

    def points(self, nodes: int, backend: Backend) -> DeviceArray:
        return (backend.xp.arange(nodes, dtype=backend.xp.float64) - self.origin) * self.spacing

    def growth(self, tilt: float, nodes: int, backend: Backend) -> DeviceArray:
        """Gives exp(tilt·x). Nothing is paid where the cap bites; it only keeps infinity out."""
        return backend.xp.exp(backend.xp.minimum(tilt * self.points(nodes, backend), 350.0))


def exit_probability(width: float) -> float:
    """Bounds the chance that a Brownian path ever strays `width` final deviations either way."""
    return 4 * float(ndtr(-width))


def step_rounding(steps: int, exponent: float) -> float:
    """Bounds the relative rounding after `steps` FFT steps on values made by exp(`exponent`)."""
    return EPSILON * (32 + 4 * steps + 4 * exponent)


def most_nodes(dimensions: int) -> int:
    """Gives the most nodes along one axis that the limits allow."""
    return min(MAX_LINE_NODES, int(MAX_GRID_NODES ** (1 / dimensions) + 1e-9))


def work_of(claims: Sequence[Claim], resolution: int, kind: JobKind | None) -> Work:
    nodes = resolution ** claims[0].dimensions
    steps = sum(claim.steps for claim in claims)
    memory = 8 * nodes * max(claim.arrays for claim in claims)
    return Work(kind, nodes * math.log2(nodes) * steps, memory, compiled=True, steps=steps)


def solve(
    claims: Sequence[Claim],
    problem: Problem,
    settings: PathIntegral | Grid,
    tolerance: float,
    devices: Dispatcher,
) -> Outcome:
    width = settings.width
    if width is None:
        # With nodes given, one axis can afford a domain wide enough not to matter.
        generous = settings.nodes and claims[0].dimensions == 1
        width = least_width(claims, 0.0 if generous else allowed_truncation(claims, tolerance))
    scheme = ConvolutionScheme(
        claims, settings.type, width, tolerance, devices.deadline.remaining()
    )
    refined = refine(scheme, tolerance, devices, price_bounds(problem), settings.nodes)
    return refined.outcome(settings, lambda nodes: {"nodes": nodes, "width": width})


def schemes(
    claims: Sequence[Claim],
    problem: Problem,
    kind: JobKind | None,
    tolerance: float,
    seconds: float,
) -> list[Scheme]:
    """Gives one scheme for each spot at which the problem is to be read."""
    width = least_width(claims, allowed_truncation(claims, tolerance))
    scheme = ConvolutionScheme(claims, kind, width, tolerance, seconds)
    if problem.moves is None:
        return [scheme]
    return SpotReading.all_of(scheme, scheme.profile, len(problem.moves))


def allowed_truncation(claims: Sequence[Claim], tolerance: float) -> float:
    share = getattr(claims[0], "truncation_share", TRUNCATION[max(claims[0].dimensions, 1)])
    return tolerance * share


def least_width(claims: Sequence[Claim], allowed: float) -> float:
    """Gives the least width whose truncation error is allowed, or lost in the rounding."""
    width = 4.0
    while width < 40 and sum(claim.truncation(width) for claim in claims) > max(
        allowed, sum(claim.rounding(width) for claim in claims)
    ):
        width += 0.25
    return width


class ConvolutionScheme:
    # A slow core's rate on the costliest steps. It keeps the first levels within the time limit.
    OPERATIONS_A_SECOND = 2e7

    def __init__(
        self,
        claims: Sequence[Claim],
        kind: JobKind | None,
        width: float,
        tolerance: float,
        seconds: float,
    ) -> None:
        self.claims, self.kind, self.width = claims, kind, width
        self.tolerance, self.seconds = tolerance, seconds
        self.dimensions = claims[0].dimensions
        self.least_levels = max(c.least_levels for c in claims)
        self.features = [claim.features(width) for claim in claims]
        self.floor = sum(claim.truncation(width) + claim.rounding(width) for claim in claims)

    def ladder(self) -> Sequence[int]:
        stride = 3 if any(claim.sharp for claim in self.claims) else 1
        sizes = [size for size in SIZES[::stride] if size <= most_nodes(self.dimensions)]
        wanted = max(
            claim.first_cells(self.tolerance) * features
            for claim, features in zip(self.claims, self.features, strict=True)
        )
        more = self.least_levels - 1
        first = min(bisect_left(sizes, wanted), len(sizes) - 1 - more)
        while (
            first > 0
            and self.order(sizes[first - 1])
            and self.work(sizes[first + more]).operations > self.OPERATIONS_A_SECOND * self.seconds
        ):
            first -= 1
        return sizes[first:]

    def work(self, resolution: int) -> Work:
        if own_work := getattr(self.claims[0], "work", None):  # if it is not that of FFTs alone
            return cast(Work, own_work(resolution, self.width))
        return work_of(self.claims, resolution, self.kind)

    def order(self, resolution: int) -> float:
        pairs = zip(self.claims, self.features, strict=True)
        return min(claim.order(resolution / features) for claim, features in pairs)

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        values = [claim.value(resolution, self.width, backend, deadline) for claim in self.claims]
        hidden_error = sum(claim.hidden_error(resolution, self.width) for claim in self.claims)
        return Run(math.fsum(values), self.floor, hidden_error, swing=self._swing(resolution))

    def profile(self, resolution: int, backend: Backend, deadline: Deadline) -> list[Run]:
        parts = [claim for claim in self.claims if isinstance(claim, Readable)]
        if len(parts) < len(self.claims):
            raise TypeError("this grid gives one price only")
        values = np.sum([c.profile(resolution, self.width, backend, deadline) for c in parts], 0)
        hidden_error = sum(claim.hidden_error(resolution, self.width) for claim in self.claims)
        swing = self._swing(resolution)
        return [Run(value, 4 * self.floor, hidden_error, swing=swing) for value in values.tolist()]

    def _swing(self, resolution: int) -> float:
        pairs = zip(self.claims, self.features, strict=True)
        return max(claim.swing(resolution / features) for claim, features in pairs)
