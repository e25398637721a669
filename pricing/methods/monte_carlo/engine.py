"""Monte Carlo. Sources of error, and how each is covered:

- Sampling: a Student's t interval, over the paths or over 32 independent Sobol scrambles.
- Outcomes too rare to have been drawn, which no interval sees: bounded from the law's tails.
- The time step: measured on the same paths with steps twice as long.
- An exercise rule that is not the best: see `bermudan`.
- Rounding, which tells in single precision.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.monte_carlo import bermudan, note, one_asset, stepped_path
from pathprice.pricing.methods.monte_carlo.average import average
from pathprice.pricing.methods.monte_carlo.basket import basket
from pathprice.pricing.methods.monte_carlo.fractional import MOST_UNEVEN_DATES, is_even
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.monte_carlo.script import Script
from pathprice.pricing.methods.monte_carlo.statistics import Summary
from pathprice.pricing.payoff.contracts import (
    Average,
    BasketOption,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Extreme,
    Occupation,
)
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.processes.dynamics import Asset, Correlated, Lognormal, Normal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_PATHS
from pathprice.pricing.schema.methods import MonteCarlo

FIRST_PATHS = 4096
FIRST_STEPS = 16
MOST_GROWTH = 16  # of the paths from one round to the next
BIAS_SHARE = 0.25  # of the tolerance


def why_unsupported(problem: Problem) -> str | None:
    contract, asset = problem.contract, problem.dynamics
    if isinstance(contract, Note):
        return note.why_unsupported(problem, contract)
    if problem.dividends:
        return "it takes cash dividends for notes only"
    if (early := bermudan.as_basket(problem)) and len(early[0].times) > bermudan.MOST_DATES:
        return f"it takes at most {bermudan.MOST_DATES} exercise dates"
    if isinstance(asset, Fractional):
        dates = getattr(contract, "times", None)
        if dates is None:
            dates = np.union1d(
                np.linspace(0, contract.expiry, 1025)[1:],
                piece_ends([asset.volatility], contract.expiry),
            )
        dates = np.union1d(dates, [contract.expiry])
        if asset.independent and np.diff(asset.variances(dates), prepend=0.0).min() < -1e-15:
            return 'the variance falls between two dates, so the "pde" convention has no paths'
        if not asset.independent and len(dates) > MOST_UNEVEN_DATES and not is_even(asset, dates):
            return f"it takes at most {MOST_UNEVEN_DATES} dates, unless they are evenly spaced"
    elif isinstance(asset, Asset) and _needs_stepped_path(problem):
        return stepped_path.why_unsupported(problem, asset)
    return None


def solve(problem: Problem, settings: MonteCarlo, tolerance: float, devices: Dispatcher) -> Outcome:
    problem = problem.on_one_asset() or problem
    if early := bermudan.as_basket(problem):
        return bermudan.solve(
            problem, bermudan.Blank.of(problem, *early), settings, tolerance, devices
        )
    bounds, steps = price_bounds(problem), settings.steps or 1
    price, error = confine(math.nan, math.inf, bounds)
    best, shortfall = Outcome(price, error, "discretization", settings), Shortfall.OUT_OF_TIME
    try:
        run, paths = (
            SimulationRun(write_script(problem, steps), settings),
            settings.paths or FIRST_PATHS,
        )
        if refining := run.script.bias_order and not settings.steps:
            steps, paths = FIRST_STEPS, min(paths, FIRST_PATHS)
            run = SimulationRun(write_script(problem, steps), settings)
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
                steps, run = wanted, SimulationRun(write_script(problem, wanted), settings)
    except OutOfTime:
        pass
    except TooLarge:
        shortfall = Shortfall.AT_THE_LIMIT
    return replace(best, shortfall=shortfall)


def write_script(problem: Problem, steps: int) -> Script:
    contract, dynamics = problem.contract, problem.dynamics
    match contract, dynamics:
        case Note(), _:
            return note.script(problem, contract, steps)
        case _, Asset() if _needs_stepped_path(problem):
            return stepped_path.script(problem, dynamics, steps)
        case European(), Lognormal():
            return one_asset.european(problem, contract.payoff, dynamics)
        case European(), Normal():
            return one_asset.normal_european(problem, contract.payoff, dynamics)
        case DiscreteBarrier(), Lognormal() | Fractional():
            return one_asset.dated_barrier(problem, contract, dynamics)
        case ContinuousBarrier(), Lognormal():
            return one_asset.bridged_barrier(problem, contract, dynamics, steps)
        case Average(), Lognormal() | Fractional():
            return average(problem, contract, dynamics, steps)
        case BasketOption(), Correlated():
            return basket(problem, contract, dynamics)
    raise TypeError(f"no simulation of {contract.product} under {problem.model}")


def _needs_stepped_path(problem: Problem) -> bool:
    gaussian = isinstance(problem.dynamics, Lognormal | Fractional)
    return not gaussian or isinstance(problem.contract, Extreme | Occupation)


def _outcome(
    summary: Summary, run: SimulationRun, steps: int, bounds: tuple[float, float]
) -> Outcome:
    settings, script, warnings = run.settings, run.script, []
    if settings.paths and run.paths < settings.paths:
        warnings.append(f"the time limit ran out after {run.paths} of {settings.paths} paths")
    if settings.steps and not script.bias_order and script.product != "BridgedBarrier":
        warnings.append("`steps` has no effect: this contract's own dates are simulated exactly")
    used = {"paths": run.paths, "steps": steps if script.bias_order else settings.steps}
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
    first = run.paths <= FIRST_PATHS and not run.script.noisy
    excess = (summary.bias + first * summary.bias_noise / 8) / allowed
    if excess <= 1 or (summary.error <= tolerance and not first) or not (first or run.script.noisy):
        return steps
    # A noisy bias often falls faster than is relied on, and spare steps cost more than a restart.
    doublings = math.ceil(math.log2(excess) / run.script.bias_order)
    return min(
        steps << min(doublings // 2 or 1 if run.script.noisy else doublings, 3),
        run.script.most_steps,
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
    if run.settings.sampler == "sobol" and not (run.script.product == "Note" and excess < 1.4):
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
