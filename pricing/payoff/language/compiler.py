"""Compiles one event's text, for all of its dates at once.

Loops are unrolled, and vectors become their elements. Both branches of a condition are compiled.
What depends on the date alone, such as `trigger[i]`, becomes a column of numbers.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    apply,
    both,
    choose,
    known,
    leaf,
    truth,
)
from pathprice.pricing.payoff.language import functions
from pathprice.pricing.payoff.language.functions import (
    FUNCTIONS,
    OPERATORS,
    LengthError,
    Value,
    each,
    entries,
)
from pathprice.pricing.payoff.language.scope import ACTS, CHOICES, Scope, unknown
from pathprice.pricing.payoff.language.syntax import mistake, parse
from pathprice.pricing.payoff.program import HOLDER, ISSUER, Event, Payout
from pathprice.pricing.schema.limits import MAX_AMOUNT, MAX_CHOICES, MAX_UNROLLED, MAX_YEARS

DATES_AN_OPERATION = 400  # a column of this many dates takes as long as one more operation
ON_TIME = 1e-9  # years by which a payment may seem early through rounding


@dataclass
class Compiler:
    """Holds what all the events of one script share."""

    terms: Mapping[str, Value]
    """With `S`."""
    state: Mapping[str, Value]
    """The leaves of each name's slots."""
    years_to: Callable[[str], float]
    """Reads an ISO date, or raises a ValueError."""
    operations: float = 0.0

    def event(self, text: str, times: Array) -> Event:
        dates: dict[str, Array | float] = {
            "t": times,
            "i": np.arange(float(len(times))),
            "n": float(len(times)),
        }
        constants = {**self.terms, **{name: known(value) for name, value in dates.items()}}
        walk, scope = _Walk(self, times), Scope(constants, dict(self.state), times < np.inf)
        walk.block(parse(text), scope)
        updates = {
            old.value: new
            for name, slots in self.state.items()
            for old, new in zip(entries(slots), entries(scope.variables[name]), strict=True)
            if new is not old
        }
        payouts = [
            payout._replace(amount=scope.paid[number])
            for number, payout in enumerate(walk.payouts)
            if scope.paid[number] is not FALSE
        ]
        return Event(times, updates, payouts, scope.running, tuple(walk.sides))


