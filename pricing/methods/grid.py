"""`grid`: the convolution scheme on up to three assets."""

from __future__ import annotations

from pricing.backend import Dispatcher
from pricing.contracts import BasketOption
from pricing.dynamics import Correlated
from pricing.errors import refusal
from pricing.methods.convolution import extrapolation, scheme
from pricing.methods.convolution.basket import BasketClaim
from pricing.methods.convolution.limits import limit_of
from pricing.outcome import Outcome
from pricing.problem import Problem
from pricing.schema.methods import Grid

MAX_ASSETS = 3


def obstacle(problem: Problem) -> str | None:
    if isinstance(problem.dynamics, Correlated) and len(problem.dynamics.assets) > MAX_ASSETS:
        return f"a grid takes at most {MAX_ASSETS} assets"
    limit = limit_of(problem)
    return limit.obstacle() if limit else None


def solve(problem: Problem, settings: Grid, tolerance: float, devices: Dispatcher) -> Outcome:
    (claim,) = claims(problem, settings.steps or 1)
    most = scheme.most_nodes(claim.dimensions)
    if settings.nodes and settings.nodes > most:
        raise refusal(
            ("method", "nodes"),
            f"counts the nodes along each of {claim.dimensions} axes, and can be at most {most}",
        )
    if limit := limit_of(problem):
        return extrapolation.solve(limit, problem, settings, tolerance, devices)
    return scheme.solve([claim], problem, settings, tolerance, devices)


def claims(problem: Problem, steps: int) -> list[scheme.Claim]:
    option, assets = problem.contract, problem.dynamics
    if not (isinstance(option, BasketOption) and isinstance(assets, Correlated)):
        raise TypeError(f"the grid does not price {option.product}")
    return [BasketClaim(problem, option, assets, steps)]
