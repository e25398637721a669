"""Lowers a program for a sweep, which also wants each payment's mean and each dividend's effect."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pathprice.pricing.methods.monte_carlo.blocks import Block, register
from pathprice.pricing.methods.monte_carlo.lowering import ALIVE, Decide, Lowering
from pathprice.pricing.methods.monte_carlo.plan import Plan
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, both
from pathprice.pricing.payoff.program import Event
from pathprice.pricing.schema.methods import MonteCarlo


class SweepLowering(Lowering):
    """Its blocks also say what to add to the sums. Slot 0 holds the price."""

    may_compound = False

    def __init__(self, plan: Plan, settings: MonteCarlo) -> None:
        super().__init__(plan, settings)
        self.sums, self.extra_dividend = 1, self.registers.new([0.0])
        self.payments: list[tuple[Array, Array]] = []
        """The times at which each payout is made, and its slots."""
        self.dividends: list[tuple[int, Array, Array]] = []
        """Each asset that pays any, with their times and slots."""

    def first_of_slots(self, count: int) -> int:
        self.sums += count
        return self.sums - count

    def slots(self, count: int) -> Array:
        return self.first_of_slots(count) + np.arange(float(count))

    def event_blocks(self, index: int, event: Event, decide: Decide | None) -> list[Block]:
        (block,), tallies = super().event_blocks(index, event, None), []
        for payout in event.payouts:
            worth = self.effect(Event(event.times, payouts=[payout]), self.first_slot).worth
            tallies.append(
                (both(ALIVE, worth) if self.can_stop else worth, self.slots(len(event.times)))
            )
            self.payments.append((event.times + payout.lags, tallies[-1][1]))
        return [replace(block, tallies=tallies)]

    def dividend(self, asset: int, times: Array, shares: Node) -> Block:
        self.dividends.append((asset, times, slots := self.slots(len(times))))
        block = super().dividend(asset, times, shares + register(self.extra_dividend))
        return replace(block, inputs={self.extra_dividend: slots})
