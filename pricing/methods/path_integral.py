"""`path_integral`: the convolution scheme on one asset."""

from __future__ import annotations

from dataclasses import replace

from pricing.backend import Dispatcher
from pricing.contracts import ContinuousBarrier, European
from pricing.dynamics import Lognormal
from pricing.methods.convolution import scheme
from pricing.methods.convolution.continuous import continuous_claims
from pricing.methods.convolution.dated import dated_claims
from pricing.methods.convolution.line import LEAST_CELLS
from pricing.outcome import Outcome
from pricing.problem import Problem
from pricing.schema.limits import MAX_LINE_NODES
from pricing.schema.methods import PathIntegral

MAX_STEPS = 100_000


def obstacle(problem: Problem) -> str | None:
    reduced = problem.on_one_asset()
    if reduced is None:
        return "among baskets only a geometric one is a single asset"
    parts = claims(reduced, steps=1)
    # Three levels, the last twice the first, must fit within the limit on nodes.
    features = max(claim.features(scheme.STEP_REACH) for claim in parts)
    if 2 * LEAST_CELLS * features > MAX_LINE_NODES or parts[0].steps > MAX_STEPS:
        return (
            "no grid resolves it: two dates nearly coincide, or the volatility is nearly 0 "
            "for a time beside a continuous barrier"
        )
    return None


def solve(
    problem: Problem, settings: PathIntegral, tolerance: float, devices: Dispatcher
) -> Outcome:
    problem = problem.on_one_asset() or problem
    return scheme.solve(claims(problem, settings.steps or 1), problem, settings, tolerance, devices)


def claims(problem: Problem, steps: int) -> list[scheme.Claim]:
    contract, asset = problem.contract, problem.dynamics
    if not (isinstance(contract, ContinuousBarrier) and isinstance(asset, Lognormal)):
        return [*dated_claims(problem, steps)]
    vanilla = replace(problem, contract=European(contract.payoff, contract.expiry))
    return [
        *continuous_claims(problem, asset, contract, steps),
        *(dated_claims(vanilla, steps) if contract.knock_in else ()),
    ]
