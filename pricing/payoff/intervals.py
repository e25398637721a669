"""Interval arithmetic on expressions: what each node can be, given what its leaves can be.

It works on several cases at once. A node that can be NaN has NaN for its ends.
Call it under `np.errstate(all="ignore")`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import FALSE, TRUE, Node, Op, negated, ordered

DEEPEST_GUARD = 6  # conditions within conditions that may keep a branch finite


class Interval(NamedTuple):
    low: Array
    high: Array
    gap: float = 0.0
    """The least size that it can have without being 0. A count has the gap 1."""
    fixing: tuple[int, float] | None = None
    """The asset and the time, if it is that asset's price at that time."""

    @classmethod
    def exactly(cls, number: float) -> Interval:
        return cls(np.array([number]), np.array([number]), abs(number) or math.inf)

    @property
    def is_finite(self) -> bool:
        return math.isfinite((self.high - self.low).sum())

    def same_as(self, other: Interval) -> bool:
        ends_agree = (self.low == other.low).all() and (self.high == other.high).all()
        return bool(ends_agree) and self[2:] == other[2:]

    def within(self, limits: Interval) -> Interval:
        """Narrows it. A `gap` in the limits says that it is not 0."""
        low, high = np.maximum(self.low, limits.low), np.minimum(self.high, limits.high)
        if limits.gap and 0 < self.gap < math.inf:
            low, high = np.where(low == 0, self.gap, low), np.where(high == 0, -self.gap, high)
        return self._replace(low=low, high=high)


Intervals: TypeAlias = dict[Node, Interval]
Facts: TypeAlias = list[tuple[Node, Interval]]
FLAG = Interval(np.zeros(1), np.ones(1), 1.0)
_ANY = np.array([-np.inf]), np.array([np.inf])


class Arithmetic:
    def __init__(self, ratio: Callable[[int, float, float], Interval]) -> None:
        """`ratio` bounds an asset's price at the second time, over its price at the first."""
        self.ratio, self.operations = ratio, 0

    def extend(self, found: Intervals, order: Iterable[Node], depth: int = 0) -> Intervals:
        """Adds the intervals of the ordered nodes. Those of their leaves must be there."""
        for node in order:
            found[node] = self._computed(node, found, depth)
        return found

    def given(
        self, flag: Node, outcome: bool, roots: Iterable[Node], found: Intervals, depth: int = 0
    ) -> list[Interval]:
        """Gives the roots' intervals on the paths where a flag has an outcome."""
        roots, facts = list(roots), _facts(flag, outcome, found)
        limits: dict[Node, list[Interval]] = {}
        for node, interval in facts:
            limits.setdefault(node, []).append(interval)
        narrowed, changed = dict(found), set[Node]()
        for node in ordered(roots):
            if not changed.isdisjoint(node.args):
                narrowed[node] = self._computed(node, narrowed, depth + 1)
                changed.add(node)
            for interval in limits.get(node, ()):
                narrowed[node] = narrowed[node].within(interval)
                changed.add(node)
        self.operations += len(found) // 50
        return [narrowed[root] for root in roots]

    def _computed(self, node: Node, found: Intervals, depth: int) -> Interval:
        self.operations += 1
        args = [found[arg] for arg in node.args]
        if node.op is Op.CHOOSE:
            flag, yes, no = args
            result = _chosen(flag, yes, no)
            if depth < DEEPEST_GUARD and not result.is_finite and flag.is_finite:
                yes, no = (
                    side
                    if side.is_finite
                    else self.given(node.args[0], taken, [arg], found, depth)[0]
                    for side, taken, arg in zip(
                        (yes, no), (True, False), node.args[1:], strict=True
                    )
                )
                result = _chosen(flag, yes, no)
            return result
        if node.op is Op.MULTIPLY and node.args[0] is node.args[1]:
            size = _size(args[0])
            return Interval(size.low**2, size.high**2, size.gap * size.gap)
        result = _RULES[node.op](*args)
        later, earlier = args[0].fixing, args[-1].fixing
        if node.op is Op.DIVIDE and later and earlier and later[0] == earlier[0]:
            return result.within(self.ratio(later[0], earlier[1], later[1]))
        return result._replace(gap=1.0) if node.is_flag else result


