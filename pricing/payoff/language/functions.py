"""The language's operators and functions, on numbers and on vectors."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.payoff.expressions import (
    TRUE,
    Node,
    Op,
    apply,
    choose,
    exp,
    greatest,
    known,
    least,
    less,
    log,
    total,
    truth,
)

Value: TypeAlias = Node | tuple[Node, ...]
"""A number or a vector."""

LARGEST_WHOLE_POWER = 1024


class LengthError(Exception):
    """Two vectors that go element by element have different lengths."""


def entries(value: Value) -> tuple[Node, ...]:
    return value if isinstance(value, tuple) else (value,)


def each(function: Callable[..., Node], *values: Value) -> Value:
    """Applies a function element by element. A number goes with every element."""
    lengths = sorted({len(value) for value in values if isinstance(value, tuple)})
    if not lengths:
        return function(*values)
    if len(lengths) > 1:
        raise LengthError(
            f"a vector of {lengths[0]} entries meets one of {lengths[1]}; give them one length"
        )
    columns = [value if isinstance(value, tuple) else (value,) * lengths[0] for value in values]
    return tuple(map(function, *columns))


def power(base: Node, exponent: Node) -> Node:
    if base.op is Op.KNOWN and exponent.op is Op.KNOWN:
        with np.errstate(all="ignore"):
            return known(np.power(base.value, exponent.value))
    whole = exponent.number
    if whole == 0.5:
        return apply(Op.SQRT, base)
    if whole is None or not whole.is_integer() or abs(whole) > LARGEST_WHOLE_POWER:
        return choose(truth(exponent), exp(exponent * log(base)), 1.0)
    result = TRUE
    for bit in f"{abs(int(whole)):b}":
        result = result * result * (base if bit == "1" else TRUE)
    return result if whole >= 0 else TRUE / result


def rising(vector: Sequence[Node]) -> tuple[Node, ...]:
    """Sorts by Batcher's merge exchange, a fixed network of minima and maxima (Knuth, 5.2.2M)."""
    items, top = list(vector), 1 << max(len(vector) - 1, 1).bit_length() - 1
    for bit in (top >> shift for shift in range(top.bit_length())):
        half, wanted, distance = top, 0, bit
        while distance:
            for k in range(len(items) - distance):
                if k & bit == wanted:
                    pair = items[k], items[k + distance]
                    items[k], items[k + distance] = least(*pair), greatest(*pair)
            half, wanted, distance = half // 2, bit, half - bit
    return tuple(items)


def conjunction(first: Node, second: Node) -> Node:
    return choose(truth(first), second, 0.0)


def disjunction(first: Node, second: Node) -> Node:
    return choose(truth(first), 1.0 if first.is_flag else first, second)


def selection(condition: Node, yes: Node, no: Node) -> Node:
    return choose(truth(condition), yes, no)


def _extreme(function: Callable[..., Node], *values: Value) -> Value:
    return function(*entries(values[0])) if len(values) == 1 else each(function, *values)


class Function(NamedTuple):
    compute: Callable[..., Value]
    arguments: int | None = 1
    """None for one or more."""


OPERATORS: dict[type[ast.AST], Callable[..., Node]] = {
    ast.Add: Node.__add__,
    ast.Sub: Node.__sub__,
    ast.Mult: Node.__mul__,
    ast.Div: Node.__truediv__,
    ast.Pow: power,
    ast.USub: lambda a: 0.0 - a,
    ast.UAdd: lambda a: a,
    ast.Not: lambda a: 1 - truth(a),
    ast.Lt: less,
    ast.Gt: lambda a, b: less(b, a),
    ast.LtE: lambda a, b: 1 - less(b, a),
    ast.GtE: lambda a, b: 1 - less(a, b),
    ast.Eq: partial(apply, Op.EQUAL),
    ast.NotEq: lambda a, b: 1 - apply(Op.EQUAL, a, b),
}
FUNCTIONS = {
    "min": Function(partial(_extreme, least), None),
    "max": Function(partial(_extreme, greatest), None),
    "sum": Function(lambda value: total(entries(value))),
    "mean": Function(lambda value: total(entries(value)) / len(entries(value))),
    "any": Function(lambda value: greatest(*map(truth, entries(value)))),
    "all": Function(lambda value: least(*map(truth, entries(value)))),
    "sorted": Function(lambda value: rising(entries(value))),
    "where": Function(partial(each, selection), 3),
    "abs": Function(partial(each, partial(apply, Op.ABS))),
    "exp": Function(partial(each, exp)),
    "log": Function(partial(each, log)),
    "sqrt": Function(partial(each, partial(apply, Op.SQRT))),
}
