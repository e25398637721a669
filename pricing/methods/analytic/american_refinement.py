"""Runs Americans through the refinement driver, a batch's first levels in one go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import NEVER, Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.methods.analytic.american import (
    PRICING_POINTS,
    Puts,
    Solution,
    cost_of,
    put_values,
)
from pathprice.pricing.methods.analytic.vanillas import Vanillas
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.numerics.arrays import EPSILON, Array, Mask
from pathprice.pricing.numerics.together import Places
from pathprice.pricing.payoff.contracts import American
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import Analytic

ROUNDING = 256 * EPSILON
LADDER = (4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128)
ORDER = 6.5
NEVER_REACHED = 10.0  # deviations; a path goes so far with the chance 2e-23
NEARLY_TIED = 1e-3  # of the rate and the yield
SHARED_NODES = 16  # finer levels are needed by few, and are run for one option at a time


def work_on(nodes: int) -> Work:
    """Gives the work of one level.

    Even the coarsest level is worth compiling, as NumPy's calls are most of its time.
    """
    return Work(None, 5e3 + 10 * nodes**2, 32 * nodes**3, compiled=True)


def as_put(problem: Problem) -> tuple[float, tuple[float, float, float, float]]:
    """Gives the strike of the put of equal value, and its row of `Puts`.

    The symmetry is McDonald and Schroder's (1998).
    """
    option, asset = problem.contract, problem.dynamics
    if not (isinstance(option, American) and isinstance(asset, Lognormal)):
        raise TypeError(f"{option.product} under {problem.model} has no boundary equation")
    rate, level = problem.rate.total(option.expiry), asset.log_ratio(option.payoff.strike)
    dividend = rate - asset.carry.total(option.expiry)
    deviation = math.sqrt(asset.variance.total(option.expiry))
    if option.payoff.sign < 0:
        return option.payoff.strike, (-level, rate, dividend, deviation)
    return asset.spot, (level, dividend, rate, deviation)


def settled_exercise(problem: Problem) -> Literal["now", "at expiry"] | None:
    """Tells when an American is exercised, if that is sure without finding its boundary.

    Beyond rates that never make exercise pay, it looks only where the volatility is so low beside
    the drift that the boundary's equation would need many nodes.
    """
    _, (log_spot, rate, dividend, deviation) = as_put(problem)
    if not (rate > 0 or dividend < rate):
        return "at expiry"
    carry, variance = rate - dividend, deviation**2
    if rate <= 0 or not 0 < PRICING_POINTS * deviation < abs(carry):
        return None
    # The boundary lies between the perpetual put's (Merton, 1973) and its own limit at expiry.
    drift = carry - variance / 2
    root = math.sqrt(drift**2 + 2 * rate * variance)
    inverse_power = variance / (drift + root) if drift > 0 else (root - drift) / (2 * rate)
    if log_spot < -math.log1p(inverse_power) - ROUNDING:
        return "now"
    highest = math.log(rate / dividend) if dividend > rate else 0.0
    return "at expiry" if log_spot + min(drift, 0.0) - highest > NEVER_REACHED * deviation else None


def solve_americans(
    problems: Sequence[Problem],
    settings: Analytic,
    tolerances: Sequence[float],
    devices: Dispatcher,
) -> list[Outcome]:
    strikes, rows = zip(*map(as_put, problems), strict=True)
    block, outcomes = _Block(np.array(rows)), []
    for i, (problem, tolerance) in enumerate(zip(problems, tolerances, strict=True)):
        scheme = _BoundaryScheme(block, i, strikes[i])
        refined = refine(scheme, tolerance, devices, price_bounds(problem), settings.nodes)
        outcomes.append(refined.outcome(settings, lambda nodes: {"nodes": nodes}))
    return outcomes


@dataclass(frozen=True, slots=True)
class ManyPuts:
    """Holds puts as arrays. Their rates are positive, and the first level resolves their drifts."""

    strikes: Array
    puts: Puts
    depths: list[Array] = field(default_factory=list)
    """Those of the last level, from which the next one starts."""
    ladder = tuple(nodes for nodes in LADDER if nodes <= SHARED_NODES)
    order = ORDER
    least_levels = 4

    def cost(self, nodes: int) -> float:
        return cost_of(nodes)

    def level(
        self, nodes: int, some: Places, backend: Backend, deadline: Deadline
    ) -> tuple[Array, Array, Array]:
        own, strikes = Puts(*(column[some] for column in self.puts)), self.strikes[some]
        coarser = [found[..., some] for found in self.depths if len(found) < nodes]
        self.depths[:] = [np.empty((nodes, 1, len(self.strikes)))]
        values, undone, self.depths[0][..., some] = put_values(
            own, nodes, backend, deadline, *coarser
        )
        values = np.maximum(values, np.maximum(-np.expm1(own.log_spot), 0.0))
        rounding = ROUNDING * np.exp(np.maximum(-own.dividend, 0.0)) * (1 + own.rate)
        return strikes * values, strikes * rounding, strikes * undone


def _put_rates(sign: Any, rate: Any, carry: Any) -> tuple[Any, Any]:
    """A call is the put with spot and strike swapped, and also its rate and its yield."""
    swap = carry * (sign > 0)
    return rate - swap, rate - carry + swap


def is_never_exercised(sign: Any, rate: Any, carry: Any) -> Any:
    """It takes numbers or arrays. Where it holds, an American's Greeks are the European's too."""
    own, other = _put_rates(sign, rate, carry)
    return (own <= 0) & (other > own + NEARLY_TIED)


def american_puts(vanillas: Vanillas, volatility: Array) -> tuple[Mask, ManyPuts]:
    """Tells which Americans the boundary's equation takes as arrays, and gives those as puts."""
    sign, spot, strike, time, rate, carry = vanillas
    (own, other), deviation = _put_rates(sign, rate, carry), volatility * np.sqrt(time)
    fit = (own > 0) & (np.abs(carry) * time < 2 * deviation) & (deviation > 1e-6) & (deviation < 10)
    columns = -sign * np.log(spot / strike), own * time, other * time, deviation
    return fit, ManyPuts(
        np.where(sign < 0, strike, spot)[fit], Puts(*(own[fit] for own in columns))
    )


