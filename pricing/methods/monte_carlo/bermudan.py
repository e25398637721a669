"""Bermudans between two bounds. The estimate spans both, each with its own sampling error.

What a fitted rule earns on fresh paths is a lower bound. The dual of Andersen and Broadie (2004)
adds a gap, found by nested paths, that makes it an upper one. A poor rule only widens the gap.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge, Work
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.compute.terms import PolicyTerms
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.monte_carlo import rule
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.monte_carlo.script import Control, Script, Tails
from pathprice.pricing.payoff.contracts import BasketOption, Bermudan
from pathprice.pricing.processes.dynamics import Correlated, Lognormal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_PATHS
from pathprice.pricing.schema.methods import MonteCarlo

MOST_DATES = 400  # the nested paths' work goes with their square
FIRST_PATHS = 4096
FIT_MEMORY = 2**29
_FIT, _DUAL = 0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F  # keys for independent paths


def as_basket(problem: Problem) -> tuple[BasketOption, Correlated] | None:
    """Gives a Bermudan on lognormal assets as a basket, and None for anything else."""
    option, assets = problem.contract, problem.dynamics
    if isinstance(option, Bermudan) and isinstance(assets, Lognormal):
        basket = BasketOption(option.payoff, option.expiry, "sum", np.ones(1), option.times)
        return basket, Correlated((assets,), np.ones((1, 1)))
    if (
        isinstance(option, BasketOption)
        and isinstance(assets, Correlated)
        and len(option.times) > 1
    ):
        return option, assets
    return None


@dataclass(frozen=True, slots=True)
class Blank:
    """Holds the contract before its exercise rule is fitted."""

    script: Script
    terms: PolicyTerms
    now: float
    """What exercise pays today."""

    @classmethod
    def of(cls, problem: Problem, option: BasketOption, assets: Correlated) -> Blank:
        n, payoff = len(assets.assets), option.payoff
        today = getattr(option.weights * assets.forwards(np.zeros(1)), option.combine)(axis=1)
        now = float(payoff.at(today)[0]) * (option.times[0] == 0)
        # One date alone would leave nothing to fit, so it is taken twice.
        times = option.times[option.times > 0]
        option = replace(option, times=np.resize(times, max(len(times), 2)))
        discounts = problem.discounts(option.times)
        terms = discounts[:, None] * option.weights * assets.forwards(option.times)
        exposures, deviations = np.abs(terms).max(axis=0), np.sqrt(assets.variances(times)[-1])
        unit = max(float(exposures.max()), abs(payoff.strike) * float(discounts.max())) or 1.0
        bounded = (payoff.sign * terms).max() <= 0
        ceiling = float(discounts.max()) * max(payoff.cash, 0.0) if bounded else math.inf
        extreme = {"sum": 0, "max": 1, "min": -1}[option.combine] * (n > 1)
        policy = PolicyTerms(n, payoff.sign, extreme)
        script = Script(
            "Policy",
            policy,
            np.ones(1),
            unit,
            Tails(exposures, deviations, ceiling=ceiling),
            Control(float(terms[-1].sum()), Tails(np.abs(terms[-1]), deviations), linear=True),
            rule.blank_rows(problem, option, assets, unit),
        )
        return cls(script, policy, now)

    def fitting(self, paths: int) -> tuple[int, Work]:
        """Gives the number of paths to fit the rule on, and that work."""
        dates, n = len(self.script.rows), int(self.terms.assets)
        columns = len(rule.MONOMIALS) + 2 * n
        each = 8 * (dates * n + columns + 20 * n + 20)
        paths = min(max(paths // 4, 2048), FIT_MEMORY // each, 2**18)
        return paths, Work("monte_carlo", paths * dates * (n + columns // 4), paths * each)


def solve(
    problem: Problem, blank: Blank, settings: MonteCarlo, tolerance: float, devices: Dispatcher
) -> Outcome:
    warnings = ["`steps` has no effect: exercise dates are simulated exactly"] * bool(
        settings.steps
    )
    if settings.sampler == "sobol" and "sampler" in settings.model_fields_set:
        warnings.append('a Bermudan is simulated with the "pseudo" sampler')
    settings, bounds = settings.model_copy(update={"sampler": "pseudo"}), price_bounds(problem)
    best = Outcome(*confine(math.nan, math.inf, bounds), "discretization", settings)
    paths, shortfall = min(FIRST_PATHS, settings.paths or MAX_PATHS), Shortfall.OUT_OF_TIME
    try:
        while True:
            start = time.perf_counter()
            found, settled = _between_bounds(blank, settings, paths, devices)
            price, error = confine(found.price, found.error, bounds)
            best = replace(found, price=price, error=error)
            devices.report(price, error)
            more = settings.paths or min(4 * paths, MAX_PATHS)
            settled &= blank.fitting(paths) == blank.fitting(more)
            if more == paths or (not settings.paths and (error <= tolerance or settled)):
                shortfall = (
                    Shortfall.AS_GIVEN
                    if settings.paths
                    else Shortfall.BOUNDS_APART
                    if settled
                    else Shortfall.AT_THE_LIMIT
                )
                break
            # Small rounds pay for the start-up, and so say little of the next one's time.
            if (
                paths >= 2**18
                and 4.5 * (time.perf_counter() - start) > devices.deadline.remaining()
            ):
                break
            paths = more
    except OutOfTime:
        if settings.paths:
            warnings.append(f"the time limit does not allow {settings.paths} paths")
    except TooLarge:
        shortfall = Shortfall.AT_THE_LIMIT
    return replace(best, shortfall=shortfall, warnings=tuple(warnings))


def _between_bounds(
    blank: Blank, settings: MonteCarlo, paths: int, devices: Dispatcher
) -> tuple[Outcome, bool]:
    """Prices midway between the lower bound and the dual's upper one.

    It also tells whether their gap, and not the noise, is most of the error.

    `paths` sets every size.
    """
    script, (fit_paths, work) = blank.script, blank.fitting(paths)
    fitting = partial(
        rule.fit, blank.terms, script.rows, fit_paths, settings.seed ^ _FIT, devices.deadline
    )
    script = replace(script, rows=devices.run(work, fitting)[0])
    run = SimulationRun(script, settings)
    lower = run.complete(paths, devices)

    dates = len(script.rows)
    inner = 2 * math.ceil(min(math.sqrt(paths / dates), 4096))
    outer = GROUPS * max(math.ceil(8 * paths / (inner * dates * GROUPS)), 2)
    # A rare mistake of the rule costs about as much as the payoff's own spread, at the worst.
    spread = lower.standard_error * math.sqrt(paths) + lower.sampling
    nested = replace(
        script,
        terms=blank.terms._replace(inner=inner, beta=lower.beta),
        tails=Tails(np.zeros(1), np.zeros(1), jump=spread),
        control=None,
    )
    apart = settings.model_copy(update={"seed": settings.seed ^ _DUAL, "variance_reduction": False})
    gap = SimulationRun(nested, apart).complete(outer, devices)

    low = max(lower.price - lower.error, blank.now)
    high = max(lower.price + lower.error + gap.price + gap.error, blank.now)
    used = settings.model_copy(update={"paths": paths})
    error, noise = (
        (high - low) / 2 + lower.rounding,
        math.hypot(lower.standard_error, gap.standard_error / 2),
    )
    outcome = Outcome((low + high) / 2, error, "statistical", used, run.device, noise)
    return outcome, gap.price > 2 * lower.error + gap.error
