"""`grid`: the convolution scheme on up to three assets."""

from __future__ import annotations

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.schemes import Scheme
from pathprice.pricing.methods.common.sensitivities import Needs, Sweeps
from pathprice.pricing.methods.convolution import extrapolation, scheme
from pathprice.pricing.methods.convolution.basket import BasketClaim
from pathprice.pricing.methods.convolution.limits import limit_of
from pathprice.pricing.methods.convolution.note import GRID_CELLS, note_claims
from pathprice.pricing.methods.convolution.sweeps import claim_sweeps
from pathprice.pricing.payoff.contracts import BasketOption
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.processes.dynamics import Correlated
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.methods import Grid

MAX_ASSETS = 3
USUAL_WIDTH = 5.0
PATH_OPERATIONS = 600  # a roll-back's operations that take as long as one simulated note


def _why_no_claims(problem: Problem) -> str | None:
    if len(problem.assets) > MAX_ASSETS:
        return f"a grid takes at most {MAX_ASSETS} assets"
    if problem.dividends and not (isinstance(problem.contract, Note) and len(problem.assets) == 1):
        return "it takes cash dividends only for a note on one asset"
    return None


def why_unsupported(problem: Problem) -> str | None:
    if reason := _why_no_claims(problem):
        return reason
    is_note, most = isinstance(problem.contract, Note), scheme.most_nodes(len(problem.assets))
    if is_note and _nodes(claims(problem, 1)) > most:
        return (
            "no grid resolves it: the dates are too close, a volatility is nearly 0, or a "
            "correlation nearly ±1"
        )
    limit = limit_of(problem)
    return limit.why_unsupported() if limit else None


def defers(problem: Problem, tolerance: float | None) -> str | None:
    """Names `monte_carlo` if that would be sooner.

    Daily dates need so fine a grid that paths are sooner at a loose tolerance.
    """
    if not isinstance(problem.contract, Note) or _why_no_claims(problem):
        return None
    parts = claims(problem, 1)
    if (nodes := _nodes(parts)) > scheme.most_nodes(len(problem.assets)):
        return "monte_carlo"
    operations = 2 * scheme.work_of(parts, int(nodes), "grid").operations
    paths = (0.5 * problem.scale / max(tolerance or 1e-4 * problem.scale, 1e-99)) ** 1.7
    return "monte_carlo" if operations > PATH_OPERATIONS * paths else None


def _nodes(parts: list[scheme.Claim]) -> float:
    """Gives the nodes along each axis of the first level that can be believed."""
    return 1.6 * GRID_CELLS * max(claim.features(USUAL_WIDTH) for claim in parts)


def reads(problem: Problem) -> bool:
    if limit_of(problem):
        return False
    return all(not isinstance(c, BasketClaim) or c.readable for c in claims(problem, 1))


def schemes(problem: Problem, tolerance: float, seconds: float) -> list[Scheme]:
    if limit := limit_of(problem):
        return [extrapolation.scheme_of(limit, Grid(), tolerance)]
    return scheme.schemes(claims(problem, 1), problem, "grid", tolerance, seconds)


def sweeps(problem: Problem, needs: Needs) -> Sweeps | None:
    if limit_of(problem):
        return None
    return claim_sweeps(claims(problem, 1), problem, "grid", needs)


def solve(problem: Problem, settings: Grid, tolerance: float, devices: Dispatcher) -> Outcome:
    parts = claims(problem, settings.steps or 1)
    axes = parts[0].dimensions
    if settings.nodes and settings.nodes > (most := scheme.most_nodes(axes)):
        message = f"counts the nodes along each of {axes} axes, and can be at most {most}"
        raise refusal(("method", "nodes"), message)
    if limit := limit_of(problem):
        return extrapolation.solve(limit, problem, settings, tolerance, devices)
    return scheme.solve(parts, problem, settings, tolerance, devices)


def claims(problem: Problem, steps: int) -> list[scheme.Claim]:
    option, assets = problem.contract, problem.dynamics
    if isinstance(option, Note):
        return [*note_claims(problem, option)]
    if not (isinstance(option, BasketOption) and isinstance(assets, Correlated)):
        raise TypeError(f"the grid does not price {option.product}")
    return [BasketClaim(problem, option, assets, steps)]
