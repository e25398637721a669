"""Greeks from a simulation's adjoint. Each figure's interval comes from the groups of paths."""

from __future__ import annotations

import math
import time

import numpy as np

from pathprice.pricing.compute.code import Freeze
from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.monte_carlo.adjoint import SweepRun
from pathprice.pricing.methods.monte_carlo.planning import sweep_plans
from pathprice.pricing.methods.monte_carlo.rounds import FIRST_STEPS
from pathprice.pricing.methods.monte_carlo.statistics import LEAP_SAFETY, NOISY_SAFETY, interval_of
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.numerics.arrays import Mask
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.risk.chain import Chain
from pathprice.pricing.risk.figures import Aim
from pathprice.pricing.risk.grid_sweeps import floors
from pathprice.pricing.risk.scales import deviation, spot_scale
from pathprice.pricing.schema.limits import MAX_PATHS
from pathprice.pricing.schema.methods import MonteCarlo

FIRST_PATHS, MOST_GROWTH = 16384, 16
# The likelihood ratios' variance grows with the frozen steps. Past this many for each number that
# is wanted, differences on the same paths are the sharper.
FROZEN_A_FIGURE, FEW_FROZEN = 2, 24
SHORT_STEP = 1 / 50  # of the expiry
SECOND_ORDERS = {"gamma", "cross_gamma", "theta"}


class PathSweeps:
    first_share = 0.15
    """Of the time, before differences are tried."""

    def __init__(self, job: Job, problem: Problem, priced: Outcome, chain: Chain) -> None:
        self.job, self.problem, self.price = job, problem, priced.price
        self.chain, self.figures = chain, chain.figures
        self.settings = MonteCarlo.model_validate(job.settings)
        self.steps = self.settings.steps or getattr(priced.settings, "steps", None) or FIRST_STEPS
        self.runs = self._runs()
        self.open: Mask = np.ones(len(self.figures.values), bool)
        """The figures that more paths may improve."""
        self.sampling = self.bias = np.zeros(len(self.open))
        self.seconds_a_path = 0.0

    @classmethod
    def of(cls, job: Job, problem: Problem, priced: Outcome, chain: Chain) -> PathSweeps | None:
        sweeps = cls(job, problem, priced, chain)
        if not sweeps.runs:
            return None
        frozen = sweeps.runs[0].freezes.count(Freeze.ALWAYS)
        return sweeps if frozen <= max(FROZEN_A_FIGURE * len(sweeps.open), FEW_FROZEN) else None

    def _runs(self) -> list[SweepRun]:
        is_lognormal = isinstance(self.problem.assets[0], Lognormal)
        curvatures = is_lognormal and not SECOND_ORDERS.isdisjoint(self.figures.names)
        return [
            SweepRun(plan, self.settings.seed, self.price, curvatures=curvatures)
            for plan in sweep_plans(self.problem, self.steps)
        ]

    def hopeless(self, aim: Aim, seconds: float) -> Mask:
        """Tells which figures differences may do better, and paths cannot finish in these seconds.

        Likelihood ratios are noisy if they are many. For a spot they are also noisy if the first
        step is short, or if a level that is watched within it lies near.
        """
        run, figures = self.runs[0], self.figures
        gain = math.sqrt(1 + max(seconds, 0.0) / max(run.paths * self.seconds_a_path, 1e-9))
        is_noisy = np.full(len(self.open), run.freezes.count(Freeze.ALWAYS) > FEW_FROZEN)
        problem, first = self.job.problem, float(run.plan.steps.times[0])
        if first < SHORT_STEP * problem.contract.expiry or any(
            spot_scale(problem, a) < deviation(asset, first) / 2
            for a, asset in enumerate(problem.assets)
        ):
            is_noisy |= figures.is_by_a_spot
        return np.asarray(self.open & is_noisy & (figures.errors > gain * figures.allowed(aim)))

    def improve(self, aim: Aim, devices: Dispatcher) -> None:
        """Adds paths until the aim is met, or raises OutOfTime. It can then be called again."""
        while (excess := self._excess(aim)) > 1:
            devices.deadline.check()
            if self._is_biased(aim):
                self.steps *= 2
                paths, self.runs = self.runs[0].paths, self._runs()
            elif (paths := self._next_paths(excess, devices.deadline.remaining())) <= self.runs[
                0
            ].paths:
                break
            start, before = time.perf_counter(), self.runs[0].paths
            for run in self.runs:
                run.extend(paths, devices, min(paths * excess, MAX_PATHS))
                paths = run.paths
            self.seconds_a_path = (time.perf_counter() - start) / (self.runs[0].paths - before)
            self._take()
        self.open[:] = False

    def _excess(self, aim: Aim) -> float:
        """Gives the largest ratio of an error to its aim, among those that paths can lessen."""
        if not self.runs[0].paths:
            return math.inf
        return float((self.figures.errors / self.figures.allowed(aim))[self.open].max(initial=0.0))

    def _is_biased(self, aim: Aim) -> bool:
        is_clear = (self.bias > self.sampling) & (self.bias > self.figures.allowed(aim) / 2)
        may_refine = not self.settings.steps and 2 * self.steps <= self.runs[0].plan.most_steps
        return may_refine and bool((is_clear & self.open).any())

    def _next_paths(self, excess: float, seconds: float) -> int:
        paths = self.runs[0].paths
        if not paths:
            return GROUPS * math.ceil((self.settings.paths or FIRST_PATHS) / GROUPS)
        # Sobol points are balanced at powers of 2, and their error falls as 1/paths at best.
        wanted = paths << max(math.floor(math.log2(min(excess, MOST_GROWTH))), 1)
        affordable = paths + GROUPS * math.ceil(1.05 * seconds / self.seconds_a_path / GROUPS)
        return min(wanted, affordable, MAX_PATHS)

    def _take(self) -> None:
        with np.errstate(all="ignore"):
            sweeps = [run.sensitivities() for run in self.runs]
            fine, *coarse = map(self.chain.derivatives, sweeps)
            values, self.sampling, self.bias = fine.mean(axis=0), interval_of(fine), 0.0 * fine[0]
            for other in coarse:
                self.bias = LEAP_SAFETY * np.abs(values - other.mean(axis=0))
                self.sampling += NOISY_SAFETY * interval_of(fine - other)
            errors = self.sampling + self.bias + floors(sweeps[0], values, self.figures)
        self.figures.offer_groups(fine, errors)
        # A figure that differences have done better is left to them.
        self.open = np.isfinite(errors) & (errors <= 2 * self.figures.errors)
        if self.settings.paths and self.job.request.greek_tolerance is None:
            self.open &= self.figures.is_named
