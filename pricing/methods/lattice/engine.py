"""`lattice`: binomial and trinomial trees.

A tree's error swings with the steps, so no sequence of trees bounds it. It is measured instead: the
estimate is the tree's distance from a far sharper price by another method, plus that one's error.
The price is always the tree's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.methods.common.bounds import confine, price_bounds
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.lattice.roll_back import Option, Tree
from pathprice.pricing.methods.lattice.trees import branching, least_steps
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_SCHEDULE
from pathprice.pricing.schema.methods import Lattice

FIRST_STEPS = 32
REFERENCE_SHARE = 0.1  # of the tolerance

ReferencePrice = Callable[[Problem, float, Dispatcher], Outcome | None]


def why_unsupported(problem: Problem) -> str | None:
    return None if problem.is_flat() else "a tree needs a constant rate, yield and volatility"


@dataclass(frozen=True, slots=True)
class _Forest:
    """Builds the trees of one scheme for one problem."""

    problem: Problem
    option: Option
    asset: Lognormal
    scheme: str
    smooth: bool

    def totals(self) -> tuple[float, float]:
        return self.asset.carry.total(self.option.expiry), self.asset.variance.total(
            self.option.expiry
        )

    def usable(self, steps: int) -> int:
        """Rounds a number of steps to one that the scheme allows.

        Leisen and Reimer's tree needs an odd one.
        """
        return steps | (self.scheme == "leisen_reimer")

    def tree(self, steps: int) -> Tree:
        strike = max(self.asset.log_ratio(self.option.payoff.strike), -1e3)
        step = branching(self.scheme, steps, *self.totals(), strike)
        return Tree(self.problem, self.option, self.asset, step, steps, smooth=self.smooth)

    def value(self, steps: int, deadline: Deadline) -> float:
        """Gives the tree's price.

        A smoothed tree's error goes as 1 / steps, and is extrapolated away with half as many.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            fine, half = self.tree(steps).value(deadline), self.usable(steps // 2)
            if not (self.smooth and least_steps(self.scheme, *self.totals()) <= half < steps):
                return fine
            return fine + (fine - self.tree(half).value(deadline)) * half / (steps - half)


def solve(
    reference_price: ReferencePrice,
    problem: Problem,
    settings: Lattice,
    tolerance: float,
    devices: Dispatcher,
) -> Outcome:
    option, asset = problem.contract, problem.dynamics
    if not (isinstance(option, Option) and isinstance(asset, Lognormal)):
        raise TypeError(f"no tree for {option.product} under {problem.model}")
    smooth = settings.steps is None if settings.smoothing is None else settings.smoothing
    forest = _Forest(problem, option, asset, settings.scheme, smooth)
    bounds = price_bounds(problem)
    shortfall = Shortfall.AS_GIVEN if settings.steps else Shortfall.AT_THE_LIMIT
    best = Outcome(
        *confine(math.nan, math.inf, bounds),
        "discretization",
        settings,
        shortfall=Shortfall.OUT_OF_TIME,
    )
    truth = None
    try:
        for steps in _step_counts(forest, settings.steps):

            def task(backend: Backend, steps: int = steps) -> float:
                return forest.value(steps, devices.deadline)

            price, device = devices.run(Work(None, steps**2, 400 * steps), task)
            truth = truth or reference_price(problem, REFERENCE_SHARE * tolerance, devices)
            price = price if math.isfinite(price) else best.price
            error = max(price - bounds[0], bounds[1] - price) * (1 + 1e-12)
            if truth:
                error = min(error, abs(price - truth.price) * (1 + 1e-12) + truth.error)
            if error <= best.error or best.device is None:
                odd = f"leisen_reimer needs an odd number of steps, so {steps} were taken"
                tree = forest.tree(steps)
                best = Outcome(
                    price,
                    error,
                    "discretization",
                    settings.model_copy(update={"steps": steps, "smoothing": smooth}),
                    device,
                    warnings=(odd,) * (settings.steps not in (None, steps)),
                    amplification_factor=tree.step.amplification(tree.discount),
                )
            if error <= tolerance:
                break
    except OutOfTime:
        shortfall = Shortfall.OUT_OF_TIME
    return replace(best, shortfall=shortfall)


def _step_counts(forest: _Forest, given: int | None) -> list[int]:
    least, most = least_steps(forest.scheme, *forest.totals()), MAX_SCHEDULE - 1
    if least > (given or most):
        advice = f"use {least} steps or more" if least <= most else "use another method"
        raise refusal(
            ("method", "steps"),
            f"too few steps give the {forest.scheme} tree a negative probability; {advice}, "
            "or the jarrow_rudd scheme",
        )
    if given:
        return [forest.usable(min(given, most) if forest.scheme == "leisen_reimer" else given)]
    first = max(FIRST_STEPS, 2 * least)
    return sorted({forest.usable(min(first << doubling, most)) for doubling in range(11)})
