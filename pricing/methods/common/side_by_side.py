"""Refines many small trades of one kind at once, on one device."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge, Work
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.together import Places, Prices, refine_together
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.methods import FiniteDifference, NamedMethod, PathIntegral
from pathprice.pricing.schema.result import Device

LEAST_TOGETHER = 4  # trades; fewer take the method's general scheme
BYTES_A_TRADE = 1024


class Trades(Protocol):
    """Holds the trades as arrays, and runs one level for some of them."""

    @property
    def ladder(self) -> Sequence[int]: ...

    @property
    def order(self) -> float: ...

    @property
    def least_levels(self) -> int: ...

    def cost(self, nodes: int) -> float:
        """Gives a level's work for one of them, as a `Lot` counts it."""

    def level(
        self, nodes: int, some: Places, backend: Backend, deadline: Deadline
    ) -> tuple[Array, Array, Array]:
        """Gives their values, floors and hidden errors."""


def work_of(cost: float, count: int) -> Work:
    return Work("side_by_side", cost * count, BYTES_A_TRADE * count + 2**22, compiled=True)


def usual_work(trades: Trades, count: int) -> Work:
    """Gives the work up to one level past the first that can be believed."""
    return work_of(sum(map(trades.cost, trades.ladder[: trades.least_levels + 1])), count)


def refined(trades: Trades, tolerances: Array, backend: Backend, deadline: Deadline) -> Prices:
    def run(nodes: int, some: Places) -> tuple[Array, Array, Array]:
        deadline.check()
        return trades.level(nodes, some, backend, deadline)

    return refine_together(run, trades.ladder, trades.order, trades.least_levels, tolerances)


def priced(trades: Trades, tolerances: Array, devices: Dispatcher) -> tuple[Prices, Device]:
    """Places the trades by their total work, and refines them there."""
    work = usual_work(trades, len(tolerances))
    return devices.run(work, lambda backend: refined(trades, tolerances, backend, devices.deadline))


@dataclass(frozen=True, slots=True)
class SideBySide:
    """Describes a method's scheme for many trades at once."""

    scheme: str
    takes: str
    """What it prices, in words."""
    key: Callable[[Problem], Hashable]
    """It is None for a problem of another kind. Those with one key can go together."""
    trades_of: Callable[[Sequence[Problem]], tuple[Mask, Trades]]
    """Tells which of the problems the scheme can take, and gives those as arrays."""
    alone: Callable[[Problem, Any, float, Dispatcher], Outcome]
    """The method's general scheme."""

    def solve(
        self,
        problem: Problem,
        settings: FiniteDifference | PathIntegral,
        tolerance: float,
        devices: Dispatcher,
    ) -> Outcome:
        """Prices one trade. It takes this scheme only if the settings name it."""
        if not settings.scheme:
            return self.alone(problem, settings, tolerance, devices)
        if self.key(problem) is None or not self.trades_of([problem])[0].all():
            raise refusal(("method", "scheme"), f"takes only {self.takes}; drop it")
        for name in settings.model_dump(exclude_none=True, exclude={"type", "scheme", "nodes"}):
            raise refusal(("method", name), f"has no meaning for {self.scheme}; drop one of them")
        one = _One(self.trades_of([problem])[1])
        if settings.nodes and not one.ladder()[0] <= settings.nodes <= one.ladder()[-1]:
            message = f"must be from {one.ladder()[0]} to {one.ladder()[-1]} for {self.scheme}"
            raise refusal(("method", "nodes"), message)
        found = refine(one, tolerance, devices, price_bounds(problem), settings.nodes)
        return found.outcome(settings, lambda nodes: {"nodes": nodes})

    def solve_together(
        self, problems: Sequence[Problem], method: NamedMethod, aims: Array, devices: Dispatcher
    ) -> dict[int, Outcome]:
        """Gives those that it could price within their aims, by their places."""
        if len(problems) < LEAST_TOGETHER:
            return {}
        fit, trades = self.trades_of(problems)
        try:
            found, device = priced(trades, aims[fit], devices)
        except (OutOfTime, TooLarge):
            return {}
        used = {
            nodes: method.model_copy(update={"scheme": self.scheme, "nodes": nodes})
            for nodes in set(found.nodes.tolist())
        }
        rows = zip(*(column.tolist() for column in (np.flatnonzero(fit), *found)), strict=True)
        return {
            place: Outcome(value, error, "discretization", used[nodes], device)
            for place, value, error, nodes in rows
            if error <= aims[place]
        }


@dataclass(frozen=True, slots=True)
class _One:
    """Gives a single trade to the refinement driver."""

    trades: Trades

    @property
    def least_levels(self) -> int:
        return self.trades.least_levels

    def ladder(self) -> Sequence[int]:
        return self.trades.ladder

    def order(self, resolution: int) -> float:
        return self.trades.order

    def work(self, resolution: int) -> Work:
        return work_of(self.trades.cost(resolution), 1)

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        deadline.check()
        value, floor, hidden = self.trades.level(
            resolution, np.zeros(1, np.intp), backend, deadline
        )
        return Run(value.item(), floor.item(), hidden.item())
