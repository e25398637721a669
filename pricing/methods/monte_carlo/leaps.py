"""The blocks by which one track leaps over its latches' dates, and fills them in when needed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pathprice.pricing.compute.code import ProcessKind, Register
from pathprice.pricing.methods.monte_carlo.blocks import Block, Fill, Registers, placed, register
from pathprice.pricing.methods.monte_carlo.plan import Latch, Plan
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, Op, apply
from pathprice.pricing.payoff.program import Event

LEFT_OUT = 1e-10  # the chance that any bridge left out would have set a latch


class Leaper:
    def __init__(self, plan: Plan, track: int, registers: Registers, first_slot: int) -> None:
        self.plan, self.registers, self.first_slot = plan, registers, first_slot
        self.ends = np.append(0.0, plan.steps.track_times(track))
        every = np.concatenate([latch.event.times for latch in plan.latches])
        self.dates = np.setdiff1d(every, self.ends)
        self.masks = np.sum(
            [np.isin(self.dates, latch.event.times) << k for k, latch in enumerate(plan.latches)], 0
        )
        self.firsts = np.searchsorted(self.dates, self.ends).tolist()
        self.places: list[tuple[int, int, int, int]] = []
        """The registers of each leap's start, its end and its deviations, and its own number."""
        self.filled: set[tuple[int, float]] = set()
        if plan.steps.kind == ProcessKind.LOCAL_VOLATILITY and not registers.variances:
            registers.variances = registers.new([0.0] * len(registers.spots))

    def saving_ends(self, dividends: Sequence[Block]) -> list[Block]:
        """Puts blocks round the dividends' that keep the prices before and after them."""
        paid = {time for block in dividends for time in block.times.tolist()}
        xs, before, after = self.registers.log_prices, [], []
        start = self.registers.new([0.0] * len(xs))
        for leap, time in enumerate(self.ends[1:].tolist()):
            kept = dict[int, Node]()
            if self.plan.steps.kind == ProcessKind.VARIANCE_AND_JUMPS:
                # Its bridge leaves out the jumps, each of which moves to the leap's nearer end.
                start = self._keep([register(Register.BRIDGE_START)], kept)
                end = self._keep([register(Register.BRIDGE_END)], kept)
            else:
                end = self._keep(xs, kept)
            self.places.append((start, end, self._deviations(leap, kept), leap))
            before.append(Block(np.array([time]), kept))
            start = end
            if time in paid:
                start = self.registers.blank(len(xs))
                after.append(Block(np.array([time]), dict(enumerate(xs, start))))
        return [*before, *dividends, *after]

    def _keep(self, nodes: Sequence[Node], updates: dict[int, Node]) -> int:
        """Gives the first of some new registers, which the `updates` then set to these nodes."""
        first = self.registers.blank(len(nodes))
        updates |= enumerate(nodes, first)
        return first

    def _deviations(self, leap: int, updates: dict[int, Node]) -> int:
        """Gives the first of the registers that hold each log price's deviation over a leap."""
        assets, kind = self.plan.problem.assets, self.plan.steps.kind
        if kind == ProcessKind.GAUSSIAN:
            totals = np.array([a.variance.totals(self.ends[leap : leap + 2]) for a in assets])
            return self.registers.new(np.sqrt(np.maximum(np.diff(totals)[:, 0], 0.0)).tolist())
        first = self.registers.variances or Register.BRIDGE_VARIANCE
        variances = [register(first + a) for a in range(len(assets))]
        if self.plan.steps.process.bends:
            pairs = zip(variances, self._level_variances[:, leap].tolist(), strict=True)
            variances = [(own + at_level) * 0.5 for own, at_level in pairs]
        return self._keep([apply(Op.SQRT, variance) for variance in variances], updates)

    @cached_property
    def _level_variances(self) -> Array:
        """Gives each leap's local variance at the latch's level; shape (assets, leaps).

        A path that reaches the level within a leap has a variance halfway from its start's to this.
        """
        lengths, levels = np.diff(self.ends), self.plan.latches[0].numbers[2:]
        middles, found = self.ends[1:] - lengths / 2, []
        for asset, x in zip(
            self.plan.problem.assets, np.clip(levels, -50, 50)[:, None], strict=True
        ):
            found.append(asset.variances(x, asset.shapes(x), middles)[:, 0] * lengths)
        return np.array(found)

    def on_ends(self, event: Event) -> Event | None:
        """Gives the event on the dates where paths land."""
        lands = np.isin(event.times, self.ends)
        return event if lands.all() else event.on(lands) if lands.any() else None

    def fills_before(self, event: Event) -> list[Block]:
        """Gives the blocks that bring a latch up to date, on each date that the event reads it."""
        blocks = []
        for bit, latch in enumerate(self.plan.latches):
            if latch.slot not in event.reads or latch.slot in event.updates:
                continue
            for row, time in enumerate(event.times.tolist()):
                if len(event.times) == 1 or latch.slot in event.on(slice(row, row + 1)).reads:
                    blocks.append(Block(np.array([time]), fills=self._fills(bit, latch, time)))
        return blocks

    def _fills(self, bit: int, latch: Latch, time: float) -> list[Fill]:
        """Lists the leaps up to a time that no fill at that time or sooner has covered."""
        since = max((when for k, when in self.filled if k == bit and when <= time), default=0.0)
        self.filled.add((bit, time))
        rarity = math.log(4 * (1 + len(self.dates)) * len(self.plan.problem.assets) / LEFT_OUT)
        flag, alive = (placed(slot, self.first_slot) for slot in (latch.slot, latch.alive))
        fills = []
        for leap in range(*np.searchsorted(self.ends, [since, time])):
            own, (start, end) = slice(*self.firsts[leap : leap + 2]), self.ends[leap : leap + 2]
            if (self.masks[own] >> bit & 1).any():
                numbers = np.append(rarity, (self.dates[own] - start) / (end - start))
                places, masks = self.places[leap], self.masks[own].tolist()
                fills.append(
                    Fill(flag, 1 << bit, latch.numbers, places, own.start, numbers, masks, alive)
                )
        return fills
