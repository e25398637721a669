"""Shifted prices, and the error of a weighted sum of them."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.limiting import is_certain
from pathprice.pricing.methods.common.outcome import CONFIDENCE, Outcome
from pathprice.pricing.methods.common.refinement import LONG_STEP_MEMORY, run_level
from pathprice.pricing.methods.common.schemes import Scheme
from pathprice.pricing.methods.monte_carlo.planning import has_choices, plan_of, reduced
from pathprice.pricing.methods.monte_carlo.rounds import FIRST_STEPS
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.monte_carlo.statistics import NOISY_SAFETY, Summary
from pathprice.pricing.methods.solver import Job, solve_each
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.numerics.convergence import MOST_LEVELS, Level, discretization_error
from pathprice.pricing.processes.dynamics import Correlated
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.shifts import log_moves
from pathprice.pricing.risk.directions import Direction, Key
from pathprice.pricing.risk.stencils import LAST_STAGE, stencil
from pathprice.pricing.schema.methods import Auto, MonteCarlo

TIGHTER = 30.0  # from one effort to the next
FLOOR = 1e-14  # of the scale
FIRST_PATHS, MOST_EFFORT = 4096, 4  # each effort takes four times the paths
SPARE_LEVELS = 5  # beyond the first that can be believed


class Measured(NamedTuple):
    values: Array
    error: float
    improvable: bool
    """Whether more effort may lessen the error."""


class Source:
    """Finds each shifted price alone, by any method. Their errors add up."""

    def __init__(self, job: Job, tolerance: float, devices: Dispatcher) -> None:
        self.job, self.tolerance, self.devices = job, tolerance, devices
        self.problems: dict[Key, Problem] = {(): job.problem}
        self.prices: dict[Key, tuple[int, Outcome]] = {}

    def problem(self, key: Key) -> Problem:
        if key not in self.problems:
            self.devices.deadline.check()
            self.problems[key] = resolve(self.job.request, dict(key))
        return self.problems[key]

    def measure(self, keys: Sequence[Key], weights: Array, effort: int) -> Measured:
        job, tolerance = self.job, self.tolerance / TIGHTER**effort
        settings, simulated = job.refining, isinstance(job.settings, MonteCarlo)
        if simulated:
            settings = settings.model_copy(update={"paths": FIRST_PATHS * 4**effort})
        stale = [
            key
            for key in keys
            if key not in self.prices
            or (self.prices[key][0] < effort and self.prices[key][1].error > tolerance)
        ]
        jobs = [job.sibling(self.problem(key), tolerance, settings) for key in stale]
        outcomes = solve_each(jobs, self.devices)
        self.devices.deadline.check()
        self.prices |= {key: (effort, found) for key, found in zip(stale, outcomes, strict=True)}
        found = [self.prices[key][1] for key in keys]
        values, errors = np.array([(outcome.price, outcome.error) for outcome in found]).T
        exact = all(outcome.kind == "rounding" for outcome in found)
        met = errors.max() <= tolerance and tolerance > FLOOR * job.problem.scale and not exact
        return Measured(
            values, float(np.abs(weights) @ errors), effort < MOST_EFFORT - 1 if simulated else met
        )


class LikeGrids(Source):
    """Refines the weighted sum of shifted prices itself.

    Spots are read off one grid, where the method can.
    """

    def __init__(
        self, job: Job, tolerance: float, directions: Collection[Direction], devices: Dispatcher
    ) -> None:
        super().__init__(job, tolerance, devices)
        self.schemes: dict[Key, Scheme | None] = {}
        self.levels: dict[tuple[int, int], Level] = {}
        self.readings: dict[Key, Scheme] = {}
        on_spots = [
            direction
            for direction in directions
            if all(f.name == "spot" for f, _ in direction.step)
        ]
        if on_spots and job.method.reads(job.problem):
            keys = {
                key: None
                for direction in on_spots
                for key in direction.shifts(_nodes(direction.central))
            }
            moves = np.array([log_moves(dict(key), job.problem.spots) for key in keys])
            schemes = self._schemes(replace(job.problem, moves=moves))
            self.readings = dict(zip(keys, schemes, strict=False))

    def measure(self, keys: Sequence[Key], weights: Array, effort: int) -> Measured:
        shared = all(key in self.readings for key in keys)
        found = [self.readings[key] if shared else self._scheme(key) for key in keys]
        schemes = [scheme for scheme in found if scheme]
        ladder = _common_ladder(schemes) if len(schemes) == len(keys) else []
        least = max((scheme.least_levels for scheme in schemes), default=3)
        if len(ladder) < least:
            return super().measure(keys, weights, effort)
        # Three levels that do not converge as they should call for a fourth at once.
        for last in range(min(least + effort, len(ladder)), len(ladder) + 1):
            rows = [[self._level(s, n) for s in schemes] for n in ladder[:last][-MOST_LEVELS:]]
            sums = [Level.weighted(row, weights) for row in rows]
            order = min(scheme.order(sums[-3].resolution) for scheme in schemes)
            error = float(discretization_error(sums, order, least))
            if error < math.inf or len(sums) == MOST_LEVELS:
                break
        floor = float(sums[-1].floor)
        if shared:  # diffusion has smoothed it over more than a step, but for the last rounding
            last_bits = 16 * EPSILON * price_bounds(self.job.problem)[1] * np.abs(weights).sum()
            floor = min(floor, rows[-1][0].floor + float(last_bits))
        more = last < len(ladder) and effort < SPARE_LEVELS and error > floor / 2
        more = more and schemes[0].work(ladder[last]).memory < LONG_STEP_MEMORY
        return Measured(np.array([level.value for level in rows[-1]]), error + floor, more)

    def _schemes(self, problem: Problem) -> list[Scheme]:
        method = self.job.method
        if is_certain(problem) or method.objection(problem) or not method.schemes:
            return []
        return method.schemes(problem, self.tolerance / 100, self.devices.deadline.remaining())

    def _scheme(self, key: Key) -> Scheme | None:
        if key not in self.schemes:
            self.schemes[key] = next(iter(self._schemes(self.problem(key))), None)
        return self.schemes[key]

    def _level(self, scheme: Scheme, resolution: int) -> Level:
        if (id(scheme), resolution) not in self.levels:
            self.levels[id(scheme), resolution] = run_level(scheme, resolution, self.devices).level
        return self.levels[id(scheme), resolution]


class SamePaths(Source):
    """Uses common random numbers.

    The sum's interval comes from its spread over the groups of paths.
    """

    def __init__(self, job: Job, tolerance: float, devices: Dispatcher) -> None:
        super().__init__(job, tolerance, devices)
        self.settings = MonteCarlo.model_validate(job.refining)
        self.runs: dict[tuple[Key, int], tuple[SimulationRun, Summary]] = {}

    def measure(self, keys: Sequence[Key], weights: Array, effort: int) -> Measured:
        if any(is_certain(self.problem(key)) for key in keys):
            return super().measure(keys, weights, effort)
        summaries, noisy = zip(*(self._summary(key, effort) for key in keys), strict=True)
        sums, biases = np.tensordot(weights, [summary.groups for summary in summaries], 1)
        quantile = float(stdtrit(GROUPS - 1, (1 + CONFIDENCE) / 2)) / math.sqrt(GROUPS)
        apart = [
            s.hidden + s.rounding + (not all(noisy)) * (s.bias + s.bias_noise) for s in summaries
        ]
        error = quantile * sums.std(ddof=1) + np.abs(weights) @ apart
        if all(noisy):
            error += NOISY_SAFETY * (abs(biases.mean()) + quantile * biases.std(ddof=1))
        values = np.array([summary.price for summary in summaries])
        return Measured(values, float(error), effort < self._most_effort())

    def _most_effort(self) -> int:
        """Gives the effort that takes about as many paths as the price may at its tolerance."""
        share = self.job.problem.scale / self.tolerance
        return min(max(round(math.log(share) / math.log(10)), 2), MOST_EFFORT + 2)

    def _summary(self, key: Key, effort: int) -> tuple[Summary, bool]:
        """Simulates one shifted price. At one effort, every shift has the same paths and steps."""
        cache, paths = (key, effort), FIRST_PATHS * 4**effort
        if cache not in self.runs:
            earlier = self.runs.get((key, effort - 1))
            if earlier and not earlier[0].plan.bias_order and earlier[0].paths < paths:
                run = earlier[0]
            else:
                steps = FIRST_STEPS << effort
                run = SimulationRun.of(plan_of(self._guided(key), 1), self.settings)
                if run.plan.bias_order:
                    steps = min(steps, run.plan.most_steps)
                    run = SimulationRun.of(plan_of(self._guided(key), steps), self.settings)
            self.runs[cache] = run, run.complete(paths, self.devices)
        run, summary = self.runs[cache]
        return summary, run.plan.noisy

    def _guided(self, key: Key) -> Problem:
        problem, base = reduced(self.problem(key)), self.job.problem
        if isinstance(problem.dynamics, Correlated) and isinstance(base.dynamics, Correlated):
            guide = base.dynamics.factors(base.contract.expiry)
            return replace(problem, dynamics=replace(problem.dynamics, guide=guide))
        return problem


def source_for(
    job: Job, tolerance: float, directions: Collection[Direction], devices: Dispatcher
) -> Source:
    """Chooses how the shifted prices are found.

    Trees and fitted exercise rules are too uneven to difference, if another method will do.
    """
    simulated = isinstance(job.settings, MonteCarlo)
    fitted = simulated and has_choices(job.problem)
    if fitted or not job.method.automatic:
        job = job.sibling(job.problem, tolerance, Auto())
    if job.method.schemes:
        return LikeGrids(job, tolerance, directions, devices)
    return (SamePaths if simulated and not fitted else Source)(job, tolerance, devices)


def _nodes(central: bool) -> set[float]:
    stages = range(LAST_STAGE + 1)
    return {node for stage in stages for node in stencil(central, stage, 1, False).nodes}


def _common_ladder(schemes: Sequence[Scheme]) -> list[int]:
    shared = set.intersection(*(set(scheme.ladder()) for scheme in schemes))
    return [n for n in sorted(shared) if all(scheme.order(n) for scheme in schemes)]
