"""Blocks: a program's events as the interpreter's registers see them.

A path carries x, the log of each price over its spot. One pass rewrites an event in terms of x,
so that a comparison with a level, or the log of a price, takes no exponential.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.code import Register
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, Op, apply, exp, known, leaf, less, ordered

NEVER_REACHED = 1e6  # in log price, further than any path goes


class Fill(NamedTuple):
    """Asks for one latch's dates to be filled in, over one leap. See kernels/leaps.h."""

    flag: int
    bit: int
    latch_numbers: Array
    places: tuple[int, int, int, int]
    """The registers of the leap's start, its end and its deviations, and its own number."""
    first: int
    leap_numbers: Array
    masks: Sequence[int]
    alive: int


class Nest(NamedTuple):
    """Asks for inner paths, which go on after the block that has this `key`."""

    key: int
    paths: int
    beta: float


@dataclass(frozen=True, eq=False)
class Block:
    """Holds what a path does on each of some times. Its STATE leaves are registers."""

    times: Array
    updates: Mapping[int, Node] = field(default_factory=dict)
    records: Sequence[Node] = ()
    may_end: bool = False
    """The paths end after it if none is alive."""
    fills: Sequence[Fill] = ()
    nest: Nest | None = None
    key: int | None = None
    tallies: Sequence[tuple[Node, Array]] = ()
    """What a sweep adds to its sums, each with its slot on each date."""
    inputs: Mapping[int, Array] = field(default_factory=dict)
    """Registers that are always 0. A sweep adds the derivative by each to these slots."""


def register(number: int) -> Node:
    return leaf(Op.STATE, number, is_flag=number == Register.ALIVE)


def slot_of(name: Register) -> int:
    """Gives the slot by which a built-in program reads or sets one of the first registers."""
    return -1 - name


class Registers:
    """Numbers the registers that last from date to date, and holds their first values."""

    def __init__(self, spots: Array, v0: float, *, compounds: bool = False) -> None:
        self.spots, self.first_values = spots.tolist(), [0.0] * (Register.LOG_PRICES + len(spots))
        self.first_values[Register.ALIVE], self.first_values[Register.VARIANCE] = 1.0, v0
        self.first_values[Register.GROWTH], self.compounds = 1.0, compounds
        self.unset: list[int] = []
        """Those that are always written before they are read, and so need no first value."""
        self.variances = 0
        """The first of those in which a step leaves each asset's local variance; 0 if none."""
        self.members = range(0)
        """Those that hold the value of each trade, if several share the paths."""

    def new(self, values: Sequence[float]) -> int:
        """Adds registers with these first values, and gives the number of the first."""
        self.first_values += values
        return len(self.first_values) - len(values)

    def blank(self, count: int) -> int:
        """Adds registers that need no first values, and gives the number of the first."""
        first = self.new([0.0] * count)
        self.unset += range(first, first + count)
        return first

    @property
    def log_prices(self) -> list[Node]:
        return [register(Register.LOG_PRICES + asset) for asset in range(len(self.spots))]

    def rewritten(self, roots: Sequence[Node], first_slot: int) -> list[Node]:
        """Gives a program's nodes in terms of registers. Its state begins at `first_slot`."""
        new: dict[Node, Node] = {}
        # A positive node's log, as a node and a known part.
        logs: dict[Node, tuple[Node, Node]] = {}
        for node in ordered(roots):
            if node.op is Op.PRICE:
                x, spot = register(Register.LOG_PRICES + node.value), self.spots[node.value]
                growth = register(Register.GROWTH) if self.compounds else exp(x)
                new[node], logs[node] = growth * spot, (x, known(math.log(spot)))
            elif node.op is Op.STATE:
                new[node] = register(placed(node.value, first_slot))
            elif node.args:
                new[node] = _from_logs(node, logs) or _fused(node.op, *(new[a] for a in node.args))
                if own := _logarithm(node, new, logs):
                    logs[node] = own
            else:
                new[node] = node
        return [new[root] for root in roots]


def placed(slot: int, first_slot: int) -> int:
    return first_slot + slot if slot >= 0 else -1 - slot


def _known_log(node: Node) -> Node:
    if node.number and 0 < node.number < math.inf:
        return known(math.log(node.number))
    with np.errstate(divide="ignore"):
        return known(np.clip(np.log(np.maximum(node.value, 0.0)), -NEVER_REACHED, NEVER_REACHED))


def _logarithm(
    node: Node, new: Mapping[Node, Node], logs: Mapping[Node, tuple[Node, Node]]
) -> tuple[Node, Node] | None:
    if node.op is Op.EXP:
        return new[node.args[0]], known(0.0)
    if node.op not in (Op.MULTIPLY, Op.DIVIDE, Op.MINIMUM, Op.MAXIMUM):
        return None
    is_product = node.op in (Op.MULTIPLY, Op.DIVIDE)
    parts = [
        (known(0.0), _known_log(arg))
        if is_product and arg.op is Op.KNOWN and np.all(arg.value > 0)
        else logs.get(arg)
        for arg in node.args
    ]
    if not (parts[0] and parts[1]):
        return None
    (x, shift), (y, other) = parts[0], parts[1]
    if not is_product:
        return apply(node.op, x, y + (other - shift)), shift
    return (x + y, shift + other) if node.op is Op.MULTIPLY else (x - y, shift - other)


def _from_logs(node: Node, logs: Mapping[Node, tuple[Node, Node]]) -> Node | None:
    first, last = node.args[0], node.args[-1]
    if node.op is Op.LOG and first in logs:
        return logs[first][0] + logs[first][1]
    if node.op is Op.LESS and first in logs and last.op is Op.KNOWN:
        return less(logs[first][0], _known_log(last) - logs[first][1])
    if node.op is Op.LESS and last in logs and first.op is Op.KNOWN:
        return less(_known_log(first) - logs[last][1], logs[last][0])
    return None


def _is_a_growth(node: Node) -> bool:
    return node.op is Op.EXP or node is register(Register.GROWTH)


def _fused(op: Op, *args: Node) -> Node:
    """Joins an operation with the scaling of a price.

    Nothing else is reordered, so arithmetic on counts and terms rounds as the script wrote it.
    """
    if op is Op.COPY:
        return args[0]
    if op in (Op.MULTIPLY, Op.DIVIDE, Op.ADD):
        for one, other in (args, args[::-1])[: 1 if op is Op.DIVIDE else 2]:
            if one.op is Op.MULTIPLY and _is_a_growth(one.args[0]) and one.args[1].op is Op.KNOWN:
                growth, scale = one.args
                if op is Op.ADD:
                    return apply(Op.MULTIPLY_ADD, growth, scale, other)
                if other.op is Op.KNOWN and (scaled := apply(op, scale, other)).number != 1:
                    return growth * scaled
                if other.op is Op.KNOWN:
                    return growth
    return apply(op, *args)