class _Walk:
    def __init__(self, compiler: Compiler, times: Array) -> None:
        self.compiler, self.times = compiler, times
        self.payouts: list[Payout] = []
        self.sides: list[int] = []

    def count(self, node: ast.AST, operations: float) -> None:
        self.compiler.operations += operations * (1 + len(self.times) / DATES_AN_OPERATION)
        if self.compiler.operations > MAX_UNROLLED:
            message = f"unrolled, the script has over {MAX_UNROLLED} operations; shorten its loops"
            raise mistake(node, message)

    def block(self, statements: Sequence[ast.stmt], scope: Scope) -> None:
        for statement in statements:
            try:
                self.statement(statement, scope)
            except LengthError as error:
                raise mistake(statement, str(error)) from None

    def statement(self, node: ast.stmt, scope: Scope) -> None:
        self.count(node, 1)
        match node:
            case ast.Assign(targets, value):
                found = self.value(value, scope)
                for target in targets:
                    self.assign(target, found, scope)
            case ast.AugAssign(target, operator, value):
                pair = self.value(target, scope), self.value(value, scope)
                self.assign(target, each(OPERATORS[type(operator)], *pair), scope)
            case ast.If():
                self.conditional(node, scope)
            case ast.For():
                self.loop(node, scope)
            case ast.Expr(ast.Call(ast.Name("pay")) as call):
                self.pay(call, scope)
            case ast.Expr(ast.Call(ast.Name("stop"), arguments, keywords)):
                if arguments or keywords:
                    raise mistake(node, "`stop` takes nothing; write `pay(amount)` before it")
                scope.running = FALSE
            case ast.Expr(value):
                self.value(value, scope)
                is_equality = isinstance(value, ast.Compare) and isinstance(value.ops[0], ast.Eq)
                advice = "to set a name, write `=`" if is_equality else "write `pay(...)` round it"
                raise mistake(node, f"this value is not used; {advice}")

    def conditional(self, node: ast.If, scope: Scope) -> None:
        flag = truth(self.number(node.test, scope, "use `any(...)` or `all(...)`"))
        yes, no = scope.branch(flag, TRUE), scope.branch(flag, FALSE)
        self.block(node.body, yes)
        self.block(node.orelse, no)
        if self.sides and FALSE in (yes.running, no.running):
            flag = apply(Op.COPY, flag)
        self.count(node, (len(yes.paid) + sum(map(len, map(entries, yes.variables.values())))) / 4)
        scope.merge(flag, yes, no)

    def loop(self, node: ast.For, scope: Scope) -> None:
        match node:
            case ast.For(ast.Name() as name, ast.Call(ast.Name("range"), given, []), body, []):
                ends = [self.number(end, scope).number for end in given]
            case _:
                raise mistake(node, "a loop is written `for k in range(count):`")
        whole = [int(end) for end in ends if end is not None and end.is_integer()]
        if not 1 <= len(whole) == len(ends) <= 3 or whole[2:] == [0]:
            raise mistake(node.iter, "`range` takes whole numbers that are the same on every date")
        for k in range(*whole):
            self.count(node, 1)
            self.assign(name, known(k), scope)
            self.block(body, scope)

    def assign(self, target: ast.expr, value: Value, scope: Scope) -> None:
        match target:
            case ast.Name(name):
                scope.write(target, value, self.compiler.state.get(name))
            case ast.Subscript(ast.Name() as name) if isinstance(value, Node):
                vector, places = self.indexed(target, scope)
                changed = list(vector)
                for place in set(places.tolist()):
                    changed[place] = choose(1.0 * (places == place), value, vector[place])
                self.assign(name, tuple(changed), scope)
            case _:
                raise mistake(target, "set a name, or one entry of a vector to a number")

    def pay(self, call: ast.Call, scope: Scope) -> None:
        names = [keyword.arg for keyword in call.keywords]
        if len(call.args) != 1 or names not in ([], ["at"]):
            raise mistake(call, "write `pay(amount)` or `pay(amount, at=time)`")
        amount = self.number(call.args[0], scope, "use `sum(...)`, `min(...)` or one entry")
        lags = self.lags(call.keywords[0].value, scope) if names else 0.0
        scope.paid[len(self.payouts)] = both(scope.running, amount)
        place = f"line {call.lineno}, column {call.col_offset + 1}"
        self.payouts.append(Payout(amount, lags, place))

    def lags(self, node: ast.expr, scope: Scope) -> Array:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            try:
                time = known(self.compiler.years_to(node.value))
            except ValueError as error:
                raise mistake(node, str(error)) from None
        elif (time := self.number(node, scope)).op is not Op.KNOWN:
            raise mistake(node, "a payment's time must be known before the path, as `t + 0.01` is")
        lags = np.where(scope.dates & (self.times >= 0), time.value - self.times, 0.0)
        if not (-ON_TIME <= lags.min() <= lags.max() <= MAX_YEARS):
            message = f"must be the event's time `t`, or up to {MAX_YEARS} years after it"
            raise mistake(node, f"a payment's time {message}; a lag is written `at=t + lag`")
        return np.maximum(lags, 0.0)

    def number(self, node: ast.expr, scope: Scope, advice: str = "take one entry") -> Node:
        first, *others = entries(self.value(node, scope))
        if others:
            raise mistake(node, f"this is a vector, where a number is needed; {advice}")
        return first

    def value(self, node: ast.expr, scope: Scope) -> Value:
        try:
            value = self.expression(node, scope)
        except LengthError as error:
            raise mistake(node, str(error)) from None
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        self.count(node, len(entries(value)) * (4 if is_power else 1))
        return value

    def expression(self, node: ast.expr, scope: Scope) -> Value:
        match node:
            case ast.Constant(int() | float() as number) if abs(number) <= MAX_AMOUNT:
                return known(number)
            case ast.Name():
                return scope.read(node)
            case ast.List(items) if items:
                return tuple(self.number(item, scope) for item in items)
            case ast.UnaryOp(operator, operand):
                return each(OPERATORS[type(operator)], self.value(operand, scope))
            case ast.BinOp(left, operator, right):
                pair = self.value(left, scope), self.value(right, scope)
                return each(OPERATORS[type(operator)], *pair)
            case ast.Compare():
                return self.comparison(node, scope)
            case ast.BoolOp():
                return self.logic(node, scope)
            case ast.IfExp(test, body, other):
                flag = self.value(test, scope)
                yes = self.value(body, _where(scope, flag, TRUE))
                no = self.value(other, _where(scope, flag, FALSE))
                return each(functions.selection, flag, yes, no)
            case ast.Subscript():
                vector, places = self.indexed(node, scope)
                first, *others = sorted(set(places.tolist()))
                found: Node = vector[first]
                if all(entry.number is not None for entry in vector):
                    return known(np.array([entry.value for entry in vector])[places])
                for place in others:
                    found = choose(1.0 * (places == place), vector[place], found)
                return found
            case ast.Call():
                return self.call(node, scope)
        raise mistake(node, f"a value must be a number up to {MAX_AMOUNT:g}, or a list of them")

    def comparison(self, node: ast.Compare, scope: Scope) -> Value:
        left = self.value(node.left, scope)
        result: Value = TRUE
        for operator, other in zip(node.ops, node.comparators, strict=True):
            right = self.value(other, _where(scope, result, TRUE))
            result, left = each(both, result, each(OPERATORS[type(operator)], left, right)), right
        return result

    def logic(self, node: ast.BoolOp, scope: Scope) -> Value:
        is_and, result = isinstance(node.op, ast.And), self.value(node.values[0], scope)
        for other in node.values[1:]:
            right = self.value(other, _where(scope, result, TRUE if is_and else FALSE))
            result = each(functions.conjunction if is_and else functions.disjunction, result, right)
        return result

    def indexed(
        self, node: ast.Subscript, scope: Scope
    ) -> tuple[tuple[Node, ...], NDArray[np.intp]]:
        """Gives the vector, and the place in it on each date."""
        named = node.value
        vector = scope.read(named) if isinstance(named, ast.Name) else self.value(named, scope)
        index = self.number(node.slice, scope)
        if not isinstance(vector, tuple):
            raise mistake(node, "this is one number, not a vector; drop the index")
        if index.op is not Op.KNOWN:
            raise mistake(node.slice, "an index must be known before the path, as `0` and `i` are")
        places = np.broadcast_to(index.value, self.times.shape)
        # A date that never gets here takes the place of one that does.
        places = np.where(
            scope.dates, places, places[scope.dates.argmax()] if scope.dates.any() else 0
        )
        wrong = ~((places == np.floor(places)) & (-len(vector) <= places) & (places < len(vector)))
        if wrong.any():
            message = f"the index is {places[wrong][0]:g}, and the vector has {len(vector)} entries"
            raise mistake(node.slice, f"{message}, counted from 0; give one for each use")
        if index.is_column and not all(entry.number is not None for entry in vector):
            self.count(node, len(vector))
        self.count(node, len(vector) / DATES_AN_OPERATION)
        return vector, places.astype(int) % len(vector)

    def call(self, node: ast.Call, scope: Scope) -> Value:
        name = node.func.id if isinstance(node.func, ast.Name) else "this"
        if name in ACTS:
            raise mistake(node, f"`{name}` has no value; give it a line of its own")
        if name in CHOICES:
            if node.args or node.keywords or len(self.sides) == MAX_CHOICES:
                message = f"a choice takes no arguments, and an event has at most {MAX_CHOICES}"
                raise mistake(node, message)
            self.sides.append(HOLDER if name == "holder_chooses" else ISSUER)
            return leaf(Op.CHOICE, len(self.sides) - 1)
        if name not in FUNCTIONS:
            advice = f"the functions are {', '.join(FUNCTIONS)}"
            raise mistake(node, unknown(name, [*FUNCTIONS, *ACTS, *CHOICES], advice))
        compute, wanted = FUNCTIONS[name]
        if node.keywords or len(node.args) != (wanted or len(node.args) or 1):
            raise mistake(node, f"`{name}` takes {wanted or 'one or more'} argument(s), unnamed")
        arguments = [self.value(argument, scope) for argument in node.args]
        if name == "sorted":
            length = len(entries(arguments[0]))
            self.count(node, length * length.bit_length() ** 2 / 2)
        return compute(*arguments)


def _where(scope: Scope, condition: Value, outcome: Node) -> Scope:
    """Gives the scope of an expression that matters only where a condition has an outcome."""
    return scope.branch(truth(condition), outcome) if isinstance(condition, Node) else scope
