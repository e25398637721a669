"""Turns a plan's program into blocks: its payments add to VALUE, and its stops clear ALIVE."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.code import Register
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.methods.monte_carlo.assembly import assembled
from pathprice.pricing.methods.monte_carlo.blocks import Block, Registers, placed, register
from pathprice.pricing.methods.monte_carlo.growth import is_worth_compounding
from pathprice.pricing.methods.monte_carlo.leaps import Leaper
from pathprice.pricing.methods.monte_carlo.plan import Plan
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    apply,
    both,
    exp,
    greatest,
    known,
    least,
    log,
    total,
)
from pathprice.pricing.payoff.program import Event, Program
from pathprice.pricing.schema.methods import MonteCarlo

RUINED = 1e-30  # the share of a price that a dividend leaves at least
VALUE, ALIVE, CONTROL = map(register, (Register.VALUE, Register.ALIVE, Register.CONTROL))


class Effect(NamedTuple):
    """Holds what an event does when its choices are made in one way, in terms of registers."""

    worth: Node
    """What it pays, in today's money and in the plan's unit."""
    reported: Node
    """The same, unless the program has a question."""
    continues: Node
    updates: dict[int, Node]


Decide = Callable[[int, Event, Sequence[Effect]], list[Block]]
"""Gives the blocks of an event with choices, from its place in the program and its variants."""


class Lowering:
    may_compound = True

    def __init__(self, plan: Plan, settings: MonteCarlo) -> None:
        self.plan, self.settings, self.problem = plan, settings, plan.problem
        compounds = self.may_compound and is_worth_compounding(plan)
        self.registers = Registers(plan.problem.spots, plan.steps.process.v0, compounds=compounds)
        self.first_slot = self.registers.new(plan.program.state)
        self.registers.members = range(self.first_slot, self.first_slot + plan.members)
        self.can_stop = any(event.continues is not TRUE for event in plan.program.events)

    def simulation(
        self, tracks: Sequence[Sequence[Block]], inner: Sequence[Block] = ()
    ) -> Simulation:
        plan = self.plan
        return assembled(
            plan.steps, self.registers, tracks, self.settings, knots=plan.knots, inner=inner
        )

    def tracks(self, decide: Decide | None = None) -> list[list[Block]]:
        """Gives the blocks of the path that is priced, and of the coarser one if there is one."""
        plan, fine = self.plan, self.blocks(self.plan.program, decide, with_control=True)
        if len(plan.steps.rows) > 1 and plan.coarse:  # which starts from a state of its own
            first_values = dict(enumerate(map(known, plan.coarse.state), self.first_slot))
            return [fine, [Block(np.zeros(1), first_values), *self.blocks(plan.coarse, decide)]]
        if len(plan.steps.rows) > 1:
            return [fine, self.blocks(plan.program, decide, track=1)]
        last, bias = plan.steps.times[-1:], register(Register.BIAS)
        if plan.coarse:  # on the same path, so it pays into BIAS
            first = self.registers.new(plan.coarse.state)
            for event in plan.coarse.events:
                effect = self.effect(event, first)
                fine.append(
                    Block(event.times, effect.updates | {Register.BIAS: bias + effect.worth})
                )
            fine.append(Block(last, {Register.BIAS: VALUE - bias}))
        if plan.weight:
            (weight,) = self.registers.rewritten([plan.weight], self.first_slot)
            outputs = Register.VALUE, Register.CONTROL, Register.BIAS
            fine.append(Block(last, {number: register(number) * weight for number in outputs}))
        return [fine]

    def blocks(
        self, program: Program, decide: Decide | None, *, with_control: bool = False, track: int = 0
    ) -> list[Block]:
        blocks, control = self._dividends(), self.plan.control if with_control else None
        leaper = (
            Leaper(self.plan, track, self.registers, self.first_slot) if self.plan.latches else None
        )
        if leaper:
            blocks = leaper.saving_ends(blocks)
        shares = control.shares if control else None
        for index, whole in enumerate(program.events):
            event = leaper.on_ends(whole) if leaper else whole
            if event is None:
                continue
            blocks += leaper.fills_before(event) if leaper else []
            if shares is not None and event.continues is not TRUE:
                blocks.append(self._martingale(event.times, shares))
            blocks += self.event_blocks(index, event, decide)
        for event in self.plan.extras if with_control else ():
            blocks.append(Block(event.times, self.effect(event, self.first_slot).updates))
        if shares is not None:
            blocks.append(self._martingale(self.plan.steps.times[-1:], shares))
        return blocks

    def event_blocks(self, index: int, event: Event, decide: Decide | None) -> list[Block]:
        effects = [self.effect(variant, self.first_slot) for variant in event.variants]
        if decide and event.sides:
            return decide(index, event, effects)
        return [self.paying(event.times, effects[0])]

    def effect(self, event: Event, first_slot: int) -> Effect:
        plan, question = self.plan, self.plan.program.question
        amounts = [payout.amount for payout in event.payouts]
        discounts = [self.problem.discounts(event.times + payout.lags) for payout in event.payouts]
        worth = reported = total(
            a * (d / plan.counted_in) for a, d in zip(amounts, discounts, strict=True)
        )
        if question and question.kind == "payment":
            is_asked = 1.0 * (event.times == question.time)
            reported = apply(Op.CHOOSE, is_asked, total(amounts) * (1 / plan.counted_in), 0.0)
        elif question:
            reported = (1 - event.continues) * ((event.times <= question.time) / plan.counted_in)
        roots = worth, reported, event.continues, *event.updates.values()
        worth, reported, continues, *new = self.registers.rewritten(roots, first_slot)
        numbers = (placed(slot, first_slot) for slot in event.updates)
        return Effect(worth, reported, continues, dict(zip(numbers, new, strict=True)))

    def paying(self, times: Array, effect: Effect, key: int | None = None) -> Block:
        updates, stops = dict(effect.updates), effect.continues is not TRUE
        if effect.reported is not FALSE:
            updates[Register.VALUE] = VALUE + (
                both(ALIVE, effect.reported) if self.can_stop else effect.reported
            )
        if stops:
            updates[Register.ALIVE] = both(ALIVE, effect.continues)
        # A control or a weight that is read at the expiry needs every path to get there.
        return Block(
            times, updates, may_end=stops and not (self.plan.extras or self.plan.weight), key=key
        )

    def _martingale(self, times: Array, shares: Array) -> Block:
        """Gives the block that keeps a sum of prices over their forwards, until the path stops."""
        summed = FALSE
        for x, asset, share in zip(
            self.registers.log_prices, self.problem.assets, shares, strict=True
        ):
            scales = share / self.plan.counted_in * np.exp(-asset.carry.totals(times))
            summed = apply(Op.MULTIPLY_ADD, exp(x), scales, summed) if share else summed
        return Block(times, {Register.CONTROL: apply(Op.CHOOSE, ALIVE, summed, CONTROL)})

    def _dividends(self) -> list[Block]:
        blocks, dividends = [], self.problem.dividends
        for asset in range(len(self.registers.spots) if dividends else 0):
            if dividends and (due := dividends.amounts[:, asset] > 0).any():
                shares = dividends.amounts[due, asset] / self.registers.spots[asset]
                blocks.append(self.dividend(asset, dividends.times[due], known(shares)))
        return blocks

    def dividend(self, asset: int, times: Array, shares: Node) -> Block:
        """Gives the block that takes these shares of an asset's spot off its price."""
        x = self.registers.log_prices[asset]
        left = greatest(1 - exp(least(0.0 - x, 60.0)) * shares, RUINED)
        return Block(times, {x.value: x + log(left)})
