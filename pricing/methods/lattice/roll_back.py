"""Rolling a contract back through a tree. A date falls on the nearest step."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.lattice.trees import Branching
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import (
    American,
    Bermudan,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Payoff,
)
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem

Option = European | Bermudan | American | DiscreteBarrier | ContinuousBarrier
MARGIN = 2  # nodes on each side of the root, so that a barrier beside it has neighbours


class Tree:
    """Rolls a contract back on one tree.

    With `smooth`, the last step is Black-Scholes (Broadie and Detemple, 1996), and a barrier acts
    at its true level between the nodes.
    """

    def __init__(
        self,
        problem: Problem,
        option: Option,
        asset: Lognormal,
        step: Branching,
        steps: int,
        *,
        smooth: bool,
    ) -> None:
        self.option = option
        self.asset = asset
        self.step = step
        self.steps = steps
        self.smooth = smooth
        self.discount = math.exp(-problem.rate.total(option.expiry) / steps)
        self.exercises = range(steps) if isinstance(option, American) else set[int]()
        self.levels: dict[int, tuple[float, float]] = {}
        if isinstance(option, Bermudan):
            self.exercises = set(self._nearest(option.times))
        elif isinstance(option, ContinuousBarrier):
            levels = asset.log_ratio(option.lower), asset.log_ratio(option.upper)
            self.levels = dict.fromkeys(range(steps + 1), levels)
        elif isinstance(option, DiscreteBarrier):
            lows, highs = asset.log_ratios(option.lower), asset.log_ratios(option.upper)
            for index, low, high in zip(self._nearest(option.times), lows, highs, strict=True):
                before = self.levels.get(index, (-math.inf, math.inf))
                self.levels[index] = max(before[0], low), min(before[1], high)

    def value(self, deadline: Deadline) -> float:
        option = self.option
        if not isinstance(option, DiscreteBarrier | ContinuousBarrier):
            return self._roll(option.payoff, None, deadline)
        if not option.knock_in:
            return self._roll(option.payoff, option.rebate, deadline)
        value = self._roll(option.payoff, None, deadline) - self._roll(option.payoff, 0.0, deadline)
        return value + (
            self._roll(Payoff(1, 0.0, 0.0, option.rebate), 0.0, deadline) if option.rebate else 0.0
        )

    def _nearest(self, times: Array) -> list[int]:
        return [round(time / self.option.expiry * self.steps) for time in times.tolist()]

    def _roll(self, payoff: Payoff, at_hit: float | None, deadline: Deadline) -> float:
        """Rolls the payoff back to today. If `at_hit` is None, the barriers do not count."""
        step, last = self.step, self.steps
        branches = len(step.probabilities) - 1
        offsets = (np.arange(last * branches + 1 + 2 * MARGIN) - MARGIN) * step.spacing
        weights = self.discount * np.array(step.probabilities)

        def nodes(index: int) -> Array:
            return offsets[: index * branches + 1 + 2 * MARGIN] + index * step.lowest

        def spots(index: int) -> Array:
            return self.asset.spot * np.exp(np.minimum(nodes(index), 600.0))

        values = payoff.at(spots(last))
        for index in range(last, -1, -1):
            deadline.check()
            if index < last:
                values = np.correlate(values, weights)
            if index == last - 1 and self.smooth and (at_hit is None or last not in self.levels):
                values = self._last_step(payoff, spots(index))
            if index in self.exercises:
                values = np.maximum(values, payoff.asset * spots(index) + payoff.cash)
            if at_hit is not None and index in self.levels:
                values = self._knocked(values, nodes(index), *self.levels[index], at_hit)
        return float(values[MARGIN])

    def _last_step(self, payoff: Payoff, spots: Array) -> Array:
        length = self.option.expiry / self.steps
        forwards = spots * math.exp(self.asset.carry.total(length))
        deviation = math.sqrt(self.asset.variance.total(length))
        d = (
            np.log((forwards + 1e-300) / max(payoff.strike, 1e-300) + 1e-300) / deviation
            - deviation / 2
        )
        shares = payoff.asset * forwards * ndtr(payoff.sign * (d + deviation))
        return np.asarray(self.discount * (shares + payoff.cash * ndtr(payoff.sign * d)))

    def _knocked(self, values: Array, x: Array, lower: float, upper: float, at_hit: float) -> Array:
        gains, spacing = values - at_hit, self.step.spacing
        if self.smooth and isinstance(
            self.option, DiscreteBarrier
        ):  # the share of each node's cell
            alive = np.clip((x - lower) / spacing + 0.5, 0, 1) - np.clip(
                (x - upper) / spacing + 0.5, 0, 1
            )
            return np.asarray(gains * np.maximum(alive, 0.0) + at_hit)
        first, end = int(np.searchsorted(x, lower, "right")), int(np.searchsorted(x, upper))
        gains[:first] = gains[end:] = 0.0
        if self.smooth and end - first > 2:  # the nearest node lies on a line from the barrier
            if first > 0:
                gains[first] = gains[first + 1] * (x[first] - lower) / (x[first + 1] - lower)
            if end < len(x):
                gains[end - 1] = gains[end - 2] * (upper - x[end - 1]) / (upper - x[end - 2])
        return gains + at_hit
