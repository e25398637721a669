"""`forward_equation`: Dupire's equation in the strike, so that one solve prices a whole chain.

Over its forward, a call at y = ln(strike/forward) grows by ½·variance·(∂² - ∂) of itself. That is
the backward equation of a put struck at 1, whose grid it takes. The grid depends on no strike, so
a price is the same alone and in a chain. The sources of error are those of `finite_difference`.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.market.curves import ZERO, piece_ends
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.methods.finite_difference.engine import LADDER, SOLVER
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.numerics.tridiagonal import Sweeper, apply
from pathprice.pricing.payoff.contracts import European, Payoff
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import ForwardEquation

UNIT_PUT = Payoff.vanilla("put", 1.0)


def batch_key(problem: Problem) -> Hashable:
    return problem.dynamics, problem.contract.expiry


def why_unsupported(problem: Problem) -> str | None:
    if getattr(problem.dynamics, "quanto", 0.0):
        return "it takes no quanto under local volatility"
    resolved = SOLVER.least_nodes(_Chain(problem).claim) <= LADDER[-4]
    return None if resolved else "no grid resolves it: the diffusion is too weak"


def solve_together(
    problems: Sequence[Problem],
    settings: ForwardEquation,
    tolerances: Sequence[float],
    devices: Dispatcher,
) -> list[Outcome]:
    chain, outcomes = _Chain(problems[0]), []
    for problem, tolerance in zip(problems, tolerances, strict=True):
        if not isinstance(problem.contract, European):
            raise TypeError(f"the forward equation does not price {problem.contract.product}")
        scheme = _DupireScheme(chain, problem.contract.payoff, problem.discount(chain.expiry))
        bounds = price_bounds(problem)
        refined = refine(scheme, tolerance, devices, bounds, settings.nodes)
        outcomes.append(refined.outcome(settings, lambda nodes: {"nodes": nodes}))
    return outcomes


class _Chain:
    def __init__(self, problem: Problem) -> None:
        asset, self.expiry = problem.dynamics, problem.contract.expiry
        if not isinstance(asset, Lognormal | Local):
            raise TypeError(f"no forward equation under {problem.model}")
        self.asset, self.forward = asset, asset.forward(self.expiry)
        self.ends = piece_ends([asset.carry, asset.pieces], self.expiry)
        # The strikes that matter reach as far as the price does, in cash and in shares.
        most = float(asset.cumulant(np.array([2 + 0j]), self.expiry)[0].real)
        put = European(UNIT_PUT, self.expiry)
        typical, widest = (
            EquationClaim(
                Problem(put, Lognormal(1.0, ZERO, ZERO + v / self.expiry), ZERO, "", 1.0),
                UNIT_PUT,
                barred=False,
            )
            for v in (asset.variance.total(self.expiry), most)
        )
        self.claim, typical.low, typical.high = typical, widest.low, -widest.low
        self.known: dict[int, tuple[Array, Array]] = {}

    def calls(self, nodes: int, backend: Backend, deadline: Deadline) -> tuple[Array, Array]:
        """Gives the nodes, and the calls on them."""
        if nodes in self.known:
            return self.known[nodes]
        if not isinstance(backend, Sweeper):
            raise TypeError("the forward equation runs on the CPU")
        grid, asset, time = PriceGrid(self.claim, nodes), self.asset, 0.0
        values = grid.at_expiry(self.claim)[None]
        for end in self.ends.tolist():
            count = math.ceil(nodes / 4 * max(math.sqrt((end - time) / self.expiry), 0.25))
            shares, are_implicit = time_steps(count)
            for step, implicit in zip(((end - time) * shares).tolist(), are_implicit, strict=True):
                deadline.check()
                middle, time = time + step / 2, time + step
                variances = asset.variance.rates_before(np.array([middle]))
                if isinstance(asset, Local):
                    x = grid.x + asset.carry.total(middle)
                    variances = asset.variances(x, asset.shapes(x), middle)
                generator = grid.generator(self.claim.periods[0], variances[None])
                known = values if implicit else values + step / 2 * apply(generator, values)
                matrix = generator * (-step if implicit else -step / 2)
                matrix[1] += 1
                values = backend.sweep(matrix, known)
        self.known[nodes] = grid.x, values[0]
        return self.known[nodes]


@dataclass(frozen=True, slots=True)
class _DupireScheme:
    chain: _Chain
    payoff: Payoff
    discount: float
    least_levels = 4

    def ladder(self) -> Sequence[int]:
        return [nodes for nodes in LADDER if self.order(nodes)]

    def work(self, resolution: int) -> Work:
        return Work(None, (1000 + resolution) * resolution / 4, 400 * resolution, compiled=True)

    def order(self, resolution: int) -> float:
        return (1.5 if self.payoff.jump else 2.0) * (
            resolution >= SOLVER.least_nodes(self.chain.claim)
        )

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        (x, calls) = self.chain.calls(resolution, backend, deadline)
        payoff = self.payoff
        forward = self.chain.forward
        ratio = payoff.strike / forward
        call, chance = max(1 - ratio, 0.0), float(ratio < 1)
        if math.exp(x[0]) < ratio < math.exp(x[-1]):
            at = np.array([math.log(ratio)])
            # The put is the smaller below the forward, and loses less to rounding.
            values = calls + np.expm1(x) if ratio < 1 else calls
            call += float(stencils(x, at, 0)[0] @ values)
            chance -= float(stencils(x, at, 1)[0] @ values) / ratio
        value = (
            payoff.asset * forward * call + (payoff.asset * payoff.strike + payoff.cash) * chance
        )
        if payoff.sign < 0:
            value = payoff.asset * forward + payoff.cash - value
        size = abs(payoff.asset) * forward + abs(payoff.cash)
        steepness = 1 + payoff.jump / (size or 1.0) / self.chain.claim.spread
        floor = size * steepness * (self.chain.claim.truncation + EPSILON * resolution**2)
        return Run(self.discount * value, self.discount * floor)
