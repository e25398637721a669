"""Makes a problem's plan, or says why it cannot be simulated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.code import Watching
from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.monte_carlo import continuous, gaussian, increments
from pathprice.pricing.methods.monte_carlo.average import average
from pathprice.pricing.methods.monte_carlo.basket import with_geometric_control
from pathprice.pricing.methods.monte_carlo.fractional import MOST_UNEVEN_DATES, is_even
from pathprice.pricing.methods.monte_carlo.latches import leaps_of
from pathprice.pricing.methods.monte_carlo.plan import MOST_STEPS, Latch, Plan
from pathprice.pricing.methods.monte_carlo.process import jump_count, longest_step
from pathprice.pricing.methods.monte_carlo.sizes import size_of
from pathprice.pricing.methods.monte_carlo.steps import (
    Steps,
    is_gaussian,
    is_tabulated,
    one_leap,
    steps_through,
    steps_to_sweep,
)
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.built_in import program_of
from pathprice.pricing.payoff.contracts import (
    Average,
    BasketOption,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
)
from pathprice.pricing.payoff.expressions import TRUE
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes.dynamics import Correlated, Lognormal, Normal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_SIMULATED_STEPS

MOST_CHOICE_DATES = 400  # the nested paths' work goes with their square
MOST_DRAWS = 2**18  # of one path
MOST_KNOTS = 64
LEAST_EIGENVALUE = 1e-3  # of the correlations, which a sweep inverts


def reduced(problem: Problem) -> Problem:
    """Gives a geometric basket as one asset, if it is one."""
    return problem.on_one_asset() or problem


def has_choices(problem: Problem) -> bool:
    contract = problem.contract
    return (
        contract.has_choices
        if isinstance(contract, Program)
        else contract.product.endswith("bermudan")
    )


def why_unsupported(problem: Problem) -> str | None:
    contract, asset, expiry = problem.contract, problem.assets[0], problem.contract.expiry
    if isinstance(asset, Normal):
        return None
    if isinstance(asset, Fractional):
        return _why_no_fractional_paths(problem, asset)
    if continuous.is_continuous(contract):
        if jump_count(asset, expiry) is None:
            return "with more than about 60 jumps on average it needs dates; give a schedule"
        is_exact = (
            is_gaussian(problem)
            and isinstance(contract, ContinuousBarrier)
            and not problem.dividends
        )
        too_many = not is_exact and 2 * expiry > MAX_SIMULATED_STEPS * continuous.longest_pair(
            problem, asset
        )
        return "it would take too many time steps" if too_many else None
    is_geometric = isinstance(contract, BasketOption) and contract.combine == "geometric"
    if problem.dividends and is_geometric and np.min(getattr(contract, "weights", 0.0)) < 0:
        return "a dividend can take a price to 0, and its negative power to infinity"
    program = program_of(contract, problem.spots)
    return _why_no_rule(program) or why_no_steps(problem, program)


def _why_no_rule(program: Program) -> str | None:
    choosing = [event for event in program.events if event.sides]
    if not all(event.only_stops_by_choice for event in choosing):
        return "it takes a choice only as the condition of an `if`, one of whose branches stops"
    if sum(len(event.times) for event in choosing) > MOST_CHOICE_DATES:
        return f"it takes at most {MOST_CHOICE_DATES} exercise dates"
    return None


def why_no_steps(problem: Problem, program: Program) -> str | None:
    asset, dates = problem.assets[0], leaps_of(problem, program, MOST_STEPS).dates
    dates = np.union1d(dates, problem.dividends.times if problem.dividends else ())
    if 2 * len(dates) * len(problem.assets) > MOST_DRAWS:
        return f"it takes at most {MOST_DRAWS // 2} dates times assets"
    if is_tabulated(problem):
        lengths = np.unique(increments.rounded_lengths(dates[dates > 0]))
        if len(lengths) > increments.MOST_LENGTHS or not lengths.all():
            return f"it takes at most {increments.MOST_LENGTHS} different gaps between dates here"
    elif jump_count(asset, program.expiry) is None:
        return "it simulates about 60 jumps on average at most"
    if 2 * program.expiry > MAX_SIMULATED_STEPS * longest_step(asset):
        return "it would take too many time steps"
    return None


def _why_no_fractional_paths(problem: Problem, asset: Fractional) -> str | None:
    dates, expiry = getattr(problem.contract, "times", None), problem.contract.expiry
    if dates is None:
        dates = np.union1d(np.linspace(0, expiry, 1025)[1:], piece_ends([asset.volatility], expiry))
    dates = np.union1d(dates, [expiry])
    if asset.independent and np.diff(asset.variances(dates), prepend=0.0).min() < -1e-15:
        return 'the variance falls between two dates, so the "pde" convention has no paths'
    if not asset.independent and len(dates) > MOST_UNEVEN_DATES and not is_even(asset, dates):
        return f"it takes at most {MOST_UNEVEN_DATES} dates, unless they are evenly spaced"
    return None


def plan_of(problem: Problem, count: int) -> Plan:
    """Gives the plan with about `count` time steps, where the dates are not enough.

    On a Gaussian asset, closed forms give some contracts a close control and a change of drift.
    """
    contract, asset = problem.contract, problem.dynamics
    if isinstance(contract, European) and isinstance(asset, Normal):
        return gaussian.normal_european(problem, contract.payoff, asset)
    if isinstance(asset, Lognormal | Fractional) and not problem.dividends:
        if isinstance(contract, Average):
            return average(problem, contract, asset, count)
        if isinstance(contract, ContinuousBarrier):
            return continuous.gaussian_barrier(problem, contract, count)
        if isinstance(contract, European | DiscreteBarrier):
            program = program_of(contract, problem.spots)
            steps = steps_through(problem, program.times, count)
            if isinstance(contract, European):
                return gaussian.european(problem, contract.payoff, program, steps)
            return gaussian.barrier(problem, contract, program, steps)
    if continuous.is_continuous(contract):
        steps = continuous.steps_for(problem, count)
        fine, *coarse = (
            continuous.program_on(problem, steps.track_times(k)) for k in range(len(steps.rows))
        )
        return replace(general_plan(problem, fine, steps), coarse=coarse[0] if coarse else None)
    return _dated(problem, program_of(contract, problem.spots), count)


def _dated(problem: Problem, program: Program, count: int) -> Plan:
    contract, assets = problem.contract, problem.dynamics
    program, latches, dates = leaps_of(problem, program, count)
    is_one_leap = not (problem.dividends or latches) and np.count_nonzero(dates) == 1
    if is_one_leap and isinstance(assets, Correlated) and len(assets.assets) > 1:
        plan = general_plan(problem, program, one_leap(problem, assets))
        if isinstance(contract, BasketOption) and not program.has_choices:
            return with_geometric_control(plan, contract, assets)
        return plan
    steps = steps_over(problem, dates, latches, count)
    return _with_knots(replace(general_plan(problem, program, steps), latches=latches))


def steps_over(problem: Problem, dates: Array, latches: Sequence[Latch], count: int) -> Steps:
    """Gives about `count` steps that land on the dates, and leap over those of the latches."""
    has_bridges = latches and isinstance(problem.dynamics, StochasticVolatility)
    watching = Watching.BRIDGES if has_bridges else Watching.DATES_ONLY
    levels = sum(len(latch.numbers) // (1 + len(problem.assets)) for latch in latches)
    count *= 2 if latches else 1
    return steps_through(problem, dates, count, watching=watching, is_euler=levels > 1)


def sweep_plans(problem: Problem, count: int) -> list[Plan]:
    """Gives the plan of an adjoint sweep, and a coarser one if its steps leave a bias.

    There is none if no adjoint fits.
    """
    is_stepped = isinstance(problem.assets[0], Lognormal | Local)
    if not is_stepped or has_choices(problem) or continuous.is_continuous(problem.contract):
        return []
    if (
        np.linalg.eigvalsh(getattr(problem.dynamics, "correlation", np.eye(1)))[0]
        < LEAST_EIGENVALUE
    ):
        return []
    whole = program_of(problem.contract, problem.spots)
    program, latches, dates = leaps_of(problem, whole, count)
    if len(latches) > 1:  # they would share their bridges' draws, and score each twice
        program, latches, dates = whole, [], whole.times
    if not any(event.payouts for event in program.events):
        return []
    return [
        replace(_with_knots(general_plan(problem, program, steps)), latches=latches, control=None)
        for steps in steps_to_sweep(problem, dates, count * (2 if latches else 1))
    ]


def _with_knots(plan: Plan) -> Plan:
    """A note most often ends on its first dates, so they take the first Sobol dimensions."""
    stops = [event.times for event in plan.program.events if event.continues is not TRUE]
    if not stops or plan.program.has_choices:
        return plan
    knots = np.unique(np.concatenate(stops))
    is_early = isinstance(plan.problem.contract, Note | Program) and len(knots) <= MOST_KNOTS
    return replace(plan, control=None, knots=knots if is_early else plan.knots)


def general_plan(problem: Problem, program: Program, steps: Steps) -> Plan:
    """Gives the plan that needs no closed form."""
    (unit, tails, control), is_coupled = size_of(problem), len(steps.rows) > 1
    jump = unit if tails.gate else tails.jump
    shifts = (
        1
        + np.abs(np.log(problem.spots)).max() * isinstance(problem.contract, Program)
        + len(steps.times) / 8
    )
    return Plan(
        problem,
        program,
        steps,
        unit,
        tails,
        control,
        sharpness=float(jump * shifts / max(tails.deviations.max(), 1e-9)),
        bias_order=int(is_coupled),
        most_steps=min(MOST_STEPS, MOST_DRAWS // len(problem.assets)),
        is_never_negative=problem.payments.is_never_negative if problem.payments else True,
    )
