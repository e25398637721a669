"""A program: the one description of a dated contract, whether built in or scripted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, product
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.payoff.expressions import (
    TRUE,
    Node,
    Op,
    Operand,
    evaluated,
    leaf,
    ordered,
    substituted,
)
from pathprice.pricing.schema.errors import Location

HOLDER, ISSUER = 1, -1
"""The sides of a choice. The holder wants the largest value, and the issuer the least."""


def price(asset: int = 0) -> Node:
    return leaf(Op.PRICE, asset)


def state(slot: int) -> Node:
    return leaf(Op.STATE, slot)


class Payout(NamedTuple):
    amount: Node
    lags: Array | float = 0.0
    """The years from each of the event's dates to the payment."""
    place: str = ""
    """Where the script says so, for a refusal."""


class Step(NamedTuple):
    """Holds what one run of an event did."""

    amounts: list[float]
    state: tuple[float, ...]
    continues: bool


@dataclass(frozen=True, eq=False)
class Event:
    """Describes what a contract does on each date of one schedule.

    All its nodes read the state as it was before the event.
    """

    times: Array
    updates: Mapping[int, Node] = field(default_factory=dict)
    """The new state, by slot."""
    payouts: Sequence[Payout] = ()
    continues: Node = TRUE
    """It is 0 where the contract stops."""
    sides: tuple[int, ...] = ()
    """Who makes each of its choices, in the order in which they are made."""
    loc: Location = ("instrument",)

    @cached_property
    def roots(self) -> tuple[Node, ...]:
        return self.continues, *(payout.amount for payout in self.payouts), *self.updates.values()

    @cached_property
    def nodes(self) -> list[Node]:
        return ordered(self.roots)

    @cached_property
    def reads(self) -> frozenset[int]:
        return frozenset(node.value for node in self.nodes if node.op is Op.STATE)

    @cached_property
    def rows(self) -> list[tuple[float, ...]]:
        """Gives the columns' numbers on each date. Dates with equal rows do the same."""
        columns = [node.value.tolist() for node in self.nodes if node.is_column]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self.times)

    @cached_property
    def only_stops_by_choice(self) -> bool:
        """Tells whether one branch stops the contract, wherever a choice makes any difference."""
        changed: set[Node] = set()
        for node in self.nodes:
            if node.op is Op.CHOICE or (node.op is not Op.COPY and changed.intersection(node.args)):
                changed.add(node)
        return changed.isdisjoint(self.roots)

    def lag(self, payout: int, row: int) -> float:
        lags = self.payouts[payout].lags
        return float(lags[row]) if isinstance(lags, np.ndarray) else lags

    def with_nodes(self, replacements: Mapping[Node, Operand]) -> Event:
        continues, *rest = substituted(self.roots, replacements)
        payouts = [p._replace(amount=new) for p, new in zip(self.payouts, rest, strict=False)]
        updates = dict(zip(self.updates, rest[len(payouts) :], strict=True))
        return replace(self, updates=updates, payouts=payouts, continues=continues)

    def on(self, rows: Mask | slice) -> Event:
        """Gives the event on some of its dates only."""
        event = self.with_nodes({node: node.value[rows] for node in self.nodes if node.is_column})
        payouts = [
            payout._replace(lags=np.broadcast_to(payout.lags, self.times.shape)[rows])
            for payout in event.payouts
        ]
        return replace(event, times=self.times[rows], payouts=payouts)

    @cached_property
    def variants(self) -> list[Event]:
        """Gives the event for each way to make its choices. The last choice changes fastest."""
        choices = [leaf(Op.CHOICE, k) for k in range(len(self.sides))]
        if not choices:
            return [self]
        return [
            replace(self.with_nodes(dict(zip(choices, made, strict=True))), sides=())
            for made in product((0.0, 1.0), repeat=len(choices))
        ]

    def run(self, row: int, before: Sequence[float], prices: Sequence[float]) -> Step:
        """Runs an event that has no choices, on known prices."""
        leaves = {
            node: (prices if node.op is Op.PRICE else before)[node.value]
            for node in self.nodes
            if node.op in (Op.PRICE, Op.STATE)
        }
        values, after = evaluated(self.nodes, row, leaves), list(before)
        for slot, node in self.updates.items():
            after[slot] = float(values[node])
        amounts = [float(values[payout.amount]) for payout in self.payouts]
        return Step(amounts, tuple(after), bool(values[self.continues]))


class Entry(NamedTuple):
    """Names one run of an event."""

    time: float
    event: Event
    row: int


class Question(NamedTuple):
    """Asks for a figure other than the price: a mean payment, or the chance of having stopped."""

    kind: Literal["payment", "stopped"]
    time: float


@dataclass(frozen=True, eq=False)
class Program:
    events: Sequence[Event]
    """Those of one time run in this order."""
    state: tuple[float, ...] = ()
    sees_today: bool = False
    """An event of today has read the spots, so the program does not hold for other spots."""
    question: Question | None = None
    """With one, the choices are still made for the payments' value."""
    product: ClassVar[str] = "script"

    @cached_property
    def times(self) -> Array:
        return np.unique(np.concatenate([np.empty(0), *(event.times for event in self.events)]))

    @property
    def expiry(self) -> float:
        return float(self.times.max(initial=0.0))

    @property
    def has_choices(self) -> bool:
        return any(event.sides for event in self.events)

    @cached_property
    def timeline(self) -> list[Entry]:
        entries = [
            Entry(time, event, row)
            for event in self.events
            for row, time in enumerate(event.times.tolist())
        ]
        return sorted(entries, key=lambda entry: entry.time)

    def until(self, time: float) -> Program:
        """Gives the program without its later dates."""
        begun = [event for event in self.events if event.times[0] <= time]
        return replace(
            self, events=[e if e.times[-1] <= time else e.on(e.times <= time) for e in begun]
        )

    def by_date(self) -> Iterator[list[Entry]]:
        return (list(entries) for _, entries in groupby(self.timeline, lambda entry: entry.time))

    @cached_property
    def live_after(self) -> dict[Entry, frozenset[int]]:
        """Gives the slots of the state that can still change a payment after each entry."""
        live: frozenset[int] = frozenset()
        after, before = {}, {}
        for entry in reversed(self.timeline):
            after[entry], key = live, (entry.event, live)
            if key not in before:
                before[key] = _live_before(entry.event, live)
            live = before[key]
        return after


def _live_before(event: Event, live: frozenset[int]) -> frozenset[int]:
    needed = [event.continues, *(payout.amount for payout in event.payouts)]
    needed += [node for slot, node in event.updates.items() if slot in live]
    read = {node.value for node in ordered(needed) if node.op is Op.STATE}
    return live.difference(event.updates) | read


def best_variant(values: Array, sides: Sequence[int], noise: float = 0.0) -> NDArray[np.intp]:
    """Gives the variant that the sides choose, from the variants' values along the first axis.

    A choice is made only if it gains more than `noise`.
    """
    best = np.broadcast_to(
        np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)), values.shape
    )
    for side in reversed(sides):
        taken = side * (values[1::2] - values[::2]) > noise
        values, best = (np.where(taken, some[1::2], some[::2]) for some in (values, best))
    return np.asarray(best[0])
