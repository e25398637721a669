"""Refines a solver's nodes, variance nodes and time steps together."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Estimate, Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Run, Scheme, SpotReading
from pathprice.pricing.methods.pde.domain import BEYOND
from pathprice.pricing.methods.pde.equation import Equation
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_TIME_STEPS
from pathprice.pricing.schema.methods import FiniteDifference, Pseudospectral

LEAST_LEVELS = 4  # kinks and free boundaries fall between nodes, so errors oscillate

E = TypeVar("E", bound=Equation)


class Sizes(NamedTuple):
    nodes: int
    variance_nodes: int
    steps: int


@dataclass(frozen=True, slots=True)
class SinhAxis:
    """Places nodes at x = centre + scale·sinh(y), with y evenly from `first` to `last`."""

    centre: float
    scale: float
    first: float
    last: float

    @classmethod
    def over(cls, low: float, high: float, centre: float, scale: float) -> SinhAxis:
        return cls(centre, scale, *(math.asinh((end - centre) / scale) for end in (low, high)))

    def at(self, shares: Array) -> Array:
        return self.centre + self.scale * np.sinh(self.first + (self.last - self.first) * shares)

    def slope(self, shares: Array) -> Array:
        length = self.last - self.first
        return self.scale * length * np.cosh(self.first + length * shares)

    def share(self, x: Array | float) -> Array:
        y = np.arcsinh((x - self.centre) / self.scale)
        return np.asarray((y - self.first) / (self.last - self.first))


def price_axis(claim: Equation) -> SinhAxis:
    return SinhAxis.over(claim.low, claim.high, claim.centre, claim.spread)


def variance_axis(claim: Equation, model: StochasticVolatility) -> SinhAxis:
    typical, most = model.variance_reach(claim.expiry, BEYOND)
    # Outside the Feller condition v lingers near 0, where an exercise boundary bends sharply.
    feller = 2 * model.inflow / max(model.xi**2, 1e-300)
    scale = typical * (min(max(2 * feller, 0.15), 1.0) if claim.american else 1.0)
    return SinhAxis.over(0.0, 1.25 * most, 0.0, scale)


def variance_terms(
    model: StochasticVolatility, v: Array, first: Array, second: Array
) -> tuple[Array, Array]:
    """Gives the generator along v and the mixed term's factor, from differentiation matrices.

    At 0 the equation itself is the condition. At the top only an inward drift is kept.
    """
    drift, spread = model.inflow - model.kappa * v, model.xi * v
    drift[-1], spread[-1] = min(drift[-1], 0.0), 0.0
    along = drift[:, None] * first + (model.xi * spread / 2)[:, None] * second
    return along, (model.rho * spread)[:, None] * first


@dataclass(frozen=True, slots=True)
class Solver(Generic[E]):
    claims: Callable[[Problem], list[E]]
    value: Callable[[E, Sizes, Backend, Deadline], list[Estimate]]
    work: Callable[[E, Sizes], Work]
    order: Callable[[E], float]
    ladder: Callable[[E], Sequence[int]]
    steps_a_node: Callable[[E], float]
    variance_nodes: Callable[[E, int], float]
    least_cells: float
    """To the finest feature, were the nodes evenly spaced along the stretched axis."""

    def least_nodes(self, claim: E) -> float:
        """Gives the fewest nodes that resolve the claim.

        Coarser levels say nothing of each other.
        """
        axis = price_axis(claim)
        cells = axis.scale * (axis.last - axis.first) / max(claim.finest, 1e-300)
        return self.least_cells * cells

    def why_unsupported(self, problem: Problem) -> str | None:
        parts = self.claims(problem)
        if max(map(self.least_nodes, parts)) > self.ladder(parts[0])[-LEAST_LEVELS]:
            return (
                "no grid resolves it: the diffusion is too weak beside the drift, the jumps, xi or "
                "the gaps between dates"
            )
        return None

    def scheme(self, problem: Problem) -> EquationScheme[E]:
        return EquationScheme(self, self.claims(problem))

    def schemes(self, problem: Problem, tolerance: float, seconds: float) -> list[Scheme]:
        scheme = self.scheme(problem)
        return SpotReading.all_of(scheme, scheme.profile, len(problem.readings))

    def solve(
        self,
        problem: Problem,
        settings: FiniteDifference | Pseudospectral,
        tolerance: float,
        devices: Dispatcher,
    ) -> Outcome:
        scheme = self.scheme(problem)
        if settings.variance_nodes and not scheme.claims[0].stochastic:
            message = f"{problem.model} has no stochastic variance; drop this"
            raise refusal(("method", "variance_nodes"), message)
        given = settings.model_dump(exclude_none=True, exclude={"type"})
        pinned = scheme.matching(given) if given else None
        own = replace(scheme, given=given, pinned=pinned)
        refined = refine(
            scheme,
            tolerance,
            devices,
            price_bounds(problem),
            pinned,
            own if given else None,
        )

        def echo(resolution: int) -> dict[str, int | None]:
            sizes = (scheme if refined.cut_short else own).sizes(resolution)
            return sizes._asdict() | (
                {} if scheme.claims[0].stochastic else {"variance_nodes": None}
            )

        return refined.outcome(settings, echo)


@dataclass(frozen=True, slots=True)
class EquationScheme(Generic[E]):
    solver: Solver[E]
    claims: list[E]
    given: dict[str, int] | None = None
    pinned: int | None = None
    known: dict[Sizes, Array] = field(default_factory=dict)
    least_levels = LEAST_LEVELS

    def usual(self, nodes: int) -> dict[str, int]:
        steps = max(self.solver.steps_a_node(c) * c.step_shares().sum() for c in self.claims)
        variance_nodes = math.ceil(self.solver.variance_nodes(self.claims[0], nodes))
        return {"nodes": nodes, "variance_nodes": variance_nodes, "steps": math.ceil(nodes * steps)}

    def matching(self, given: dict[str, int]) -> int:
        """Gives the nodes that go with the user's first setting."""
        name, ladder = next(iter(given)), self.solver.ladder(self.claims[0])
        return given.get("nodes") or min(
            ladder, key=lambda n: abs(self.usual(n)[name] - given[name])
        )

    def sizes(self, resolution: int) -> Sizes:
        counts = self.usual(resolution)
        if self.given and self.pinned:  # a smaller run, to foresee the time, shrinks them all
            counts |= {
                name: max(n * resolution // self.pinned, 1) for name, n in self.given.items()
            }
        variance_nodes = max(counts["variance_nodes"], 6) if self.claims[0].stochastic else 1
        return Sizes(counts["nodes"], variance_nodes, min(counts["steps"], MAX_TIME_STEPS))

    def ladder(self) -> Sequence[int]:
        return [nodes for nodes in self.solver.ladder(self.claims[0]) if self.order(nodes)]

    def work(self, resolution: int) -> Work:
        parts = [self.solver.work(claim, self.sizes(resolution)) for claim in self.claims]
        operations = sum(part.operations for part in parts)
        return replace(parts[0], operations=operations, memory=max(part.memory for part in parts))

    def order(self, resolution: int) -> float:
        if resolution < max(map(self.solver.least_nodes, self.claims)):
            return 0.0
        return min(map(self.solver.order, self.claims))

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        return self.profile(resolution, backend, deadline)[0]

    def profile(self, resolution: int, backend: Backend, deadline: Deadline) -> list[Run]:
        def value(sizes: Sizes) -> Array:
            """Gives the prices, and their hidden errors."""
            if sizes not in self.known:
                parts = [self.solver.value(c, sizes, backend, deadline) for c in self.claims]
                self.known[sizes] = np.sum([[(e.value, e.error) for e in p] for p in parts], 0).T
            return self.known[sizes]

        sizes, ladder = self.sizes(resolution), self.ladder()
        (prices, hidden), probes = value(sizes), np.zeros((2, len(self.claims[0].spots)))
        if not self.given and resolution in ladder[LEAST_LEVELS - 1 :]:
            # The axes' errors can cancel in the changes between levels. So on the level before,
            # the steps and the variance nodes are also coarsened one at a time.
            usual = self.sizes(ladder[ladder.index(resolution) - 1])
            fewer_steps = usual._replace(steps=usual.steps // 2)
            coarse = fewer_steps._replace(variance_nodes=math.ceil(0.75 * usual.variance_nodes))
            probes[0] = (value(usual) - value(fewer_steps))[0] / 4
            probes[1] = (value(fewer_steps) - value(coarse))[0] / 2
        rounding = EPSILON * (sizes.nodes**2 + sizes.steps)
        floor = sum(claim.truncation + rounding * claim.bound for claim in self.claims)
        rows = np.array([prices, hidden, *probes]).T.tolist()
        return [Run(price, floor, hidden_error, tuple(rest)) for price, hidden_error, *rest in rows]
