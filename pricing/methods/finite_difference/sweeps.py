"""Refines the adjoint sweeps of finite differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.common.sensitivities import Sensitivities
from pathprice.pricing.methods.finite_difference.roll_back import RollBack
from pathprice.pricing.methods.pde.equation import Equation
from pathprice.pricing.methods.pde.scheme import LEAST_LEVELS, EquationScheme, Sizes
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.payoff.built_in import program_of
from pathprice.pricing.payoff.contracts import American, Bermudan
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem

EXERCISE_ORDER = 1.5  # the density is absorbed at the nodes, and not at the boundary between them
# That leaves an American's vega and rho an error of first order, which the changes can hide.
# It goes with the time step. Beside collocation's Greeks, it is at most this share of them, divided
# by the nodes, and by the factor on the usual steps.
ABSORPTION_ERROR, MORE_STEPS = 0.1, 2


def has_an_adjoint(problem: Problem) -> bool:
    contract, (asset,) = problem.contract, problem.assets
    if isinstance(contract, Program | Note):
        program = program_of(contract, problem.spots)
        is_plain = not (program.has_choices or program.question or 0 in program.times)
        return is_plain and isinstance(asset, Lognormal | Local)
    if 0 in getattr(contract, "times", ()):
        return False
    return isinstance(asset, Lognormal | Local | StochasticVolatility)


@dataclass(frozen=True, slots=True)
class EquationSweeps:
    problem: Problem
    scheme: EquationScheme[Equation]
    curvatures: bool
    least_levels = LEAST_LEVELS

    def ladder(self) -> Sequence[int]:
        return self.scheme.ladder()

    def order(self, resolution: int) -> float:
        has_exercise = isinstance(self.problem.contract, American | Bermudan)
        return min(self.scheme.order(resolution), EXERCISE_ORDER if has_exercise else 2.0)

    @property
    def step_factor(self) -> int:
        is_one_factor = not self.scheme.claims[0].stochastic
        return MORE_STEPS if is_one_factor and isinstance(self.problem.contract, American) else 1

    def sizes(self, resolution: int) -> Sizes:
        usual = self.scheme.sizes(resolution)
        return usual._replace(steps=self.step_factor * usual.steps)

    def work(self, resolution: int) -> Work:
        """Each step's values are kept, and under a local volatility its generator too."""
        work = self.scheme.work(resolution)
        (nodes, variance_nodes, steps) = self.sizes(resolution)
        lines = max(claim.lines for claim in self.scheme.claims) * variance_nodes
        kept = 9 * nodes * steps * (lines + 4 * isinstance(self.problem.dynamics, Local))
        return replace(
            work, operations=3 * self.step_factor * work.operations, memory=work.memory + int(kept)
        )

    def sweep(self, resolution: int, backend: Backend, deadline: Deadline) -> Sensitivities | None:
        claims, sizes, parts = self.scheme.claims, self.sizes(resolution), []
        for claim in claims:
            part = RollBack(claim, sizes, backend, deadline).sensitivities(
                self.problem, curvatures=self.curvatures
            )
            if part is None:
                return None
            parts.append(part)
        rounding = EPSILON * (sizes.nodes**2 + sizes.steps)
        noise = sum(claim.truncation + rounding * claim.bound for claim in claims)
        is_american = isinstance(self.problem.contract, American)
        hidden = is_american * ABSORPTION_ERROR / (self.step_factor * sizes.nodes)
        return replace(reduce(add, parts), noise=noise, hidden=hidden)
