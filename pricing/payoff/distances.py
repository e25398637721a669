"""How far an asset's spot is from the levels at which a program's first events turn."""

from __future__ import annotations

from itertools import islice

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, Op, evaluated
from pathprice.pricing.payoff.program import Entry, Program

MOVES = np.append(0.0, np.outer(np.geomspace(1e-3, 2.0, 24), [1, -1]))  # of the log spot


def level_distances(program: Program, spots: Array, asset: int, most: int) -> tuple[Array, Array]:
    """Gives the first times to come of each event, and the distance on each, in the log spot.

    The other assets stay at their spots, and the state as it is today.
    """
    entries = [
        Entry(time, event, row)
        for event in program.events
        for row, time in islice(enumerate(event.times.tolist()), most)
        if time
    ]
    known: dict[object, float] = {}
    for entry in entries:
        if (key := (entry.event, entry.event.rows[entry.row])) not in known:
            known[key] = _distance(program, entry, spots, asset)
    entries.sort(key=lambda entry: entry.time)
    found = [known[event, event.rows[row]] for _, event, row in entries]
    return np.array([entry.time for entry in entries]), np.array(found)


def _distance(program: Program, entry: Entry, spots: Array, asset: int) -> float:
    if entry.event.sides:  # a choice's boundary may be anywhere
        return 0.0
    leaves: dict[Node, Array | float] = {}
    for node in entry.event.nodes:
        if node.op is Op.PRICE:
            leaves[node] = spots[node.value] * np.exp(MOVES * (node.value == asset))
        elif node.op is Op.STATE:
            leaves[node] = program.state[node.value]
    values, turned = evaluated(entry.event.nodes, entry.row, leaves), np.zeros(len(MOVES), bool)
    for node in entry.event.nodes:
        sides = [values[arg] for arg in node.args]
        has_a_level = any(np.ndim(side) == 0 for side in sides)
        if node.op in (Op.LESS, Op.ABS) or (node.op in (Op.MINIMUM, Op.MAXIMUM) and has_a_level):
            is_less = np.broadcast_to(
                sides[0] < (0.0 if node.op is Op.ABS else sides[1]), MOVES.shape
            )
            turned |= is_less != is_less[0]
    return max(float(np.abs(MOVES[turned]).min(initial=8.0)) / 1.4 - 1e-3, 0.0)
