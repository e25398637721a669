"""Chooses the adjoint that a request's Greeks come from, if any fits."""

from __future__ import annotations

from dataclasses import replace

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.sensitivities import Needs, is_nearly_tied
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.methods.table import Method, cheapest_first
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.dynamics import Asset, Correlated, Several
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.risk.chain import Chain
from pathprice.pricing.risk.figures import Aim, Figures
from pathprice.pricing.risk.grid_sweeps import GridSweeps
from pathprice.pricing.risk.path_sweeps import PathSweeps
from pathprice.pricing.risk.scales import has_early_exercise
from pathprice.pricing.schema.methods import Auto, FiniteDifference

NEVER_SWEPT = {"vanna", "volga"}
MANY_NUMBERS = 12  # from which another method's adjoint is sooner than differences


def sweeps_for(
    job: Job, priced: Outcome, figures: Figures, aim: Aim, devices: Dispatcher
) -> tuple[GridSweeps | PathSweeps, str] | None:
    """Gives the sweeps, and the name of their method."""
    if job.certain or NEVER_SWEPT.issuperset(figures.names):
        return None
    # The fractional model resolves to a lognormal one, whose variance it lays out anew each day.
    if not isinstance(job.problem.assets[0], Asset) or job.problem.model == "fractional":
        return None
    if has_early_exercise(job.problem) and is_nearly_tied(job.problem):
        return None
    chain = Chain(job.request, job.problem, figures)
    needs = Needs(aim.tolerance, devices.deadline.remaining(), "gamma" in figures.names)
    for method in _methods(job, figures):
        is_stepped = method.name in ("finite_difference", "monte_carlo")
        problem = _with_knots(job.problem, chain.knots) if is_stepped else job.problem
        if method.name == "monte_carlo":
            by_paths = PathSweeps.of(job, problem, priced, chain)
            return (by_paths, method.name) if by_paths else None
        if scheme := method.sweeps(problem, needs):
            needed = _nodes_needed(job, priced) if is_stepped else 0
            return GridSweeps(scheme, chain, needed), method.name
    return None


def _nodes_needed(job: Job, priced: Outcome) -> int:
    """Gives the nodes that finite differences with time steps took to meet the tolerance."""
    used = priced.settings
    is_refined = isinstance(used, FiniteDifference) and used.steps and job.settings == job.refining
    return (getattr(used, "nodes", None) or 0) if is_refined else 0


def _methods(job: Job, figures: Figures) -> list[Method]:
    """Gives the price's method, and under `auto` the others if the numbers are many."""
    has_many = sum(own.size for own in figures.numbers.values()) >= MANY_NUMBERS
    is_free = isinstance(job.request.method, Auto) and has_many and job.request.device != "gpu"
    if job.method.automatic and not is_free:
        return [job.method]
    able = [m for m in cheapest_first(job.problem) if m.automatic and not m.objection(job.problem)]
    if not job.method.automatic:
        return able[:1]
    return [job.method, *(m for m in able if m is not job.method and m.name != "monte_carlo")]


def _with_knots(problem: Problem, knots: Array) -> Problem:
    """Makes time steps end on the curves' points, also where a curve is flat."""
    if not len(knots := knots[knots < problem.contract.expiry]):
        return problem
    first, *others = problem.assets
    marked, several = replace(first, carry=first.carry.marked(knots)), problem.dynamics
    if isinstance(several, Correlated | Several):
        marked = replace(several, assets=(marked, *others))
    return replace(problem, dynamics=marked)
