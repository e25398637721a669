"""Programs with stopping choices, between two bounds. The estimate spans both.

A fitted rule is followed on fresh paths. The dual of Andersen and Broadie (2004) then finds, by
nested paths, the most that either side could gain on that rule. A poor rule only widens the gap.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge, Work
from pathprice.pricing.compute.simulation import GROUPS, Moments
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.monte_carlo.exercise import Exercise, Rule
from pathprice.pricing.methods.monte_carlo.lowering import Lowering
from pathprice.pricing.methods.monte_carlo.plan import Plan, Tails
from pathprice.pricing.methods.monte_carlo.regression import MONOMIALS, Fit, fitted
from pathprice.pricing.methods.monte_carlo.run import SimulationRun, as_set, memory_of
from pathprice.pricing.methods.monte_carlo.statistics import Summary, summarise
from pathprice.pricing.payoff.program import HOLDER, ISSUER
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_PATHS
from pathprice.pricing.schema.methods import MonteCarlo

FIRST_PATHS = 4096
FIT_MEMORY = 2**28
RECORDED_STEPS = 2**28  # nothing interrupts the paths of a fit, so they are kept short
_FIT, _DUAL = 0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F  # keys for independent paths


class Fitting:
    """Holds the simulation that records paths, and fits a rule to them."""

    def __init__(self, plan: Plan, settings: MonteCarlo) -> None:
        program = replace(plan.program, question=None)
        self.plan = replace(
            plan, program=program, steps=replace(plan.steps, rows=plan.steps.rows[:1])
        )
        lowering = Lowering(
            self.plan, _plain(settings, _FIT).model_copy(update={"precision": "double"})
        )
        self.exercise = Exercise(lowering)
        self.simulation = lowering.simulation([self.exercise.recording_blocks()])
        widest = max(recorded.width for recorded in self.exercise.recorded.values())
        self.bytes_a_path = 8 * (self.simulation.records + len(MONOMIALS) + 4 * widest)

    def paths_for(self, paths: int) -> int:
        most = min(FIT_MEMORY // self.bytes_a_path, RECORDED_STEPS // self.simulation.cost, 2**18)
        return GROUPS * max(min(max(paths // 4, 2048), most) // GROUPS, 8)

    def rule(self, paths: int, devices: Dispatcher) -> Rule:
        memory = paths * self.bytes_a_path + memory_of(self.simulation)
        work = Work("monte_carlo", paths * self.simulation.cost, memory, compiled=True)
        return devices.run(work, lambda backend: self.fit(paths, backend, devices.deadline))[0]

    def fit(self, paths: int, backend: Backend, deadline: Deadline) -> Rule:
        records, program = backend.record(self.simulation, paths), self.plan.program
        places = {event: index for index, event in enumerate(program.events)}
        rule: dict[int, list[Fit]] = {index: [] for index in self.exercise.recorded}
        for _, event, row in reversed(program.timeline):
            if recorded := self.exercise.recorded.get(places[event]):
                deadline.check()
                fit = fitted(
                    recorded.on(row, records), recorded.sides, recorded.repeats, records[0]
                )
                rule[places[event]].insert(0, fit)
        return rule


def following(plan: Plan, settings: MonteCarlo, rule: Rule) -> SimulationRun:
    lowering = Lowering(as_set(plan, settings), settings)
    return SimulationRun(
        lowering.plan, settings, lowering.simulation(Exercise(lowering).following(rule))
    )


def dual(plan: Plan, settings: MonteCarlo, rule: Rule, inner: int, beta: float) -> SimulationRun:
    """`plan` is a `Fitting`'s. `beta` is the coefficient of the inner paths' control."""
    settings = _plain(settings, _DUAL)
    lowering = Lowering(plan if beta else replace(plan, control=None), settings)
    (inner_blocks,) = (exercise := Exercise(lowering)).following(rule)
    outer = exercise.dual(rule, inner, beta)
    return SimulationRun(
        replace(plan, control=None), settings, lowering.simulation([outer], inner_blocks)
    )


def _plain(settings: MonteCarlo, key: int) -> MonteCarlo:
    update = {"seed": settings.seed ^ key, "sampler": "pseudo", "variance_reduction": False}
    return settings.model_copy(update=update)


class _Bounds(NamedTuple):
    outcome: Outcome
    by_rule: Summary
    is_settled: bool
    """The gap between the bounds, and not the noise, is most of the error."""


def solve(
    problem: Problem,
    plan_with: Callable[[int], Plan],
    count: int,
    settings: MonteCarlo,
    tolerance: float,
    devices: Dispatcher,
) -> Outcome:
    """`plan_with` gives the plan for a number of time steps, of which `count` is the first."""
    bounds, fitting = price_bounds(problem), Fitting(plan := plan_with(count), settings)
    best = Outcome(*confine(math.nan, math.inf, bounds), "discretization", settings)
    paths, shortfall = min(FIRST_PATHS, settings.paths or MAX_PATHS), Shortfall.OUT_OF_TIME
    warnings = ["`steps` has no effect: exercise dates are simulated exactly"]
    warnings *= bool(settings.steps) and not plan.bias_order
    try:
        while True:
            start = time.perf_counter()
            found, by_rule, is_settled = _between_bounds(plan, fitting, settings, paths, devices)
            price, error = confine(found.price, found.error, bounds)
            used = settings.model_copy(
                update={"paths": paths, "steps": count if plan.bias_order else settings.steps}
            )
            best = replace(found, price=price, error=error, settings=used)
            devices.report(price, error)
            more = settings.paths or min(4 * paths, MAX_PATHS)
            is_settled &= fitting.paths_for(paths) == fitting.paths_for(more)
            if more == paths or (not settings.paths and (error <= tolerance or is_settled)):
                at_the_end = Shortfall.BOUNDS_APART if is_settled else Shortfall.AT_THE_LIMIT
                shortfall = Shortfall.AS_GIVEN if settings.paths else at_the_end
                break
            # Small rounds pay for the start-up, and so say little of the next one's time.
            if (
                paths >= 2**18
                and 4.5 * (time.perf_counter() - start) > devices.deadline.remaining()
            ):
                break
            if by_rule.bias > tolerance / 4 and not settings.steps and count < plan.most_steps:
                count *= 2
                fitting = Fitting(plan := plan_with(count), settings)
            paths = more
    except OutOfTime:
        if settings.paths:
            warnings.append(f"the time limit does not allow {settings.paths} paths")
    except TooLarge:
        shortfall = Shortfall.AT_THE_LIMIT
    return replace(best, shortfall=shortfall, warnings=tuple(warnings))


def _between_bounds(
    plan: Plan, fitting: Fitting, settings: MonteCarlo, paths: int, devices: Dispatcher
) -> _Bounds:
    """Prices midway between the two bounds. `paths` sets every size."""
    rule = fitting.rule(fitting.paths_for(paths), devices)
    run = following(plan, settings, rule)
    by_rule = run.complete(paths, devices)
    low = by_rule.price - by_rule.error
    high = by_rule.price + by_rule.error
    noise = by_rule.standard_error
    if plan.program.question:  # no bound holds for such a figure under the best rule
        return _Bounds(
            Outcome(by_rule.price, by_rule.error, "statistical", settings, run.device, noise),
            by_rule,
            False,
        )

    dates = sum(len(own) for own in rule.values()) + 1
    inner = 2 * math.ceil(min(math.sqrt(paths / dates), 4096))
    outer = GROUPS * max(math.ceil(8 * paths / (inner * dates * GROUPS)), 2)
    pilot = by_rule
    if plan.control and not run.plan.control:  # the inner paths are no Sobol points, and gain by it
        with_control = settings.model_copy(update={"sampler": "pseudo", "variance_reduction": True})
        pilot = following(fitting.plan, with_control, rule).complete(FIRST_PATHS, devices)
    nested = dual(fitting.plan, settings, rule, inner, pilot.beta)
    # A rare mistake of the rule costs about as much as the payoff's own spread, at the worst.
    nested.plan = replace(
        nested.plan, tails=Tails(np.zeros(1), np.zeros(1), jump=pilot.spread + by_rule.sampling)
    )
    holder = nested.complete(outer, devices)
    sums = Moments(*nested.sums)
    issuer = summarise(
        np.array(sums._replace(y=sums.c, yy=sums.cc)), outer, nested.plan, nested.settings
    )
    sides = {side for event in plan.program.events for side in event.sides}
    gaps = [gap for gap, side in ((issuer, ISSUER), (holder, HOLDER)) if side in sides]
    low -= (issuer.price + issuer.error) * (ISSUER in sides)
    high += (holder.price + holder.error) * (HOLDER in sides)
    noise = math.hypot(noise, *(gap.standard_error / 2 for gap in gaps))
    outcome = Outcome(
        (low + high) / 2, (high - low) / 2, "statistical", settings, run.device, noise
    )
    is_settled = sum(gap.price - gap.error for gap in gaps) > 2 * by_rule.error
    return _Bounds(outcome, by_rule, is_settled)
