"""Bounds on what a program pays in all, by interval arithmetic over its dates.

Each bound holds for the paths that stay within a band, and the bands are ever wider and rarer to
leave. They give the size of the payments, the range of the price, and what rare paths can hide.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.payoff.compounding import compounding_slots, sampled_limits
from pathprice.pricing.payoff.expressions import TRUE, Node, Op
from pathprice.pricing.payoff.intervals import FLAG, Arithmetic, Interval, Intervals
from pathprice.pricing.payoff.program import Entry, Event, Program
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_DEPENDENT_OPERATIONS

RARITIES = 10.0 ** -np.append(np.arange(1.0, 12), 12 * 1.15 ** np.arange(16))
"""The chance that a path leaves each band."""
NOTHING = Interval(np.zeros(len(RARITIES)), np.zeros(len(RARITIES)))
LARGEST = 1e250


class Bands(NamedTuple):
    """Says where the prices stay, but for each of the RARITIES."""

    spots: Array
    low: Array
    high: Array
    """Both have the shape (assets, rarities)."""
    deviations: Array
    """Of each log price, up to the expiry."""
    ratio: Callable[[int, float, float], Interval]
    """Bounds an asset's price at the second time, over its price at the first."""


@dataclass(frozen=True, slots=True)
class PaymentBounds:
    low: Array
    high: Array
    """Of the payments' sum in today's money, within each band."""
    is_never_negative: bool
    """Whether no single payment is below 0."""
    amounts: Mapping[float, Interval] = field(default_factory=dict)
    """Of each date's payments, not discounted."""
    stops: Collection[float] = ()
    """The dates on which the contract can stop."""

    def on(self, time: float) -> PaymentBounds | None:
        """Gives the bounds on one date's payments, unless nothing can be paid then."""
        low, high, *_ = self.amounts.get(time, NOTHING)
        low, high = np.minimum.accumulate(low), np.maximum.accumulate(high)
        return PaymentBounds(low, high, self.is_never_negative) if high[-1] > low[-1] else None

    @property
    def size(self) -> float:
        """Gives the largest usual sum, or the first that is not 0."""
        sizes = np.maximum(-self.low, self.high)
        return float(sizes[(sizes > 0).argmax()])

    @property
    def price_range(self) -> tuple[float, float]:
        low, high = (_mean_over(ends, 1.0) for ends in (self.low, self.high))
        return low, high

    def hidden(self, probability: float) -> float:
        """Bounds how far the paths of any event of this probability can move the price."""
        return _mean_over(self.high - self.low, probability)


def _mean_over(ends: Array, probability: float) -> float:
    return float(probability * ends[0] + np.minimum(RARITIES[:-1], probability) @ np.diff(ends))


def payment_bounds(
    program: Program, bands: Bands, discounts: Callable[[Array], Array]
) -> PaymentBounds:
    """Gives the bounds, or refuses a program that can pay NaN or has no finite mean."""
    with np.errstate(all="ignore"):
        walk = _Walk(program, bands, discounts)
        for entry in program.timeline:
            walk.run(entry)
        walk.end(walk.paid, walk.is_running)
    low, high = np.minimum.accumulate(walk.ended.low), np.maximum.accumulate(walk.ended.high)
    shells = RARITIES[:-1] * np.diff(high - low)
    if shells[-1] > 1e-9 * (shells.sum() + abs(high[0]) + abs(low[0])) and shells[-1] > 1e-30:
        message = "its payments grow too quickly with the price to have a mean under this model"
        loc = next(event.loc for event in program.events[::-1] if event.payouts)
        raise refusal(loc, f"{message}; cap them, as `min(amount, cap)`")
    return PaymentBounds(low, high, walk.is_never_negative, walk.amounts, walk.stops)


class _Result(NamedTuple):
    """Holds the intervals that one run of an event gave, and what it had read."""

    row: tuple[float, ...]
    read: list[Interval]
    continues: Interval
    if_stopped: list[Interval]
    if_continued: list[Interval]
    """The amounts, and then the updates."""


