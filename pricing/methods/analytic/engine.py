"""Closed forms. Their only error is rounding, which each formula bounds term by term.

Americans and step options are refined like any deterministic scheme; see `american` and `step`.
"""

from __future__ import annotations

import math

from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.analytic import step
from pathprice.pricing.methods.analytic.american_refinement import as_put, settled_exercise
from pathprice.pricing.methods.analytic.asian import geometric_asian
from pathprice.pricing.methods.analytic.barrier import continuous_barrier
from pathprice.pricing.methods.analytic.bonds import bond_claim
from pathprice.pricing.methods.analytic.european import bachelier, black, on_a_smile
from pathprice.pricing.methods.analytic.lookback import continuous_lookback
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.limiting import certain_price
from pathprice.pricing.methods.common.outcome import Estimate, Outcome, Shortfall
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.payoff.contracts import (
    American,
    Average,
    BondClaim,
    ContinuousBarrier,
    European,
    Extreme,
    Occupation,
)
from pathprice.pricing.processes.dynamics import Lognormal, Normal
from pathprice.pricing.processes.fractional import BLOCK, Fractional
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import Analytic


def why_unsupported(problem: Problem) -> str | None:
    if problem.on_one_asset() is None:
        return "among baskets only a geometric one has a closed form"
    contract, asset = problem.contract, problem.dynamics
    if isinstance(asset, Local) and asset.quanto:
        return "a quanto's drift depends on the local volatility"
    flat_only = ContinuousBarrier | American | Extreme | Occupation
    if isinstance(contract, flat_only) and not problem.is_flat():
        return "it needs a constant rate, yield and volatility for this instrument"
    match contract, asset:
        case American(), _ if contract.payoff.strike > 0:
            _, (_, rate, dividend, _) = as_put(problem)
            if dividend < rate < 0:
                return (
                    "with these negative rates there are two exercise boundaries, and it finds one"
                )
        case Occupation(), Lognormal() if asset.variance.total(contract.expiry):
            if step.drift_strength(asset, contract.expiry) > step.STRONGEST_DRIFT:
                return "the drift is too strong beside the volatility to invert the transform"
    return None


def batch_key(problem: Problem) -> str | None:
    """Gives one key to all Americans that are ever exercised early, as they are solved together."""
    if isinstance(problem.contract, American) and problem.contract.payoff.strike > 0:
        return None if settled_exercise(problem) else "american"
    return None


def is_quick(problem: Problem) -> bool:
    """Tells whether the closed form is cheap enough for the event loop.

    A fractional average takes a term for each pair of dates.
    """
    if isinstance(problem.dynamics, Fractional) and isinstance(problem.contract, Average):
        return problem.contract.times is None or len(problem.contract.times) < BLOCK
    return batch_key(problem) is None


def solve(problem: Problem, settings: Analytic, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = problem.on_one_asset() or problem
    contract, asset = problem.contract, problem.dynamics
    if isinstance(contract, Occupation) and isinstance(asset, Lognormal):
        scheme = step.Inversion(contract, asset, problem.discount(contract.expiry))
        refined = refine(scheme, tolerance, devices, price_bounds(problem), settings.nodes)
        return refined.outcome(settings, lambda nodes: {"nodes": nodes})
    try:
        price = _closed_form(problem, devices.deadline)
    except OutOfTime:
        value, error = confine(math.nan, math.inf, price_bounds(problem))
        return Outcome(value, error, "discretization", settings, shortfall=Shortfall.OUT_OF_TIME)
    unused = ("`nodes` has no effect: this is a closed form",) if settings.nodes else ()
    return Outcome(price.value, price.error, "rounding", settings, warnings=unused)


def _closed_form(problem: Problem, deadline: Deadline) -> Estimate:
    contract, asset, expiry = problem.contract, problem.dynamics, problem.contract.expiry
    rate = problem.rate.total(expiry)
    match contract, asset:
        case American(), Lognormal() if not contract.payoff.strike:
            return certain_price(problem)  # the asset itself, or nothing
        case American(), Lognormal() if settled_exercise(problem) == "now":
            paid = float(contract.payoff.at(problem.spots)[0])
            return Estimate(paid, 2 * math.ulp(max(asset.spot, contract.payoff.strike)))
        case European() | American(), Lognormal() | Normal():
            formula = black if isinstance(asset, Lognormal) else bachelier
            carry, variance = asset.carry.total(expiry), asset.variance.total(expiry)
            return formula(contract.payoff, asset.spot, carry, variance, rate)
        case European(), Local():
            return on_a_smile(contract.payoff, asset, expiry, rate)
        case ContinuousBarrier(), Lognormal():
            return continuous_barrier(contract, asset, rate)
        case Average(), Lognormal() | Fractional():
            return geometric_asian(contract, asset, rate, deadline)
        case Extreme(), Lognormal():
            return continuous_lookback(contract, asset, rate)
        case BondClaim(), ShortRate():
            return bond_claim(contract, asset)
    raise TypeError(f"no closed form of {contract.product} under {problem.model}")
