"""Prices several trades on the same paths. Each keeps its own error, as `engine` gives it.

The paths are Sobol points in double precision. A trade leaves when it meets its tolerance.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge, within
from pathprice.pricing.compute.simulation import GROUPS, Moments
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.monte_carlo import continuous, rounds
from pathprice.pricing.methods.monte_carlo.merged_run import MergedRun
from pathprice.pricing.methods.monte_carlo.merging import Member, market_of
from pathprice.pricing.methods.monte_carlo.planning import (
    general_plan,
    has_choices,
    plan_of,
    reduced,
    why_no_steps,
)
from pathprice.pricing.methods.monte_carlo.run import SimulationRun, as_set
from pathprice.pricing.methods.monte_carlo.smoothing import CORRECTED, Smoothed, direction_of
from pathprice.pricing.methods.monte_carlo.statistics import Summary, summarise
from pathprice.pricing.payoff.built_in import program_of
from pathprice.pricing.payoff.program import Event, Program
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import MonteCarlo

_VALUE, _BIAS = Moments._fields.index("y"), Moments._fields.index("d")


def can_share(problem: Problem, settings: MonteCarlo) -> bool:
    asset = problem.assets[0]
    return (
        isinstance(asset, Asset)
        and not isinstance(asset, Fractional)
        and not (has_choices(problem) or continuous.is_continuous(problem.contract))
        and (settings.sampler, settings.precision) == ("sobol", "double")
        and not (settings.paths or 0) % GROUPS
    )


def is_sooner_alone(problem: Problem, settings: MonteCarlo) -> bool:
    """Tells whether it has a close control variate, or leaps over its dates, when it is alone."""
    if settings.variance_reduction and direction_of(problem):
        return False
    alone = as_set(plan_of(reduced(problem), rounds.FIRST_STEPS), settings)
    return bool(alone.control or alone.weight or (alone.latches and not alone.bias_order))


def solve(
    market: Problem,
    members: Sequence[Member],
    settings: MonteCarlo,
    devices: Dispatcher,
    watch: Callable[[list[Outcome]], None] | None = None,
) -> list[Outcome] | None:
    """Gives each member's result, or None if no one process can step through all their dates.

    `watch` is told the results so far after each round.
    """
    programs = [_programs_of(member.problem, settings) for member in members]
    every = Program([event for own in programs for event in (own.correction or own.main).events])
    if why_no_steps(market_of(market, every), replace(every, events=[Event(every.times)])):
        return None
    bounds = [price_bounds(member.problem) for member in members]
    best = [_unpriced(own, settings) for own in bounds]

    def started(wanted: Iterable[int], steps: int) -> _SharedPaths:
        return _SharedPaths(market, {k: (members[k], programs[k]) for k in wanted}, steps, settings)

    shared = started(range(len(members)), settings.steps or rounds.FIRST_STEPS)
    is_refining = bool(shared.main.plan.bias_order) and not settings.steps
    paths = settings.paths or rounds.FIRST_PATHS
    paths = min(paths, rounds.FIRST_PATHS) if is_refining else paths
    try:
        while shared.runs:
            steps, targets = shared.steps, {}
            for k, summary in shared.extend(paths, devices).items():
                run, tolerance, why = shared.runs[k], members[k].tolerance, Shortfall.OUT_OF_TIME
                own = rounds.next_steps(summary, run, shared.steps, tolerance) if is_refining else 0
                target = rounds.next_paths(summary, run, tolerance)
                if own > shared.steps or target > run.paths:
                    steps, targets[k] = max(steps, own), target
                else:
                    why = rounds.why_stopped(summary, run)
                found = rounds.outcome_of(summary, run, shared.steps, bounds[k])
                if run.paths == paths or found.error < best[k].error:
                    best[k] = replace(found, shortfall=why)
            if watch:
                watch(best)
            if not targets:
                break
            devices.deadline.check()
            if steps > shared.steps:
                shared = started(targets, steps)
            else:
                shared.keep(targets)
                paths = int(statistics.median_low(targets.values()))
    except OutOfTime:
        pass
    except TooLarge:
        limit = Shortfall.AT_THE_LIMIT
        for k in shared.runs:
            best[k] = replace(best[k], shortfall=limit)
    return best


def _programs_of(problem: Problem, settings: MonteCarlo) -> Smoothed:
    if settings.variance_reduction and (direction := direction_of(problem)):
        return direction.programs()
    return Smoothed(program_of(problem.contract, problem.spots))


def _unpriced(bounds: tuple[float, float], settings: MonteCarlo) -> Outcome:
    price, error = confine(math.nan, math.inf, bounds)
    return Outcome(price, error, "discretization", settings, shortfall=Shortfall.OUT_OF_TIME)


class _SharedPaths:
    """Simulates the members that still need paths, with one number of time steps."""

    def __init__(
        self,
        market: Problem,
        members: Mapping[int, tuple[Member, Smoothed]],
        steps: int,
        settings: MonteCarlo,
    ) -> None:
        self.steps, self.settings = steps, settings
        mains = {k: (member, own.main) for k, (member, own) in members.items()}
        corrections = {k: (m, own.correction) for k, (m, own) in members.items() if own.correction}
        self.main = MergedRun(market, mains, steps, settings)
        # Daily paths have too many dimensions for Sobol points to repay their cost.
        plain = settings.model_copy(update={"sampler": "pseudo", "variance_reduction": False})
        self.correction = MergedRun(market, corrections, steps, plain) if corrections else None
        self.runs: dict[int, SimulationRun] = {}
        for k, (member, own) in members.items():
            plan = general_plan(member.problem, own.main, self.main.plan.steps)
            jump = plan.tails.jump + CORRECTED * own.largest_correction
            tails, latches = replace(plan.tails, jump=jump), self.main.plan.latches
            plan = replace(plan, control=None, latches=latches, tails=tails)
            self.runs[k] = SimulationRun(plan, settings, self.main.simulation)

    def keep(self, wanted: Collection[int]) -> None:
        self.runs = {k: self.runs[k] for k in wanted}
        for own in filter(None, (self.main, self.correction)):
            own.keep(wanted)

    def extend(self, target: int, devices: Dispatcher) -> dict[int, Summary]:
        """Simulates up to `target` paths, or as many as time allows."""
        main, correction, summaries = self.main, self.correction, {}
        is_corrected = correction and not correction.places.keys().isdisjoint(self.runs)
        with within(devices, 0.5 if is_corrected else 1.0):
            device = main.extend(target, devices)
        if correction and is_corrected:
            correction.extend(GROUPS * math.ceil(main.paths / CORRECTED / GROUPS), devices)
        for k, run in self.runs.items():
            sums, run.paths, run.device = main.sums_of(k), main.paths, device
            if correction and k in correction.places:
                sums = sums + correction.sums_of(k) * (main.paths / correction.paths)
            run.sums[[_VALUE, _BIAS]] = sums / run.plan.unit
            summaries[k] = summarise(run.sums, run.paths, run.plan, self.settings)
        return summaries
