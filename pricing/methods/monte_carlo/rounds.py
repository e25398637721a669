"""After a round of paths: its outcome, and how many steps and paths the next round takes."""

from __future__ import annotations

import math

from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.common.bounds import confine
from pathprice.pricing.methods.common.outcome import Outcome, Scrambles, Shortfall
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.monte_carlo.statistics import Summary
from pathprice.pricing.payoff.contracts import ContinuousBarrier
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.schema.limits import MAX_PATHS

FIRST_PATHS = 4096
FIRST_STEPS = 16
MOST_GROWTH = 16  # of the paths from one round to the next
BIAS_SHARE = 0.25  # of the tolerance


def outcome_of(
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
    price, error = confine(summary.price, summary.error, bounds)
    is_scrambled = settings.sampler == "sobol" and not run.paths % GROUPS
    unmeasured = summary.hidden + summary.bias + summary.bias_noise + summary.rounding
    return Outcome(
        price,
        error,
        "statistical",
        settings.model_copy(update=used),
        run.device,
        summary.standard_error,
        warnings=tuple(warnings),
        scrambles=Scrambles(summary.groups[0], unmeasured, (summary.price, summary.error))
        if is_scrambled
        else None,
    )


def next_steps(summary: Summary, run: SimulationRun, steps: int, tolerance: float) -> int:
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


def next_paths(summary: Summary, run: SimulationRun, tolerance: float) -> int:
    if run.settings.paths:
        return run.settings.paths
    fixed = summary.error - summary.shrinking
    # Past the point where the fixed part dominates, more paths are wasted.
    excess = summary.shrinking / (tolerance - fixed if fixed < 0.9 * tolerance else fixed / 9)
    if summary.error <= tolerance or excess <= 1:
        return run.paths
    # Sobol points are balanced at powers of 2, and their error falls as 1/paths at best. A note's
    # many jumps leave them little of either.
    is_rough = run.plan.latches or isinstance(run.plan.problem.contract, Note)
    if run.settings.sampler == "sobol" and not (is_rough and excess < 1.4):
        growth = 2.0 ** max(math.floor(math.log2(min(excess, MOST_GROWTH))), 1)
    else:
        growth = 1.1 * min(excess, math.sqrt(MOST_GROWTH)) ** 2
    return min(GROUPS * math.ceil(growth * run.paths / GROUPS), MAX_PATHS)


def why_stopped(summary: Summary, run: SimulationRun) -> Shortfall:
    if summary.rounding > max(summary.shrinking, summary.bias):
        if run.simulation.single:
            return Shortfall.SINGLE_PRECISION
        return Shortfall.RANDOM_BITS
    return (
        Shortfall.AS_GIVEN if run.settings.paths or run.settings.steps else Shortfall.AT_THE_LIMIT
    )
