"""Chooses what an exercise rule is regressed on, from what the program itself looks at."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pathprice.pricing.compute.code import FEATURES, Register
from pathprice.pricing.methods.monte_carlo.blocks import slot_of
from pathprice.pricing.payoff.expressions import Node, Op, apply, greatest, least, total
from pathprice.pricing.payoff.program import Event, Program, price, state
from pathprice.pricing.requests.problem import Problem

MOST_FURTHER = 220
_SMOOTH = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.EXP, Op.LOG, Op.SQRT)


def features_of(problem: Problem, program: Program, event: Event) -> tuple[list[Node], list[int]]:
    """Gives the features, and how often each of the first four has come before.

    The first is the function of the prices that the event, or else a later one, looks at.
    The variance and the state follow, and then what else tells the prices apart.
    """
    assets = problem.assets
    growths = [price(k) / asset.spot for k, asset in enumerate(assets)]
    looked_at = [node for own in (event, *program.events[::-1]) for node in _looked_at(own)]
    first = next(iter(looked_at), growths[0])
    live = set().union(*(program.live_after[e] for e in program.timeline if e.event is event))
    variance = [state(slot_of(Register.VARIANCE))] * hasattr(assets[0], "v0")
    main, further = [first, *variance, *map(state, sorted(live))], growths[:]
    if first.op in (Op.MINIMUM, Op.MAXIMUM):
        terms = _terms(first)
        main += [*_leads(terms, first.op), total(terms)][: len(terms) - 1]
        further += [term * apply(Op.EQUAL, term, first) for term in terms]
    elif len(assets) > FEATURES:
        expiry = program.expiry
        for sizes in (
            [a.variance.total(expiry) ** 0.5 for a in assets],
            [a.carry.total(expiry) for a in assets],
        ):
            tilts = (np.array(sizes) - np.mean(sizes)).tolist()
            main += [total(g * tilt for g, tilt in zip(growths, tilts, strict=True))] * (
                np.ptp(sizes) > 0
            )
        main.append(total(growth * growth for growth in growths))
    main = list(dict.fromkeys([*main, *looked_at, *growths[1:]]))
    spare = max(FEATURES - len(main), 0)
    further = [
        node for node in dict.fromkeys([*main[FEATURES:], *further]) if node not in main[:FEATURES]
    ]
    return [*main[:FEATURES], *[first] * spare, *further[:MOST_FURTHER]], [
        *[0] * (FEATURES - spare),
        *range(1, 1 + spare),
    ]


def _looked_at(event: Event) -> list[Node]:
    """Lists the largest parts of an event that depend on the prices alone, with no cap or floor."""
    plain: dict[Node, Node] = {}  # each such part, without any scale or shift round it
    used: list[Node] = []
    for node in event.nodes:
        inner = [plain[arg] for arg in node.args if arg in plain]
        numbers = sum(arg.number is not None for arg in node.args)
        is_extreme = node.op in (Op.MINIMUM, Op.MAXIMUM) and len(inner) == 2
        if node.op is Op.PRICE or is_extreme:
            plain[node] = node
        elif node.op in _SMOOTH and inner and len(inner) + numbers == len(node.args):
            plain[node] = inner[0] if numbers else node
        else:
            used += inner
    used += [plain[root] for root in event.roots if root in plain]
    return list(dict.fromkeys(used))


def _terms(extreme: Node) -> list[Node]:
    terms, waiting = list[Node](), [extreme]
    while waiting and len(terms) < MOST_FURTHER:
        node = waiting.pop()
        if node.op is extreme.op:
            waiting += node.args[::-1]
        else:
            terms.append(node)
    return terms


def _leads(terms: Sequence[Node], op: Op) -> list[Node]:
    """Gives the leader's lead, and the runner-up's."""
    better, worse = (greatest, least) if op is Op.MAXIMUM else (least, greatest)
    top: list[Node] = []
    for term in terms:
        passed = term
        for place, held in enumerate(top):
            top[place], passed = better(held, passed), worse(held, passed)
        top = [*top, passed][:3]
    return [one - other for one, other in pairwise(top)]
