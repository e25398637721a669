"""`finite_difference`: second order in space and time. Sources of error:

- Spacing and time step, refined together.
- The ends of the domain: the largest value times the chance of their mattering.
- Rounding, which grows with the square of the nodes.
"""

from __future__ import annotations

from collections.abc import Sequence

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.finite_difference import adi, crank_nicolson
from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.methods.pde.scheme import Sizes, Solver
from pathprice.pricing.numerics.tridiagonal import Sweeper
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem

LADDER = tuple(size << shift for shift in range(11) for size in (32, 45))[:-1]
MOST_WITH_A_MATRIX = 3000  # nodes, with a second axis or a dense jump integral


def _value(
    claim: EquationClaim, sizes: Sizes, backend: Backend, deadline: Deadline
) -> list[Estimate]:
    if not isinstance(backend, Sweeper):
        raise TypeError("finite differences run on the CPU")
    if claim.stochastic:
        return adi.value(claim, claim.stochastic, sizes, backend, deadline)
    return crank_nicolson.value(claim, sizes, backend, deadline)


def _work(claim: EquationClaim, sizes: Sizes) -> Work:
    nodes, dense = (
        sizes.nodes * sizes.variance_nodes,
        sizes.nodes**2 * len(claim.jump_mixture(sizes.variance_nodes)),
    )
    a_step = 1000 + nodes + dense * sizes.variance_nodes**0.5 / 100
    return Work(
        None,
        a_step * sizes.steps,
        8 * (24 * nodes + dense + 5 * min(dense, sizes.nodes**2)),
        compiled=True,
    )


def _ladder(claim: EquationClaim) -> Sequence[int]:
    large = claim.stochastic or claim.jumps.intensity
    return [nodes for nodes in LADDER if nodes <= MOST_WITH_A_MATRIX] if large else LADDER


def _steps_a_node(claim: EquationClaim) -> float:
    """Gives the time steps for each node.

    Jumps are explicit, so a step must be short beside the time between them.
    """
    return max(1 / 6 if claim.stochastic else 1 / 4, claim.jumps.intensity * claim.expiry / 8)


def reads(problem: Problem) -> bool:
    """Tells whether one grid serves other spots too.

    A local volatility changes with the spot, as its surface is held by strike.
    """
    return not isinstance(problem.dynamics, Local)


SOLVER = Solver(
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
