"""`finite_difference`: second order in space and time. Sources of error:

- Spacing and time step, refined together.
- The ends of the domain: the largest value times the chance of their mattering.
- Rounding, which grows with the square of the nodes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Estimate, Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Scheme
from pathprice.pricing.methods.common.sensitivities import Needs, Sweeps
from pathprice.pricing.methods.common.side_by_side import SideBySide
from pathprice.pricing.methods.common.stack import why_not_finite
from pathprice.pricing.methods.convolution import scheme as convolution
from pathprice.pricing.methods.convolution.line import LEAST_CELLS
from pathprice.pricing.methods.finite_difference import americans
from pathprice.pricing.methods.finite_difference.program import ProgramEquation
from pathprice.pricing.methods.finite_difference.roll_back import RollBack
from pathprice.pricing.methods.finite_difference.sweeps import EquationSweeps, has_an_adjoint
from pathprice.pricing.methods.finite_difference.variance_lines import VarianceClaim
from pathprice.pricing.methods.pde.claim import claims
from pathprice.pricing.methods.pde.equation import Equation, jump_mixture
from pathprice.pricing.methods.pde.scheme import Sizes, Solver
from pathprice.pricing.payoff.built_in import program_of
from pathprice.pricing.payoff.contracts import Bermudan, DiscreteBarrier
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import FiniteDifference

LADDER = tuple(size << shift for shift in range(11) for size in (32, 45))[:-1]
MOST_WITH_A_MATRIX = 3000  # nodes, with a second axis or a dense jump integral
MOST_FIRST_NODES = 2500  # of a uniform axis; fatter tails are left to the stretched one
USUAL_WIDTH = 6.0
MANY_DATES, MOST_SWEPT_DATES = 100, 24
# A simulation's time, in operations of the fourth level, is this times the dates and the square of
# the scale over the tolerance. It was measured on notes, and only chooses the method.
PATH_DATE_COST = 0.07


def why_unsupported(problem: Problem) -> str | None:
    if isinstance(problem.contract, Program | Note) and (reason := why_not_finite(problem)):
        return reason
    return None if _by_exact_steps(problem) else SOLVER.why_unsupported(problem)


def defers(problem: Problem, tolerance: float | None) -> str | None:
    """Names `monte_carlo` for a contract with many dates, if paths reach the tolerance sooner."""
    contract = problem.contract
    is_watched = isinstance(contract, Note | DiscreteBarrier) or (
        isinstance(contract, Program) and not contract.has_choices
    )
    if not is_watched or (tolerance is None and isinstance(contract, DiscreteBarrier)):
        return None
    if not isinstance(problem.dynamics, Local | StochasticVolatility) or why_not_finite(problem):
        return None
    dates = len(program_of(contract, problem.spots).times)
    tolerance = tolerance or 1e-4 * problem.scale
    if dates < MANY_DATES or tolerance < 3e-5 * problem.scale:
        return None
    claim = _by_exact_steps(problem, tolerance)
    if claim is None:  # every date then takes many time steps
        return "monte_carlo"
    (scheme, *_) = convolution.schemes([claim], problem, None, tolerance, math.inf)
    on_a_grid = scheme.work(scheme.ladder()[scheme.least_levels - 1]).operations
    by_paths = PATH_DATE_COST * dates * (problem.scale / tolerance) ** 2
    return "monte_carlo" if by_paths < on_a_grid else None


def _solve(
    problem: Problem, settings: FiniteDifference, tolerance: float, devices: Dispatcher
) -> Outcome:
    claim = (
        None if settings.steps or settings.variance_nodes else _by_exact_steps(problem, tolerance)
    )
    if claim is None:
        return SOLVER.solve(problem, settings, tolerance, devices)
    (scheme, *_) = convolution.schemes(
        [claim], problem, None, tolerance, devices.deadline.remaining()
    )
    refined = refine(scheme, tolerance, devices, price_bounds(problem), settings.nodes)
    return refined.outcome(settings, lambda nodes: {"nodes": nodes})


def schemes(problem: Problem, tolerance: float, seconds: float) -> list[Scheme]:
    if claim := _by_exact_steps(problem, tolerance):
        return convolution.schemes([claim], problem, None, tolerance, seconds)
    return SOLVER.schemes(problem, tolerance, seconds)


def sweeps(problem: Problem, needs: Needs) -> Sweeps | None:
    """Exact steps have no adjoint. ADI has one, but takes many time steps for each date."""
    dates = len(getattr(problem.contract, "times", ()))
    if not has_an_adjoint(problem) or SOLVER.why_unsupported(problem):
        return None
    if dates > MOST_SWEPT_DATES and _by_exact_steps(problem, needs.tolerance):
        return None
    return EquationSweeps(problem, SOLVER.scheme(problem), needs.curvatures)


def _by_exact_steps(problem: Problem, tolerance: float = math.inf) -> VarianceClaim | None:
    """Gives the claim of a dated contract under stochastic variance, if a uniform axis holds it."""
    is_dated = isinstance(problem.contract, Program | Note | Bermudan | DiscreteBarrier)
    if not (is_dated and isinstance(problem.dynamics, StochasticVolatility)):
        return None
    if why_not_finite(problem):
        return None
    claim = VarianceClaim(problem)
    width = USUAL_WIDTH
    if tolerance < math.inf:  # a loose one allows a narrower domain
        needed = convolution.least_width(
            [claim], convolution.allowed_truncation([claim], tolerance)
        )
        width = min(width, needed)
    return claim if LEAST_CELLS * claim.features(width) <= MOST_FIRST_NODES else None


def _claims(problem: Problem) -> list[Equation]:
    is_program = isinstance(problem.contract, Program | Note)
    return [ProgramEquation(problem)] if is_program else [*claims(problem)]


def _value(claim: Equation, sizes: Sizes, backend: Backend, deadline: Deadline) -> list[Estimate]:
    return RollBack(claim, sizes, backend, deadline).prices()


def _work(claim: Equation, sizes: Sizes) -> Work:
    nodes = round(sizes.nodes * sizes.variance_nodes * claim.lines)
    dense = sizes.nodes**2 * len(jump_mixture(claim.asset, sizes.variance_nodes))
    a_step = 1000 + nodes + dense * (sizes.variance_nodes * claim.lines) ** 0.5 / 100
    return Work(
        None,
        a_step * sizes.steps,
        8 * (24 * nodes + dense + 5 * min(dense, sizes.nodes**2)),
        compiled=True,
    )


def _ladder(claim: Equation) -> Sequence[int]:
    large = claim.stochastic or claim.jumps.intensity
    return [nodes for nodes in LADDER if nodes <= MOST_WITH_A_MATRIX] if large else LADDER


def _steps_a_node(claim: Equation) -> float:
    """Gives the time steps for each node.

    Jumps are explicit, so a step must be short beside the time between them.
    """
    return max(1 / 6 if claim.stochastic else 1 / 4, claim.jumps.intensity * claim.expiry / 8)


def reads(problem: Problem) -> bool:
    """Tells whether one grid serves other spots too.

    A local volatility changes with the spot, as its surface is held by strike.
    """
    return not (
        isinstance(problem.dynamics, Local) or getattr(problem.contract, "sees_today", False)
    )


SOLVER = Solver(
    _claims,
    _value,
    _work,
    order=lambda claim: 1.5 if claim.digital else 2.0,  # a jump reaches second order late
    ladder=_ladder,
    steps_a_node=_steps_a_node,
    variance_nodes=lambda claim, nodes: (
        1.75 * claim.slant * nodes**0.5
    ),  # that axis is of fourth order
    least_cells=2.0,
)
COMPACT = SideBySide(
    "compact",
    "Americans under Black-Scholes with one exercise boundary, and usual rates and volatilities",
    americans.period_count,
    americans.americans_of,
    _solve,
)
