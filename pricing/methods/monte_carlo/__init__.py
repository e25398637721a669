"""Monte Carlo. Sources of error, and how each is covered:

- Sampling: a Student's t interval, over the paths or over 32 independent Sobol scrambles.
- Outcomes too rare to have been drawn, which no interval sees: bounded from the lognormal tails.
- The time step of a continuous average, or of a rebate paid at a touch: measured on the same paths.
- Rounding, which tells in single precision.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pricing.arrays import Array
from pricing.backend import Backend, Deadline, Dispatcher, OutOfTime, Work
from pricing.bounds import confine, price_bounds
from pricing.contracts import Average, BasketOption, ContinuousBarrier, DiscreteBarrier, European
from pricing.dynamics import Correlated, Lognormal, Normal
from pricing.methods.monte_carlo import one_asset
from pricing.methods.monte_carlo.average import average
from pricing.methods.monte_carlo.basket import basket
from pricing.methods.monte_carlo.sampling import bridge_walk, sobol_table, stepwise_walk
from pricing.methods.monte_carlo.script import Script
from pricing.methods.monte_carlo.simulation import GROUPS, MOMENTS, Simulation
from pricing.methods.monte_carlo.statistics import Summary, summarise
from pricing.outcome import Outcome
from pricing.problem import Problem
from pricing.refinement import AS_GIVEN, AT_THE_LIMIT, OUT_OF_TIME
from pricing.schema.limits import MAX_PATHS, MAX_SIMULATED_STEPS
from pricing.schema.methods import MonteCarlo
from pricing.schema.result import Device

FIRST_PATHS = 4096
FIRST_STEPS = 16
MOST_GROWTH = 16  # of the paths from one round to the next
BIAS_SHARE = 0.25  # of the tolerance


@dataclass(slots=True)
class _Run:
    """The paths of one simulation so far."""

    script: Script
    settings: MonteCarlo
    simulation: Simulation
    sums: Array
    paths: int = 0
    device: Device | None = None

    @classmethod
    def of(cls, problem: Problem, settings: MonteCarlo, steps: int) -> _Run:
        script = write_script(problem, steps)
        return cls(script, settings, simulation_of(script, settings), np.zeros((MOMENTS, GROUPS)))

    def extend(self, target: int, devices: Dispatcher) -> Summary:
        """Simulate up to `target` paths, or as many as time allows."""
        simulation = self.simulation
        memory = 2**22 + 512 * len(simulation.walk) + 8 * simulation.rows.size
        operations = (target - self.paths) * simulation.cost
        work = Work("monte_carlo", operations, memory, double=not simulation.single, compiled=True)
        task = partial(_simulate, simulation, self.paths, target, devices.deadline)
        (sums, self.paths), self.device = devices.run(work, task)
        self.sums = self.sums + sums
        return summarise(self.sums, self.paths, self.script, self.settings)


def solve(problem: Problem, settings: MonteCarlo, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = problem.on_one_asset() or problem
    bounds, steps = price_bounds(problem), settings.steps or 1
    best: tuple[Summary, _Run, int] | None = None
    shortfall = OUT_OF_TIME
    try:
        run = _Run.of(problem, settings, steps)
        if run.script.bias_order and not settings.steps:
            steps = FIRST_STEPS
            while True:
                run = _Run.of(problem, settings, steps)
                best = (
                    run.extend(min(FIRST_PATHS, settings.paths or MAX_PATHS), devices),
                    run,
                    steps,
                )
                devices.deadline.check()
                wanted = _next_steps(best[0], run, steps, tolerance)
                if wanted == steps:
                    break
                steps = wanted
        if not run.paths:
            best = run.extend(settings.paths or FIRST_PATHS, devices), run, steps
        while best and (target := _next_paths(best[0], run, tolerance)) > run.paths:
            devices.deadline.check()
            best = run.extend(target, devices), run, steps
        shortfall = _why_stopped(best[0], run) if best else shortfall
    except OutOfTime:
        pass
    if best is None:
        price, error = confine(math.nan, math.inf, bounds)
        return Outcome(price, error, "discretization", settings, shortfall=shortfall)

    summary, run, steps = best
    price, error = confine(summary.price, summary.error, bounds)
    used = settings.model_copy(
        update={"paths": run.paths, "steps": steps if run.script.bias_order else settings.steps}
    )
    warnings = []
    if settings.paths and run.paths < settings.paths:
        warnings.append(f"the time limit ran out after {run.paths} of {settings.paths} paths")
    if settings.steps and not run.script.bias_order and run.script.product != "BridgedBarrier":
        warnings.append("`steps` has no effect: this contract's own dates are simulated exactly")
    return Outcome(
        price,
        error,
        "statistical",
        used,
        run.device,
        summary.standard_error,
        shortfall,
        tuple(warnings),
    )


def write_script(problem: Problem, steps: int) -> Script:
    contract, dynamics = problem.contract, problem.dynamics
    match contract, dynamics:
        case European(), Lognormal():
            return one_asset.european(problem, contract.payoff, dynamics)
        case European(), Normal():
            return one_asset.normal_european(problem, contract.payoff, dynamics)
        case DiscreteBarrier(), Lognormal():
            return one_asset.dated_barrier(problem, contract, dynamics)
        case ContinuousBarrier(), Lognormal():
            return one_asset.bridged_barrier(problem, contract, dynamics, steps)
        case Average(), Lognormal():
            return average(problem, contract, dynamics, steps)
        case BasketOption(), Correlated():
            return basket(problem, contract, dynamics)
    raise TypeError(f"no simulation of {contract.product} under {problem.model}")


def simulation_of(script: Script, settings: MonteCarlo) -> Simulation:
    sobol = settings.sampler == "sobol"
    if sobol and script.product != "Basket":
        walk, ranks = bridge_walk(script.variances)
    else:
        walk, ranks = stepwise_walk(script.variances), np.arange(len(script.variances))
    return Simulation(
        script.product,
        script.terms,
        script.rows,
        walk,
        sobol_table(ranks, settings.seed) if sobol else None,
        settings.seed,
        sides=2 if settings.variance_reduction and not sobol else 1,
        single=settings.precision == "single",
    )


def _simulate(
    simulation: Simulation, first: int, target: int, deadline: Deadline, backend: Backend
) -> tuple[Array, int]:
    """The sums from path `first` on, and the path reached. The first call is made however late."""
    sums = np.zeros((MOMENTS, GROUPS))
    most = max(backend.path_steps_per_call // simulation.cost, 2 * GROUPS)
    while True:
        count = min(1 << (most.bit_length() - 1), target - first)
        sums += backend.simulate(simulation, first, count)
        first += count
        if first == target or deadline.remaining() < 0:
            return sums, first


def _next_steps(summary: Summary, run: _Run, steps: int, tolerance: float) -> int:
    """Enough that the bias is a small part of the tolerance, or of the given paths' own error."""
    allowed = BIAS_SHARE * tolerance
    if run.settings.paths:
        allowed = max(allowed, BIAS_SHARE * summary.sampling * run.paths / run.settings.paths)
    # The doubt's noise falls with the steps too, so a bias lost in it is not mistaken for none.
    excess = (summary.bias + summary.bias_noise / 8) / allowed
    if excess <= 1:
        return steps
    doublings = min(math.ceil(math.log2(excess) / run.script.bias_order), 3)
    return min(steps << doublings, 1 << (MAX_SIMULATED_STEPS.bit_length() - 1))


def _next_paths(summary: Summary, run: _Run, tolerance: float) -> int:
    if run.settings.paths:
        return run.settings.paths
    fixed = summary.error - summary.shrinking
    # Past the point where the fixed part dominates, more paths are wasted.
    excess = summary.shrinking / (tolerance - fixed if fixed < 0.9 * tolerance else fixed / 9)
    if summary.error <= tolerance or excess <= 1:
        return run.paths
    if (
        run.settings.sampler == "sobol"
    ):  # balanced at powers of 2; the error falls as 1/paths at best
        growth = 2.0 ** max(math.floor(math.log2(min(excess, MOST_GROWTH))), 1)
    else:
        growth = 1.1 * min(excess, math.sqrt(MOST_GROWTH)) ** 2
    return min(GROUPS * math.ceil(growth * run.paths / GROUPS), MAX_PATHS)


def _why_stopped(summary: Summary, run: _Run) -> str:
    if summary.rounding > max(summary.shrinking, summary.bias):
        if run.simulation.single:
            return 'single precision allows no less; use "precision": "double"'
        return "32-bit random numbers allow no less; raise the tolerance"
    return AS_GIVEN if run.settings.paths or run.settings.steps else AT_THE_LIMIT