class _Walk:
    def __init__(self, program: Program, bands: Bands, discounts: Callable[[Array], Array]) -> None:
        self.program, self.bands, self.arithmetic = program, bands, Arithmetic(bands.ratio)
        self.state = [Interval.exactly(value) for value in program.state]
        self.paid, self.is_running = NOTHING, np.ones(len(RARITIES), bool)
        self.is_never_negative = True
        self.amounts = dict[float, Interval]()
        self.stops = set[float]()
        self.ended = Interval(NOTHING.low + np.inf, NOTHING.high - np.inf)
        self.discounts = {
            event: [discounts(event.times + payout.lags).tolist() for payout in event.payouts]
            for event in program.events
        }
        slots = compounding_slots(program)
        self.limits = sampled_limits(program, slots, *bands[:4]) if slots else {}
        self.last: dict[Event, _Result] = {}
        self.steady: dict[Event, tuple[Intervals, list[Node]]] = {}

    def run(self, entry: Entry) -> None:
        event, result = entry.event, self._result(entry)
        if event.continues is not TRUE:
            stops = self.is_running & ~(result.continues.low > 0.5)
            self.end(self._with_payments(entry, result.if_stopped, stops), stops)
            self.stops.update([entry.time] * bool(stops.any()))
            self.is_running = self.is_running & ~(result.continues.high < 0.5)
            if not result.continues.is_finite:
                raise refusal(event.loc, f"a condition for `stop()` {_NO_NUMBER}")
        if event.payouts:
            self.paid = self._with_payments(entry, result.if_continued, self.is_running)
        for slot, new in zip(event.updates, result.if_continued[len(event.payouts) :], strict=True):
            if new is not self.state[slot]:
                limited = new.within(self.limits[slot]) if slot in self.limits else new
                self.state[slot] = (
                    self.state[slot] if limited.same_as(self.state[slot]) else limited
                )

    def end(self, paid: Interval, where: Mask) -> None:
        low = np.minimum(self.ended.low, np.where(where, paid.low, np.inf))
        self.ended = Interval(low, np.maximum(self.ended.high, np.where(where, paid.high, -np.inf)))

    def _with_payments(self, entry: Entry, amounts: list[Interval], where: Mask) -> Interval:
        low, high, event = self.paid.low, self.paid.high, entry.event
        for payout, amount, discounts in zip(
            event.payouts, amounts, self.discounts[event], strict=False
        ):
            least, most = np.where(where, amount.low, 0.0), np.where(where, amount.high, 0.0)
            self.is_never_negative &= bool(least.min() >= 0)
            before = self.amounts.get(entry.time, NOTHING)
            self.amounts[entry.time] = Interval(
                before.low + np.minimum(least, 0.0), before.high + np.maximum(most, 0.0)
            )
            low, high = low + least * discounts[entry.row], high + most * discounts[entry.row]
            if not (np.abs(low) + np.abs(high)).max() < LARGEST:
                raise refusal(event.loc, f"{payout.place}: this payment {_NO_NUMBER}")
        self.arithmetic.operations += len(event.payouts)
        return Interval(low, high)

    def _result(self, entry: Entry) -> _Result:
        """Runs an event, unless it reads just what it read last time."""
        event, last = entry.event, self.last.get(entry.event)
        row, read = event.rows[entry.row], [self.state[slot] for slot in event.reads]
        if last and last.row == row and all(a is b for a, b in zip(last.read, read, strict=True)):
            return last
        found, varying = self._steady(event)
        for node in event.nodes:
            if node.op is Op.STATE:
                found[node] = self.state[node.value]
            elif node.is_column:
                found[node] = Interval.exactly(node.value[entry.row])
            elif node.op is Op.PRICE:
                found[node] = found[node]._replace(fixing=(node.value, entry.time))
        self.arithmetic.extend(found, varying)
        amounts, rest = event.roots[1 : 1 + len(event.payouts)], event.roots[1:]
        if_stopped, if_continued = [], [found[node] for node in rest]
        if event.continues is not TRUE:
            if_stopped = self.arithmetic.given(event.continues, False, amounts, found)
            if_continued = self.arithmetic.given(event.continues, True, rest, found)
        if self.arithmetic.operations > MAX_DEPENDENT_OPERATIONS:
            raise refusal(
                event.loc,
                f"over all its dates the script takes over {MAX_DEPENDENT_OPERATIONS} operations "
                "that depend on the state or the date; use fewer dates or a smaller state",
            )
        result = _Result(row, read, found[event.continues], if_stopped, if_continued)
        if not any(interval.fixing for interval in (*read, *if_continued)):
            self.last[event] = result
        return result

    def _steady(self, event: Event) -> tuple[Intervals, list[Node]]:
        """Gives the intervals that are the same on all of an event's dates, and the other nodes."""
        if event not in self.steady:
            found: Intervals = {}
            for node in event.nodes:
                if node.op is Op.PRICE:
                    low = self.bands.low[node.value]
                    found[node] = Interval(low, self.bands.high[node.value], float(low[-1]))
                elif node.op is Op.CHOICE:
                    found[node] = FLAG
                elif node.number is not None:
                    found[node] = Interval.exactly(node.number)
                elif node.args and all(arg in found for arg in node.args):
                    self.arithmetic.extend(found, [node])
            self.steady[event] = found, [n for n in event.nodes if n.args and n not in found]
        return self.steady[event]


_NO_NUMBER = (
    "may be infinite or not a number on some paths; keep a divisor from 0 and the argument of "
    "`log` or `sqrt` from below it, as `max(x, 1e-9)` does, or cap what grows, as `min(x, cap)`"
)
