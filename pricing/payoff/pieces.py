"""Splits the price axis of one asset into the pieces on which an event does one smooth thing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from pathprice.pricing.payoff.expressions import FUNCTIONS, Node, Op, ordered

Series: TypeAlias = tuple[tuple[tuple[float, int], float], ...]
"""A sum of terms c·S^p·(ln S)^q, as sorted pairs ((p, q), c). It is smooth for all S > 0."""

MOST_TERMS = 24
MOST_PIECES = 200  # of one event in one state
SAME_LEVEL = 1e-13  # relatively; levels this close differ by rounding


class NoRollBackError(Exception):
    """Says why a program cannot be rolled back on lines."""


class Span(NamedTuple):
    """Holds the values of some nodes for the prices from `low` to `high`."""

    low: float
    high: float
    values: tuple[Series, ...]


def constant_of(series: Series) -> float | None:
    if not series:
        return 0.0
    return series[0][1] if len(series) == 1 and series[0][0] == (0, 0) else None


@lru_cache(maxsize=8192)
def spans(roots: tuple[Node, ...], row: tuple[float, ...], state: tuple[float, ...]) -> list[Span]:
    """Gives the roots' values, piece by piece. `row` holds their columns' numbers, in order."""
    columns = (node for node in _ordered(roots) if node.is_column)
    given = {node: _number(value) for node, value in zip(columns, row, strict=True)}
    found: list[Span] = []
    waiting = [(0.0, math.inf)]
    while waiting:
        low, high = waiting.pop()
        values = _on_one_piece(roots, dict(given), state, low, high)
        if isinstance(values, float):
            waiting += [(values, high), (low, values)]
        elif found and found[-1].values == values:
            found[-1] = found[-1]._replace(high=high)
        else:
            found.append(Span(low, high, values))
        if len(found) + len(waiting) > MOST_PIECES:
            raise NoRollBackError(f"an event has over {MOST_PIECES} levels")
    return found


@lru_cache(maxsize=256)
def _ordered(roots: tuple[Node, ...]) -> list[Node]:
    return ordered(roots)


def row_of(roots: tuple[Node, ...], row: int) -> tuple[float, ...]:
    return tuple(float(node.value[row]) for node in _ordered(roots) if node.is_column)


def _on_one_piece(
    roots: tuple[Node, ...],
    values: dict[Node, Series],
    state: tuple[float, ...],
    low: float,
    high: float,
) -> tuple[Series, ...] | float:
    """Gives the roots' values between two prices, or else a level between them where one turns.

    Only the branches that are taken are computed.
    """
    waiting = list(roots[::-1])
    while waiting:
        node = waiting[-1]
        needed = node.args
        if node.op is Op.CHOOSE:
            flag = values.get(node.args[0])
            needed = (node.args[0 if flag is None else 1 if flag else 2],)
        if missing := [arg for arg in needed if arg not in values]:
            waiting += missing[::-1]
            continue
        waiting.pop()
        if node in values:
            continue
        args = [values[arg] for arg in needed]
        if node.op in _TURNING:
            difference = args[0] if node.op is Op.ABS else summed([*args[0], *scaled(args[1], -1)])
            inside = low * (1 + SAME_LEVEL), high * (1 - SAME_LEVEL)
            for root in () if node.op is Op.EQUAL else _roots(difference):
                if inside[0] < root < inside[1]:
                    return root
            values[node] = _turned(node.op, args, _sign_between(difference, low, high))
        else:
            values[node] = _smooth(node, args, state)
    return tuple(values[root] for root in roots)


_TURNING = (Op.LESS, Op.EQUAL, Op.MINIMUM, Op.MAXIMUM, Op.ABS)


def _turned(op: Op, args: list[Series], sign: float) -> Series:
    if op is Op.ABS:
        return scaled(args[0], -1 if sign < 0 else 1)
    if op in (Op.LESS, Op.EQUAL):
        return _number(float(sign < 0 if op is Op.LESS else args[0] == args[1]))
    return args[(sign < 0) == (op is Op.MAXIMUM)]


def _smooth(node: Node, args: list[Series], state: tuple[float, ...]) -> Series:
    op = node.op
    if not args:
        return (
            (((1, 0), 1.0),)
            if op is Op.PRICE
            else _number(state[node.value] if op is Op.STATE else node.value)
        )
    first, last = args[0], args[-1]
    if op in (Op.CHOOSE, Op.COPY):
        return first
    if op in (Op.ADD, Op.SUBTRACT):
        return summed([*first, *scaled(last, 1 if op is Op.ADD else -1)])
    if op is Op.MULTIPLY:
        return summed(((p + r, q + s), c * d) for (p, q), c in first for (r, s), d in last)
    numbers = [constant_of(arg) for arg in args]
    if None not in numbers:
        return _number(float(FUNCTIONS[op](*numbers)))
    if op is Op.EXP and {powers for powers, _ in first} <= {(0, 0), (0, 1)}:
        terms = dict(first)
        return summed([((terms[0, 1], 0), float(FUNCTIONS[op](terms.get((0, 0), 0.0))))])
    if op is not Op.EXP and len(last) == 1 and not last[0][0][1]:
        (power, _), size = last[0]
        if op is Op.DIVIDE:
            return summed(((p - power, q), c / size) for (p, q), c in first)
        if op is Op.LOG and size > 0:
            return summed([((0, 0), math.log(size)), ((0, 1), power)])
        if op is Op.SQRT and size > 0:
            return (((power / 2, 0), math.sqrt(size)),)
    raise NoRollBackError("it uses a function of the price other than its powers and logarithm")


def _number(value: float) -> Series:
    return (((0, 0), value),) if value else ()


def scaled(series: Series, factor: float) -> Series:
    return tuple((powers, factor * size) for powers, size in series)


def summed(terms: Iterable[tuple[tuple[float, int], float]]) -> Series:
    sizes: dict[tuple[float, int], float] = {}
    for powers, size in terms:
        sizes[powers] = sizes.get(powers, 0.0) + size
    if len(sizes) > MOST_TERMS:
        raise NoRollBackError("it takes too high a power of the price")
    return tuple(sorted(term for term in sizes.items() if term[1]))


def _sign_between(series: Series, low: float, high: float) -> float:
    middle = (
        math.sqrt(low) * math.sqrt(high) if low > 0 and high < math.inf else 2 * low or high / 2
    )
    x = math.log(middle) if middle < math.inf else 0.0
    largest = max((p * x for (p, _), _ in series), default=0.0)
    return sum(size * math.exp(p * x - largest) * x**q for (p, q), size in series)


def _roots(series: Series) -> list[float]:
    """Solves for the price, where the sum is quadratic in a power of it or in its logarithm."""
    if len(series) < 2 and not (series and series[0][0][1]):
        return []
    powers, logs = zip(*(powers for powers, _ in series), strict=True)
    in_logs, step = len(set(powers)) == 1, 1.0
    if in_logs:
        degrees = list(logs)
    else:
        step = powers[1] - powers[0] or 1.0
        degrees = [(power - powers[0]) / step for power in powers]
    if not set(degrees) <= {0, 1, 2} or (any(logs) and not in_logs):
        raise NoRollBackError("a condition's level is not the root of a line or of a parabola")
    sizes = dict(zip(degrees, (size for _, size in series), strict=True))
    c, b, a = (sizes.get(degree, 0.0) for degree in range(3))
    if not a:
        roots = [-c / b]
    elif (square := b * b - 4 * a * c) >= 0:
        larger = -(b + math.copysign(math.sqrt(square), b)) / 2
        roots = [larger / a, c / larger] if larger else [0.0]
    else:
        roots = []
    exponents = roots if in_logs else [math.log(root) / step for root in roots if root > 0]
    return [math.exp(exponent) for exponent in exponents if abs(exponent) < 300]
