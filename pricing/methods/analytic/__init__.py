"""Closed forms. Their only error is rounding, which each formula bounds term by term.

Americans are refined like any deterministic scheme; see `american`.
"""

from __future__ import annotations

from pricing.backend import Dispatcher
from pricing.contracts import American, Average, ContinuousBarrier, European
from pricing.dynamics import Lognormal, Normal
from pricing.limiting import certain_price
from pricing.methods.analytic.american_refinement import as_put
from pricing.methods.analytic.asian import geometric_asian
from pricing.methods.analytic.barrier import continuous_barrier
from pricing.methods.analytic.european import bachelier, black
from pricing.outcome import Outcome
from pricing.problem import Problem
from pricing.schema.methods import Analytic


def obstacle(problem: Problem) -> str | None:
    contract = problem.contract
    if problem.on_one_asset() is None:
        return "among baskets only a geometric one has a closed form"
    if isinstance(contract, ContinuousBarrier | American) and not problem.is_flat():
        return "it needs a constant rate, yield and volatility for this instrument"
    if isinstance(contract, American) and contract.payoff.strike > 0:
        _, (_, rate, dividend, _) = as_put(problem)
        if dividend < rate < 0:
            return "with these negative rates there are two exercise boundaries, and it finds one"
    return None


def kin(problem: Problem) -> str | None:
    """Americans that are ever exercised early are solved together; the rest are closed forms."""
    if isinstance(problem.contract, American) and problem.contract.payoff.strike > 0:
        _, (_, rate, dividend, _) = as_put(problem)
        return "american" if rate > 0 or dividend < rate else None
    return None


def solve(problem: Problem, settings: Analytic, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = problem.on_one_asset() or problem
    contract, asset, expiry = problem.contract, problem.dynamics, problem.contract.expiry
    match contract, asset:
        case American(), Lognormal() if not contract.payoff.strike:
            price = certain_price(problem)  # the asset itself, or nothing
        case European() | American(), Lognormal() | Normal():
            formula = black if isinstance(asset, Lognormal) else bachelier
            carry, variance = asset.carry.total(expiry), asset.variance.total(expiry)
            price = formula(
                contract.payoff, asset.spot, carry, variance, problem.rate.total(expiry)
            )
        case ContinuousBarrier(), Lognormal():
            price = continuous_barrier(contract, asset, problem.rate.total(expiry))
        case Average(), Lognormal():
            price = geometric_asian(contract, asset, problem.rate.total(expiry))
        case _:
            raise TypeError(f"no closed form of {contract.product} under {problem.model}")
    unused = ("`nodes` has no effect: this is a closed form",) if settings.nodes else ()
    return Outcome(price.value, price.error, "rounding", settings, warnings=unused)
