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
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.monte_carlo import choices, shared
from pathprice.pricing.methods.monte_carlo.merging import Member
from pathprice.pricing.methods.monte_carlo.planning import has_choices, plan_of, reduced
from pathprice.pricing.methods.monte_carlo.rounds import (
    FIRST_PATHS,
    FIRST_STEPS,
    next_paths,
    next_steps,
    outcome_of,
    why_stopped,
)
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.monte_carlo.smoothing import direction_of
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import MonteCarlo


def solve(problem: Problem, settings: MonteCarlo, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = reduced(problem)
    if has_choices(problem):
        first = settings.steps or FIRST_STEPS
        return choices.solve(
            problem, partial(plan_of, problem), first, settings, tolerance, devices
        )
    if (
        settings.variance_reduction
        and shared.can_share(problem, settings)
        and direction_of(problem)
    ):

        def report(shares: list[Outcome]) -> None:
            devices.report(shares[0].price, shares[0].error)

        alone = [Member(problem, range(len(problem.assets)), tolerance)]
        if shares := shared.solve(problem, alone, settings, devices, report):
            return shares[0]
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
            found = outcome_of(summary, run, steps, bounds)
            best = found if run.paths == paths else min(found, best, key=lambda o: o.error)
            devices.report(best.price, best.error)
            wanted = next_steps(summary, run, steps, tolerance) if refining else steps
            if wanted == steps and (paths := next_paths(summary, run, tolerance)) == run.paths:
                shortfall = why_stopped(summary, run)
                break
            devices.deadline.check()
            if wanted > steps:
                steps, run = wanted, SimulationRun.of(plan_of(problem, wanted), settings)
    except OutOfTime:
        pass
    except TooLarge:
        shortfall = Shortfall.AT_THE_LIMIT
    return replace(best, shortfall=shortfall)
