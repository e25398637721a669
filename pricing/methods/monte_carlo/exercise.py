"""The blocks of an event with stopping choices: to record paths, to follow a rule, and for a dual.

Whichever choices are made, a path that goes on does the same. So the rule needs one number, the
value of going on, and then both sides choose as if that were exact.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.code import FEATURES, Register
from pathprice.pricing.methods.monte_carlo.blocks import Block, Nest, register
from pathprice.pricing.methods.monte_carlo.features import features_of
from pathprice.pricing.methods.monte_carlo.instructions import tabled
from pathprice.pricing.methods.monte_carlo.lowering import ALIVE, VALUE, Effect, Lowering
from pathprice.pricing.methods.monte_carlo.regression import Fit, Seen
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    apply,
    both,
    choose,
    greatest,
    known,
    least,
    less,
    substituted,
)
from pathprice.pricing.payoff.program import HOLDER, ISSUER, Event

NO_WAY = -1e30
Rule = Mapping[int, Sequence[Fit]]
"""For each event with choices, by its place in the program: a fit for each of its dates."""


class Recorded(NamedTuple):
    """Says where the paths' records of one event are."""

    sides: tuple[int, ...]
    repeats: list[int]
    first: int
    width: int
    """The records of each date."""

    def on(self, row: int, records: Array) -> Seen:
        own, variants = records[self.first + row * self.width :][: self.width], 2 ** len(self.sides)
        return Seen(own[0], own[1], *np.split(own[2:], [variants, 2 * variants]))


