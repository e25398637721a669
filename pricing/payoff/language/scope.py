"""What a script's names stand for, at one point of an event."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np

from pathprice.pricing.numerics.arrays import Mask
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    choose,
    negated,
    ordered,
    substituted,
)
from pathprice.pricing.payoff.language.functions import FUNCTIONS, Value, each, entries
from pathprice.pricing.payoff.language.syntax import mistake

GIVEN = ("S", "t", "i", "n")
ACTS = ("pay", "stop")
CHOICES = ("holder_chooses", "issuer_chooses")
RESERVED = (*GIVEN, *ACTS, *CHOICES, *FUNCTIONS, "range")
MEANT = {"s": "S", "spot": "S", "Spot": "S", "ln": "log", "average": "mean", "avg": "mean"}
MEANT |= {"true": "1", "false": "0", "T": "t", "time": "t", "sort": "sorted"}


@dataclass
class Scope:
    """A branch works on a copy of the scope, and the two branches' copies are then merged."""

    constants: Mapping[str, Value]
    """The terms and the given names."""
    variables: dict[str, Value]
    dates: Mask
    """The event's dates on which this point can be reached."""
    is_set: dict[str, Node] = field(default_factory=dict)
    """The condition under which a variable has a value, if it does not always."""
    assumed: Mapping[Node, Node] = field(default_factory=dict)
    """The conditions that have led here, each with its outcome."""
    running: Node = TRUE
    paid: dict[int, Node] = field(default_factory=dict)
    """What each `pay` has paid, by its number."""

    def branch(self, flag: Node, outcome: Node) -> Scope:
        """Gives the scope of what runs where a flag has an outcome."""
        if opposite := negated(flag):
            flag, outcome = opposite, 1 - outcome
        return replace(
            self,
            variables=dict(self.variables),
            dates=self.dates & _can_be(flag, outcome is TRUE),
            is_set=dict(self.is_set),
            assumed={**self.assumed, flag: outcome},
            paid=dict(self.paid),
        )

    def merge(self, flag: Node, yes: Scope, no: Scope) -> None:
        """Takes over from the two branches of a condition."""
        self.running = choose(flag, yes.running, no.running)
        for number in yes.paid | no.paid:
            self.paid[number] = choose(
                flag, yes.paid.get(number, FALSE), no.paid.get(number, FALSE)
            )
        live = [side for side in (yes, no) if side.running is not FALSE and side.dates.any()]
        if len(live) < 2:  # the other branch's variables are never read
            kept = live[0] if live else yes
            self.variables, self.is_set, self.dates = kept.variables, kept.is_set, kept.dates
            return
        self.dates = yes.dates | no.dates
        for name, either in (no.variables | yes.variables).items():
            one, other = (side.variables.get(name, either) for side in live)
            merged = one if one is other else each(lambda a, b: choose(flag, a, b), one, other)
            conditions = [
                side.is_set.get(name, TRUE if name in side.variables else FALSE) for side in live
            ]
            self.variables[name], self.is_set[name] = merged, choose(flag, *conditions)

    def read(self, node: ast.Name) -> Value:
        name = node.id
        if name in self.constants:
            return self.constants[name]
        if name not in self.variables:
            if name in RESERVED:
                raise mistake(node, f"`{name}` is a function; call it, as `{name}(...)`")
            advice = "set it first, or list it in `terms`, or in `state` to keep it between events"
            raise mistake(node, unknown(name, [*self.constants, *self.variables], advice))
        if (is_set := self.is_set.get(name, TRUE)) is not TRUE:
            (is_set,) = substituted([is_set], self.assumed)
            if (self.dates & _can_be(is_set, outcome=False)).any():
                message = f"`{name[:40]}` is set on some branches only; set it before the `if`"
                raise mistake(node, message)
        return self.variables[name]

    def write(self, node: ast.Name, value: Value, kept: Value | None) -> None:
        """Sets a variable. `kept` is its first value, if it is part of the state."""
        name = node.id
        if name in RESERVED:
            raise mistake(node, f"`{name}` is a given name, and cannot be set; choose another")
        if name in self.constants:
            raise mistake(node, f"`{name}` is a term, which cannot change; list it in `state`")
        if isinstance(kept, tuple) and isinstance(value, Node):
            value = (value,) * len(kept)
        if kept and len(entries(kept)) != len(entries(value)):
            raise mistake(
                node,
                f"`{name}` holds {len(entries(kept))} number(s) in `state`, and is given "
                f"{len(entries(value))}; list as many there, or reduce the vector",
            )
        self.variables[name] = entries(value)[0] if isinstance(kept, Node) else value
        self.is_set.pop(name, None)


def unknown(name: str, names: list[str], advice: str) -> str:
    close = [MEANT[name]] if name in MEANT else get_close_matches(name[:64], names, n=1)
    return f"`{name[:40]}` is not known; " + (f"did you mean `{close[0]}`?" if close else advice)


def _can_be(flag: Node, outcome: bool) -> Mask:
    """Tells on which dates a flag can have an outcome, going by what is known before the path."""
    possible: dict[Node, tuple[Mask, Mask]] = {}
    for node in ordered([flag]):
        can_be_0 = can_be_1 = np.array(True)
        if node.op is Op.KNOWN:
            can_be_0, can_be_1 = np.asarray(node.value == 0), np.asarray(node.value != 0)
        elif opposite := negated(node):
            can_be_1, can_be_0 = possible[opposite]
        elif node.op is Op.CHOOSE:
            (untaken, taken), yes, no = (possible[arg] for arg in node.args)
            can_be_0, can_be_1 = (taken & a | untaken & b for a, b in zip(yes, no, strict=True))
        possible[node] = can_be_0, can_be_1
    return possible[flag][outcome]
