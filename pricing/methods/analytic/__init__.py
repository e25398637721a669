"""Closed forms. Their only error is rounding, which each formula bounds term by term."""

from __future__ import annotations

from pricing.backend import Dispatcher
from pricing.contracts import Average, ContinuousBarrier, European
from pricing.curves import piece_ends
from pricing.dynamics import Lognormal, Normal
from pricing.methods.analytic.asian import geometric_asian
from pricing.methods.analytic.barrier import continuous_barrier
from pricing.methods.analytic.european import bachelier, black
from pricing.outcome import Outcome
from pricing.problem import Problem
from pricing.schema.methods import Analytic


def obstacle(problem: Problem) -> str | None:
    contract, asset = problem.contract, problem.dynamics
    if problem.on_one_asset() is None:
        return "among baskets only a geometric one has a closed form"
    if isinstance(contract, ContinuousBarrier) and isinstance(asset, Lognormal):
        curves = (problem.rate, asset.carry, asset.variance)
        if len(piece_ends(curves, contract.expiry)) > 1:
            return "a barrier has a closed form only with a constant rate, yield and volatility"
    return None


def solve(problem: Problem, settings: Analytic, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = problem.on_one_asset() or problem
    contract, asset, expiry = problem.contract, problem.dynamics, problem.contract.expiry
    match contract, asset:
        case European(), Lognormal() | Normal():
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
    return Outcome(price.value, price.error, "rounding", settings)