def _facts(flag: Node, outcome: bool, found: Mapping[Node, Interval]) -> Facts:
    """Lists limits on nodes that follow from a flag's outcome."""
    facts: Facts = []
    waiting, seen = [(flag, outcome)], set()
    while waiting:
        flag, outcome = waiting.pop()
        if flag in seen:
            continue
        seen.add(flag)
        facts.append((flag, Interval.exactly(float(outcome))._replace(gap=0.0)))
        if opposite := negated(flag):
            waiting.append((opposite, not outcome))
        elif flag.op in (Op.COPY, Op.MINIMUM if outcome else Op.MAXIMUM):
            waiting += [(arg, outcome) for arg in flag.args]
        elif flag.op is Op.CHOOSE:
            condition, yes, no = flag.args
            ruled_out = FALSE if outcome else TRUE
            if ruled_out in (yes, no):
                waiting += [(condition, no is ruled_out), (yes if no is ruled_out else no, outcome)]
        elif flag.op is Op.LESS:
            small, large = flag.args if outcome else flag.args[::-1]
            excludes_0 = float(outcome and FALSE in flag.args)
            facts += [
                (small, Interval(_ANY[0], found[large].high, excludes_0)),
                (large, Interval(found[small].low, _ANY[1], excludes_0)),
                (large - small, Interval(np.zeros(1), _ANY[1])),
                (small - large, Interval(_ANY[0], np.zeros(1))),
            ]
        elif flag.op is Op.EQUAL and (outcome or FALSE in flag.args):
            for one, other in (flag.args, flag.args[::-1]):
                facts.append(
                    (one, Interval(*found[other][:2]) if outcome else Interval(*_ANY, 1.0))
                )
    return [(node, limits) for node, limits in facts if node.op is not Op.KNOWN]


def _chosen(flag: Interval, yes: Interval, no: Interval) -> Interval:
    always, never = flag.low > 0.5, flag.high < 0.5
    if always.all() or never.all():
        return yes if always.all() else no
    poison = 0 * (flag.low + flag.high)
    low = np.where(always, yes.low, np.where(never, no.low, np.minimum(yes.low, no.low)))
    high = np.where(always, yes.high, np.where(never, no.high, np.maximum(yes.high, no.high)))
    return Interval(low + poison, high + poison, min(yes.gap, no.gap))


def _sum(a: Interval, b: Interval) -> Interval:
    gap = min(a.gap, b.gap)
    if gap and min(a.low[-1], b.low[-1]) < 0:
        gap = 0.0
    return Interval(a.low + b.low, a.high + b.high, gap)


def _product(a: Interval, b: Interval) -> Interval:
    low, high = _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    return Interval(low, high, a.gap * b.gap if a.gap and b.gap else 0.0)


def _quotient(a: Interval, b: Interval) -> Interval:
    low, high = _hull(a.low / b.low, a.low / b.high, a.high / b.low, a.high / b.high)
    if b.low.min() > 0:
        return Interval(low, high, a.gap / b.high.max() if b.high.max() < math.inf else 0.0)
    spans_0 = (b.low < 0) & (b.high >= 0)
    endless = np.where((a.low <= 0) & (a.high >= 0), np.nan, np.inf)
    return Interval(np.where(spans_0, -endless, low), np.where(spans_0, endless, high))


def _hull(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    low = np.minimum(np.minimum(a, b), np.minimum(c, d))
    return low, np.maximum(np.maximum(a, b), np.maximum(c, d))


def _size(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high), a.gap)


def _compared(a: Interval, b: Interval, always: Array, sometimes: Array) -> Interval:
    poison = np.where(
        np.isnan(a.low) | np.isnan(b.low) | np.isnan(a.high) | np.isnan(b.high), np.nan, 0.0
    )
    return Interval(always + poison, sometimes + poison)


def _rising(function: Callable[..., Array], *args: Interval) -> Interval:
    return Interval(function(*(a.low for a in args)), function(*(a.high for a in args)))


_RULES: dict[Op, Callable[..., Interval]] = {
    Op.ADD: _sum,
    Op.SUBTRACT: lambda a, b: Interval(a.low - b.high, a.high - b.low),
    Op.MULTIPLY: _product,
    Op.DIVIDE: _quotient,
    Op.MINIMUM: lambda a, b: _rising(np.minimum, a, b)._replace(gap=min(a.gap, b.gap)),
    Op.MAXIMUM: lambda a, b: _rising(np.maximum, a, b)._replace(gap=min(a.gap, b.gap)),
    Op.LESS: lambda a, b: _compared(a, b, a.high < b.low, a.low < b.high),
    Op.EQUAL: lambda a, b: _compared(
        a, b, (a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high)
    ),
    Op.EXP: lambda a: _rising(np.exp, a),
    Op.LOG: lambda a: _rising(np.log, a),
    Op.SQRT: lambda a: _rising(np.sqrt, a),
    Op.ABS: _size,
    Op.COPY: lambda a: a,
}