class Exercise:
    def __init__(self, lowering: Lowering) -> None:
        self.lowering, self.plan = lowering, lowering.plan
        self.recorded: dict[int, Recorded] = {}
        self.records = 1  # the first is what a path earns in all

    def recording_blocks(self) -> list[Block]:
        """Gives the blocks of paths that never stop by choice, and record what the fit needs."""
        blocks = self.lowering.blocks(self.plan.program, self._recording)
        blocks = [Block(b.times, b.updates, b.records) for b in blocks]  # none may end early
        return [
            *blocks,
            Block(self.plan.steps.times[-1:], records=[tabled(Op.RECORD, (VALUE,), np.zeros(1))]),
        ]

    def following(self, rule: Rule) -> list[list[Block]]:
        """Gives each track's blocks under a rule."""

        def decide(index: int, event: Event, effects: Sequence[Effect]) -> list[Block]:
            held = self._held(event, effects, rule[index])
            return [
                self.lowering.paying(event.times, _decided(effects, event.sides, held)[0], index)
            ]

        return self.lowering.tracks(decide)

    def dual(self, rule: Rule, inner: int, beta: float) -> list[Block]:
        """Gives the blocks that find how much more each side could gain, knowing the whole path.

        That is Andersen and Broadie's (2004) gap. The holder's ends in VALUE, and the issuer's in
        CONTROL. Each side's is found with the other side following the rule.
        """
        registers, program = self.lowering.registers, self.plan.program
        sides = sorted({side for event in program.events for side in event.sides})
        # For each side: its gap so far, its regret, whether it can still go on, and its best stop.
        own = {side: registers.new([0.0, 0.0, 1.0, 0.0, 0.0]) for side in sides}
        saved = registers.new([0.0] * 4)

        def decide(index: int, event: Event, effects: Sequence[Effect]) -> list[Block]:
            decided, taken = _decided(effects, event.sides, self._held(event, effects, rule[index]))
            going = _going_on(effects)
            before = dict(enumerate((decided.worth, decided.continues, going.worth, ALIVE), saved))
            before |= going.updates | {Register.ALIVE: both(ALIVE, going.continues)}
            worth, continues, paid, was_alive = map(register, range(saved, saved + 4))
            held, after = register(Register.HELD), {}
            earned = worth + choose(less(0.5, continues), held, 0.0)
            for side, first in own.items():
                before[first + 3], before[first + 4] = self._options(
                    effects, event.sides, taken, side
                )
                gap, regret, is_free, best_stop, can_go = map(register, range(first, first + 5))
                counts = less(0.5, was_alive * is_free)
                after[first] = greatest(
                    gap, choose(counts, regret + best_stop - earned * side, 0.0)
                )
                after[first + 1] = regret + both(counts, (paid + held - earned) * side)
                after[first + 2] = choose(counts, can_go, is_free)
            return [
                Block(event.times, before),
                Block(event.times, after, nest=Nest(index, inner, beta)),
            ]

        blocks = self.lowering.blocks(program, decide, with_control=True)
        blocks = [Block(b.times, b.updates, nest=b.nest) for b in blocks]  # none may end early
        gaps = dict.fromkeys((HOLDER, ISSUER), FALSE)
        for side, first in own.items():
            gap, regret, is_free = map(register, range(first, first + 3))
            gaps[side] = greatest(gap, choose(less(0.5, is_free), regret, 0.0))
        last: dict[int, Node] = {Register.VALUE: gaps[HOLDER], Register.CONTROL: gaps[ISSUER]}
        return [*blocks, Block(self.plan.steps.times[-1:], last)]

    def _features(self, event: Event, effects: Sequence[Effect]) -> tuple[list[Node], list[int]]:
        """Gives the features as they are once the path goes on, and last what stopping pays."""
        features, repeats = features_of(self.plan.problem, self.plan.program, event)
        features = self.lowering.registers.rewritten(features, self.lowering.first_slot)
        going = {register(number): node for number, node in _going_on(effects).updates.items()}
        return [*substituted(features, going), effects[-1].worth - effects[0].worth], repeats

    def _recording(self, index: int, event: Event, effects: Sequence[Effect]) -> list[Block]:
        features, repeats = self._features(event, effects)
        nodes = [*(e.worth for e in effects), *(e.continues for e in effects), *features]
        nodes = [ALIVE, VALUE, *(both(ALIVE, node) for node in nodes)]
        firsts = self.records + len(nodes) * np.arange(float(len(event.times)))
        self.recorded[index] = Recorded(event.sides, repeats, self.records, len(nodes))
        self.records += len(nodes) * len(event.times)
        records = [tabled(Op.RECORD, (node,), firsts + k) for k, node in enumerate(nodes)]
        return [
            Block(
                event.times, self.lowering.paying(event.times, _going_on(effects)).updates, records
            )
        ]

    def _held(self, event: Event, effects: Sequence[Effect], fits: Sequence[Fit]) -> Node:
        """Gives the rule's value of going on."""
        features, _ = self._features(event, effects)
        quartics, slopes, lows, highs = (np.array(column) for column in zip(*fits, strict=True))
        held = tabled(Op.QUARTIC, tuple(features[:FEATURES]), quartics)
        for feature, slope in zip(features[FEATURES:], slopes.T, strict=True):
            held = apply(Op.MULTIPLY_ADD, feature, slope, held)
        return least(greatest(held, lows), highs)

    def _options(
        self, effects: Sequence[Effect], sides: Sequence[int], taken: list[list[Node]], side: int
    ) -> tuple[Node, Node]:
        """Gives the most that one side can get by stopping now, and whether it can go on."""
        going = _going_on(effects)
        stops, goes = [], [effect.continues for effect in effects]
        for effect in effects:
            # If nothing is ever taken from the holder, to stop for no gain bounds nothing.
            is_futile = FALSE
            if side == HOLDER and self.plan.is_never_negative and ISSUER not in sides:
                is_futile = both(going.continues, 1 - less(going.worth, effect.worth))
            stop = choose(is_futile, NO_WAY, effect.worth * side)
            stops.append(choose(effect.continues, NO_WAY, stop))
        for chooser, flags in zip(reversed(sides), taken, strict=True):
            stops, goes = (
                [
                    greatest(no, yes) if chooser == side else choose(flag, yes, no)
                    for flag, no, yes in zip(flags, some[::2], some[1::2], strict=True)
                ]
                for some in (stops, goes)
            )
        return stops[0], goes[0]


def _merged(flag: Node, yes: Effect, no: Effect, updates: dict[int, Node]) -> Effect:
    worth, reported, continues = (choose(flag, a, b) for a, b in zip(yes[:3], no[:3], strict=True))
    return Effect(worth, reported, continues, updates)


def _going_on(effects: Sequence[Effect]) -> Effect:
    """Gives what the event does if no side stops the contract."""
    going = effects[-1]
    for effect in reversed(effects[:-1]):
        flag = TRUE if going.continues is FALSE else effect.continues
        updates = {k: choose(flag, node, going.updates[k]) for k, node in effect.updates.items()}
        going = _merged(flag, effect, going, updates)
    return going._replace(reported=going.worth)


def _decided(
    effects: Sequence[Effect], sides: Sequence[int], held: Node
) -> tuple[Effect, list[list[Node]]]:
    """Gives what the event does under the rule, and where each choice is made, from the last."""
    updates, left, taken = _going_on(effects).updates, list(effects), []
    for side in reversed(sides):
        values = [effect.worth + choose(effect.continues, held, known(0.0)) for effect in left]
        pairs = zip(values[::2], values[1::2], strict=True)
        taken.append([less(no, yes) if side == HOLDER else less(yes, no) for no, yes in pairs])
        triples = zip(taken[-1], left[1::2], left[::2], strict=True)
        left = [_merged(flag, yes, no, updates) for flag, yes, no in triples]
    return left[0], taken
