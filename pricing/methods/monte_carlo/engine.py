"""Monte Carlo. Sources of error, and how each is covered:

- Sampling: a Student's t interval, over the paths or over 32 independent Sobol scrambles.
- Outcomes too rare to have been drawn, which no interval sees: bounded from the law's tails.
- The time step: measured on the same paths with steps twice as long.
- An exercise rule that is not the best: see `choices`.
- Rounding, which tells in single precision.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.monte_carlo import choices
from pathprice.pricing.methods.monte_carlo.planning import has_choices, plan_of, reduced
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.monte_carlo.statistics import Summary
from pathprice.pricing.payoff.contracts import ContinuousBarrier
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_PATHS
from pathprice.pricing.schema.methods import MonteCarlo

FIRST_PATHS = 4096
FIRST_STEPS = 16
MOST_GROWTH = 16  # of the paths from one round to the next
BIAS_SHARE = 0.25  # of the tolerance


def solve(problem: Problem, settings: MonteCarlo, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = reduced(problem)
    if has_choices(problem):
        first = settings.steps or FIRST_STEPS
        return choices.solve(
            problem, partial(plan_of, problem), first, settings, tolerance, devices
        )
    bounds, steps = price_bounds(problem), settings.steps or 1
    price, error = confine(math.nan, math.inf, bounds)
    best, shortfall = Outcome(price, error, "discretization", settings), Shortfall.OUT_OF_TIME
    try:
        run = SimulationRun.of(plan_of(problem, steps), settings)
        paths = settings.paths or FIRST_PATHS
        if refining := run.plan.bias_order and not settings.steps:
            steps, paths = FIRST_STEPS, min(paths, FIRST_PATHS)
            run = SimulationRun.of(plan_of(problem, steps), settings)
        needed = 0.0
        while True:
            summary = run.extend(paths, devices, needed)
            needed = 0.0 if settings.paths else run.paths * summary.shrinking / tolerance
            found = _outcome(summary, run, steps, bounds)
            best = found if run.paths == paths else min(found, best, key=lambda o: o.error)
            devices.report(best.price, best.error)
            wanted = _next_steps(summary, run, steps, tolerance) if refining else steps
            if wanted == steps and (paths := _next_paths(summary, run, tolerance)) == run.paths:
                shortfall = _why_stopped(summary, run)
                break
            devices.deadline.check()
            if wanted > steps:
                steps, run = wanted, SimulationRun.of(plan_of(problem, wanted), settings)
    except OutOfTime:
        pass
    except TooLarge:
        shortfall = Shortfall.AT_THE_LIMIT
    return replace(best, shortfall=shortfall)


def _outcome(
    summary: Summary, run: SimulationRun, steps: int, bounds: tuple[float, float]
) -> Outcome:
    settings, plan, warnings = run.settings, run.plan, []
    if settings.paths and run.paths < settings.paths:
        warnings.append(f"the time limit ran out after {run.paths} of {settings.paths} paths")
    if (
        settings.steps
        and not plan.bias_order
        and not isinstance(plan.problem.contract, ContinuousBarrier)
    ):
        warnings.append("`steps` has no effect: this contract's own dates are simulated exactly")
    used = {"paths": run.paths, "steps": steps if plan.bias_order else settings.steps}
    if settings.precision == "single" and not run.simulation.single:
        warnings.append("fractional paths are simulated in double precision")
        settings = settings.model_copy(update={"precision": "double"})
    return Outcome(
        *confine(summary.price, summary.error, bounds),
        "statistical",
        settings.model_copy(update=used),
        run.device,
        summary.standard_error,
        warnings=tuple(warnings),
    )


def _next_steps(summary: Summary, run: SimulationRun, steps: int, tolerance: float) -> int:
    """Gives enough time steps to make their bias small.

    That is beside the tolerance, or beside the given paths' own error.
    """
    allowed = BIAS_SHARE * tolerance
    if run.settings.paths:
        allowed = max(allowed, BIAS_SHARE * summary.sampling * run.paths / run.settings.paths)
    # A smooth bias's noise falls with the steps too, so a bias lost in it is not taken for none.
    first = run.paths <= FIRST_PATHS and not run.plan.noisy
    # Two tracks' bridges differ. If they decide most paths, steps on every date are the sharper.
    is_blurred = run.plan.latches and summary.bias_noise > 2.5 * summary.sampling
    if is_blurred and summary.error > 2 * tolerance and not run.settings.paths:
        return min(steps << 2, run.plan.most_steps)
    excess = (summary.bias + first * summary.bias_noise / 8) / allowed
    if excess <= 1 or (summary.error <= tolerance and not first) or not (first or run.plan.noisy):
        return steps
    if run.plan.latches:  # its bias is of first order, so all that was measured counts
        excess = (summary.bias + summary.bias_noise / 2) / (2 * allowed)
        return min(steps << min(max(math.ceil(math.log2(excess)), 1), 3), run.plan.most_steps)
    # A noisy bias often falls faster than is relied on, and spare steps cost more than a restart.
    doublings = math.ceil(math.log2(excess) / run.plan.bias_order)
    return min(
        steps << min(doublings // 2 or 1 if run.plan.noisy else doublings, 3),
        run.plan.most_steps,
    )


def _next_paths(summary: Summary, run: SimulationRun, tolerance: float) -> int:
    if run.settings.paths:
        return run.settings.paths
    fixed = summary.error - summary.shrinking
    # Past the point where the fixed part dominates, more paths are wasted.
    excess = summary.shrinking / (tolerance - fixed if fixed < 0.9 * tolerance else fixed / 9)
    if summary.error <= tolerance or excess <= 1:
        return run.paths
    # Sobol points are balanced at powers of 2, and their error falls as 1/paths at best. A note's
    # many jumps leave them little of either.
    if run.settings.sampler == "sobol" and not (run.plan.latches and excess < 1.4):
        growth = 2.0 ** max(math.floor(math.log2(min(excess, MOST_GROWTH))), 1)
    else:
        growth = 1.1 * min(excess, math.sqrt(MOST_GROWTH)) ** 2
    return min(GROUPS * math.ceil(growth * run.paths / GROUPS), MAX_PATHS)


def _why_stopped(summary: Summary, run: SimulationRun) -> Shortfall:
    if summary.rounding > max(summary.shrinking, summary.bias):
        if run.simulation.single:
            return Shortfall.SINGLE_PRECISION
        return Shortfall.RANDOM_BITS
    return (
        Shortfall.AS_GIVEN if run.settings.paths or run.settings.steps else Shortfall.AT_THE_LIMIT
    )
