"""Arithmetic Asians on one axis, by the change of variable of Carverhill and Clewlow (1990).

With independent returns Rⱼ of mean 1, a sum Σ wⱼ·R₁···Rⱼ is its mean times B₁, where
Bⱼ = Rⱼ·(aⱼ + (1 - aⱼ)·Bⱼ₊₁). So each fixing is a convolution and an interpolation, rolled back as
Černý and Kyriakou (2011) do. A floating strike is the same sum in shares, with time reversed. The
roll-back prices the put on the sum, which is bounded; parity gives the other right.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.numeraire import CASH, SHARES
from pathprice.pricing.methods.common.sensitivities import Sensitivities, from_each_on
from pathprice.pricing.methods.convolution.adjoint import GridTape, on_a_line
from pathprice.pricing.methods.convolution.kernels import kernel_of
from pathprice.pricing.methods.convolution.line import LineClaim
from pathprice.pricing.methods.convolution.scheme import (
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array, DeviceArray
from pathprice.pricing.payoff.contracts import Average
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem

BLOCK_NODES = 2**14  # they stay in the cache


class AverageClaim(LineClaim):
    """Pays `certain` + `amount`·(`strike` - B₁)⁺. A node x stands for B = exp(tilt·(x + drift))."""

    arrays = 40
    least_levels = 4  # an interpolation's error swings with its points' places in their cells
    weights_order = 11.5  # with a fourth level in, the weights are near their order of 12

    def __init__(
        self, problem: Problem, option: Average, asset: Asset, times: Array, weights: Array
    ) -> None:
        """`weights` are of today's price, and of those at `times`."""
        floating, discount = option.strike is None, problem.discount(option.expiry)
        self.kernel = kernel = kernel_of(asset, SHARES if floating else CASH)
        terms = discount * weights * asset.forwards(np.append(0.0, times))
        terms[0] += discount * option.past
        self.fixings, self.terms = times, terms[1:]
        if option.strike is None:
            times = np.append(times, option.expiry)
            terms, level = np.append(terms, 0.0)[::-1], discount * asset.forward(option.expiry)
        else:
            level = discount * option.strike
        order = slice(None, None, kernel.tilt)
        lengths = kernel.clock.increments(times)[order]
        drifts = kernel.drift.increments(times)[order]

        # A term with no move before it joins the one before, and moves after the last are idle.
        moves = (lengths >= NO_VARIANCE) & (np.cumsum(terms[::-1])[-2::-1] > 0)
        fixed, *rest = np.bincount(np.append(0, np.cumsum(moves)), terms).tolist()
        self.lengths, self.drifts = lengths[moves], drifts[moves]
        self.amount, self.moves, self.level = math.fsum(rest), moves[order], level
        self.is_put = is_put = option.sign == (1 if floating else -1)
        self.certain = 0.0 if is_put else fixed + self.amount - level
        self.bound = max(level - fixed, 0.0)
        if not rest:
            self.certain, self.bound, rest = self.certain + self.bound, 0.0, [1.0]
            self.lengths, self.drifts = np.array([kernel.clock.total(option.expiry)]), np.zeros(1)
        self.strike = self.bound / math.fsum(rest)
        self.shares = np.array(rest) / np.cumsum(rest[::-1])[::-1]
        self.steps, self.size = len(rest), float(level + fixed + self.amount)
        self.finest = self.resolve(kernel, self.lengths, towards_a_limit=option.times is None)
        self.exponent = 1 + asset.carry.largest_total(option.expiry) + abs(self.drifts.sum())

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest if self.finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * self.steps * (exit_probability(width) + 2e-17)

    def rounding(self, width: float) -> float:
        return self.size * step_rounding(2 * self.steps, self.exponent)

    @property
    def has_an_adjoint(self) -> bool:
        """Tells whether every fixing is in the future, and has a move of its own before it."""
        steps = self.kernel.clock.increments(self.fixings)
        return bool(steps.min() >= NO_VARIANCE and self.moves.any()) and not self.sharp

    def sensitivities(
        self, problem: Problem, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> Sensitivities:
        """A forward is the frequency w = 1, and cash is w = 0. They hold what the grid does not."""
        tape, axis = GridTape(backend), Axis.over(*self._span(width), nodes)
        value = self.value(nodes, width, backend, deadline, tape)
        tape.replay(tape.start((axis.origin,), nodes, self.amount))
        is_floating, count = self.kernel.tilt == SHARES, len(self.fixings)
        w, on_the_grid = tape.on_a_line(self.steps, axis, float(is_floating))
        times = np.append(self.fixings, problem.contract.expiry)
        cross = np.zeros((count + 1, len(w) + 2), complex)
        moving = np.flatnonzero(self.moves)
        cross[moving, 2:] = on_the_grid[:: self.kernel.tilt]
        if not self.is_put:
            cross[:, 1] = from_each_on(np.append(self.terms, 0.0)) - is_floating * self.level
        cross[: moving[0], 1] += value - self.certain  # a return before the first scales it all
        cross[:, 0] = value - cross.sum(axis=1).real
        distinct = np.diff(times, prepend=0.0) > 0
        return on_a_line(problem, times[distinct], np.append([0.0, 1.0], w), cross[distinct])

    def value(
        self,
        nodes: int,
        width: float,
        backend: Backend,
        deadline: Deadline,
        tape: GridTape | None = None,
    ) -> float:
        xp, tilt, axis = backend.xp, self.kernel.tilt, Axis.over(*self._span(width), nodes)
        stepper, move = backend.stepper((nodes,)), self.kernel.mover(axis.spacing, nodes, backend)
        growth = axis.growth(tilt, nodes, backend)
        lengths, factor = self.lengths.tolist(), math.exp(tilt * self.drifts[0])

        kink = tilt * math.log(self.strike / factor) if self.strike else -tilt * math.inf
        paid = sorted((kink / axis.spacing + axis.origin, -tilt * math.inf))
        values = stepper.cut(self.strike - factor * growth, paid[0], paid[1], 0.0)
        sources = chain([None], self._sources(axis, growth, xp))
        for step, (length, positions) in enumerate(zip(lengths, sources, strict=True)):
            deadline.check()
            values = values if positions is None else stepper.resample(values, positions)
            values = move(values, length, 0.0)
            if tape and step:
                tape.record(partial(stepper.spread, positions=positions))
            if tape:
                tape.step(step, values, self.kernel.transposed(move, length, xp))
        return self.certain + self.amount * float(values[axis.origin])

    def _sources(self, axis: Axis, growth: DeviceArray, xp: Any) -> Iterator[DeviceArray]:
        """Gives, for each fixing after the first, the position of a + (1 - a)·B for each node's B.

        A short line's are found for many fixings at once, as calls would cost more than sums.
        """
        tilt, shares = self.kernel.tilt, self.shares[:-1, None]
        slopes = xp.asarray((1 - shares) * np.exp(tilt * self.drifts[1:, None]))
        offsets, block = xp.asarray(shares + 1e-300), max(BLOCK_NODES // growth.size, 1)
        for first in range(0, len(shares), block):
            some = slice(first, first + block)
            logs = xp.log(growth * slopes[some] + offsets[some])
            positions = logs * (tilt / axis.spacing) + axis.origin
            yield from (positions[row] for row in range(positions.shape[0]))

    def _span(self, width: float) -> tuple[float, float]:
        """Gives the domain of ln B.

        That lies within the range of the log price, and at most one step below ln a.
        """
        drift, longest = float(self.drifts.sum()), self.lengths.max(keepdims=True)
        down, up = (float(x[0]) for x in self.kernel.reach(self.lengths.sum(keepdims=True), width))
        slack = float(np.abs(self.drifts).max())
        low, high = down + min(drift, 0.0) - slack, up + max(drift, 0.0) + slack
        down, up = (float(x[0]) for x in self.kernel.reach(longest, STEP_REACH))
        least = math.log(self.shares.min() + 1e-300)
        return (
            (max(low, least + down), high)
            if self.kernel.tilt == CASH
            else (low, min(high, up - least))
        )
