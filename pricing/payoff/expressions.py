"""Expressions: the graph of arithmetic that a contract does on one date.

A graph has no branches. Both sides of a condition are there, and CHOOSE picks one.
Equal expressions are one object, so a node can be compared and hashed by its identity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import reduce
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.numerics.arrays import Array


class Op(IntEnum):
    """Names an operation. The numbers below KNOWN are those of kernels/instructions.h."""

    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    MINIMUM = 4
    MAXIMUM = 5
    LESS = 6
    EQUAL = 7
    CHOOSE = 8
    EXP = 9
    LOG = 10
    SQRT = 11
    ABS = 12
    MULTIPLY_ADD = 13
    COPY = 14
    """In a script it marks a condition, one of whose branches stops the contract."""
    LOAD = 15
    SCALED_ADD = 16
    QUARTIC = 17
    RECORD = 18
    SAVE = 19
    RESTORE = 20
    TALLY = 21
    NORMAL_CDF = 22
    """No script has it."""
    HIGHEST_LINE = 23
    """No script has it. Its arguments are a floor, and then x, slope and height for three lines."""
    KNOWN = 24
    """A number, or a column with one number for each of an event's dates."""
    PRICE = 25
    STATE = 26
    CHOICE = 27


FUNCTIONS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.MINIMUM: np.minimum,
    Op.MAXIMUM: np.maximum,
    Op.LESS: lambda a, b: np.less(a, b) * 1.0,
    Op.EQUAL: lambda a, b: np.equal(a, b) * 1.0,
    Op.CHOOSE: lambda flag, yes, no: np.where(flag > 0.5, yes, no),
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
    Op.ABS: np.abs,
    Op.MULTIPLY_ADD: lambda a, b, c: a * b + c,
    Op.COPY: lambda a: a,
    Op.NORMAL_CDF: ndtr,
    Op.HIGHEST_LINE: lambda floor, *terms: reduce(
        np.maximum, (terms[k] * terms[k + 1] + terms[k + 2] for k in (0, 3, 6)), floor
    ),
}


class Node:
    """Holds one operation and its arguments. `value` is a known number, or a leaf's index."""

    __slots__ = ("__weakref__", "args", "is_flag", "op", "value")
    __array_ufunc__ = None

    def __init__(self, op: Op, args: tuple[Node, ...], value: Any, *, is_flag: bool) -> None:
        self.op, self.args, self.value = op, args, value
        self.is_flag = is_flag
        """It is always 0 or 1."""

    @property
    def is_column(self) -> bool:
        return self.op is Op.KNOWN and isinstance(self.value, np.ndarray)

    @property
    def number(self) -> float | None:
        """Gives its value if that is known, and the same on all dates."""
        return self.value if self.op is Op.KNOWN and not self.is_column else None

    def __add__(self, other: Operand) -> Node:
        return apply(Op.ADD, self, other)

    def __sub__(self, other: Operand) -> Node:
        return apply(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Operand) -> Node:
        return apply(Op.SUBTRACT, other, self)

    def __mul__(self, other: Operand) -> Node:
        return apply(Op.MULTIPLY, self, other)

    def __truediv__(self, other: Operand) -> Node:
        return apply(Op.DIVIDE, self, other)

    __radd__, __rmul__ = __add__, __mul__


Operand: TypeAlias = Node | float | Array
_NODES: WeakValueDictionary[Any, Node] = WeakValueDictionary()


def _node(key: Any, op: Op, args: tuple[Node, ...], value: Any, *, is_flag: bool) -> Node:
    return _NODES.get(key) or _NODES.setdefault(key, Node(op, args, value, is_flag=is_flag))


def known(value: Operand) -> Node:
    if isinstance(value, Node):
        return value
    if isinstance(value, np.ndarray) and value.ndim:
        column = value.astype(np.float64)
        if (column != column[0]).any():
            is_flag = bool(((column == 0) | (column == 1)).all())
            return _node(column.tobytes(), Op.KNOWN, (), column, is_flag=is_flag)
        value = column[0]
    number = float(value) + 0.0
    return _node(number.hex(), Op.KNOWN, (), number, is_flag=number in (0, 1))


def leaf(op: Op, index: int, *, is_flag: bool = False) -> Node:
    is_flag |= op is Op.CHOICE
    return _node((op, index, is_flag), op, (), index, is_flag=is_flag)


FALSE, TRUE = known(0.0), known(1.0)