@dataclass(slots=True)
class _Block:
    rows: Array
    known: dict[int, Solution] = field(default_factory=dict)

    def value(
        self, index: int, nodes: int, backend: Backend, deadline: Deadline
    ) -> tuple[float, float]:
        if nodes > SHARED_NODES:
            own, index = Puts(*self.rows[index, :, None]), 0
            values, undone, _ = put_values(own, nodes, backend, deadline)
        else:
            if nodes not in self.known:
                coarser = [found.depths for n, found in self.known.items() if n < nodes]
                self.known[nodes] = put_values(
                    Puts(*self.rows.T), nodes, backend, NEVER, *coarser[-1:]
                )
            values, undone, _ = self.known[nodes]
        return float(values[index]), float(undone[index])


@dataclass(frozen=True, slots=True)
class _BoundaryScheme:
    block: _Block
    index: int
    strike: float
    least_levels = 4

    def ladder(self) -> Sequence[int]:
        return LADDER

    def work(self, resolution: int) -> Work:
        return work_on(resolution)

    def order(self, resolution: int) -> float:
        """Gives the order, or 0 while the premium's quadrature is too coarse.

        It must resolve the moment at which the drift carries the spot over the boundary.
        """
        _, rate, dividend, deviation = self.block.rows[self.index].tolist()
        return ORDER if PRICING_POINTS * resolution * deviation >= 4 * abs(rate - dividend) else 0.0

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        if resolution > SHARED_NODES:
            deadline.check()
        value, undone = self.block.value(self.index, resolution, backend, deadline)
        _, rate, dividend, _ = self.block.rows[self.index].tolist()
        rounding = ROUNDING * math.exp(max(-dividend, 0.0)) * (1 + rate)
        return Run(self.strike * value, self.strike * rounding, self.strike * undone)