def apply(op: Op, *operands: Operand) -> Node:
    """Gives the node of an operation, or something simpler that has the same value."""
    args = tuple(map(known, operands))
    if op in FUNCTIONS and all(arg.op is Op.KNOWN for arg in args):
        with np.errstate(all="ignore"):
            return known(FUNCTIONS[op](*(arg.value for arg in args)))
    if simpler := _simplified(op, *args):
        return simpler
    is_flag = op in (Op.LESS, Op.EQUAL) or (
        op is Op.SUBTRACT and args[0] is TRUE and args[1].is_flag
    )
    if op in (Op.CHOOSE, Op.MULTIPLY, Op.MINIMUM, Op.MAXIMUM, Op.COPY):
        is_flag = all(arg.is_flag for arg in args)
    return _node((op, *map(id, args)), op, args, None, is_flag=is_flag)


def _simplified(op: Op, *args: Node) -> Node | None:
    first, last = args[0], args[-1]
    if op is Op.CHOOSE:
        return _simplified_choice(*args)
    if op is Op.SUBTRACT and first is TRUE:
        return negated(last)
    neutral = {Op.ADD: FALSE, Op.SUBTRACT: FALSE, Op.MULTIPLY: TRUE, Op.DIVIDE: TRUE}.get(op)
    if last is neutral:
        return first
    if first is neutral and op in (Op.ADD, Op.MULTIPLY):
        return last
    if op is Op.MULTIPLY and FALSE in args and first.is_flag and last.is_flag:
        return FALSE
    if op in (Op.MINIMUM, Op.MAXIMUM) and first.is_flag and last.is_flag:
        deciding = FALSE if op is Op.MINIMUM else TRUE
        return deciding if deciding in args else None
    return None


def _simplified_choice(flag: Node, yes: Node, no: Node) -> Node | None:
    if flag.number is not None or yes is no:
        return no if flag is FALSE else yes
    if opposite := negated(flag):
        return choose(opposite, no, yes)
    if yes.op is Op.CHOOSE and yes.args[0] is flag:
        return choose(flag, yes.args[1], no)
    if no.op is Op.CHOOSE and no.args[0] is flag:
        return choose(flag, yes, no.args[2])
    if (yes, no) == (TRUE, FALSE):
        return flag
    return 1 - flag if (yes, no) == (FALSE, TRUE) else None


def negated(node: Node) -> Node | None:
    """Gives the flag that this node is the opposite of, if it is written so."""
    is_opposite = node.op is Op.SUBTRACT and node.args[0] is TRUE and node.args[1].is_flag
    return node.args[1] if is_opposite else None


def choose(flag: Operand, yes: Operand, no: Operand) -> Node:
    return apply(Op.CHOOSE, flag, yes, no)


def less(left: Operand, right: Operand) -> Node:
    return apply(Op.LESS, left, right)


def truth(node: Node) -> Node:
    """Gives 1 where the node is not 0, and else 0."""
    return node if node.is_flag else 1 - apply(Op.EQUAL, node, 0.0)


def both(first: Node, second: Operand) -> Node:
    return choose(first, second, 0.0)


def least(*operands: Operand) -> Node:
    return reduce(lambda a, b: apply(Op.MINIMUM, a, b), map(known, operands))


def greatest(*operands: Operand) -> Node:
    return reduce(lambda a, b: apply(Op.MAXIMUM, a, b), map(known, operands))


def highest_line(floor: Operand, lines: Sequence[tuple[Node, Operand, Operand]]) -> Node:
    """Gives the greatest of a floor and of each x·slope + height. Only the x may be unknown."""
    for first in range(0, len(lines), 3):
        three = (*lines[first : first + 3], lines[first], lines[first])[:3]
        floor = apply(Op.HIGHEST_LINE, floor, *(term for line in three for term in line))
    return known(floor)


def total(operands: Iterable[Operand]) -> Node:
    return reduce(Node.__add__, operands, FALSE)


def exp(operand: Operand) -> Node:
    return apply(Op.EXP, operand)


def log(operand: Operand) -> Node:
    return apply(Op.LOG, operand)


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Lists all the nodes that the roots need, each after its arguments."""
    done: dict[Node, None] = {}
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            done[node] = None
        elif node not in done:
            waiting += [(node, True), *((arg, False) for arg in node.args[::-1])]
    return list(done)


def substituted(roots: Sequence[Node], replacements: Mapping[Node, Operand]) -> list[Node]:
    """Gives the roots with some of their nodes replaced, and simplified again."""
    new = {old: known(replacement) for old, replacement in replacements.items()}
    for node in ordered(roots):
        if node not in new:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else apply(node.op, *args)
    return [new[root] for root in roots]


def evaluated(order: Iterable[Node], row: int, leaves: Mapping[Node, Any]) -> dict[Node, Any]:
    """Computes ordered nodes on the event's date number `row`. A leaf is a number or an array."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node.args:
                values[node] = FUNCTIONS[node.op](*(values[arg] for arg in node.args))
            elif node.op is Op.KNOWN:
                values[node] = node.value[row] if node.is_column else node.value
            else:
                values[node] = leaves[node]
    return values
