"""Limits on state that feeds on itself, such as the value of a leveraged strategy.

Interval arithmetic lets such a state take its worst step on every date, which bounds nothing
usefully. Its limits are taken from stressed sample paths instead, with a wide margin.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, Op, evaluated
from pathprice.pricing.payoff.intervals import Interval
from pathprice.pricing.payoff.program import Event, Program

PATHS = 24  # for each band
MOST_OPERATIONS = 100_000
NONE: frozenset[int] = frozenset()


def compounding_slots(program: Program) -> set[int]:
    """Finds the slots whose new value depends on their old one by more than adding to it."""
    links = [(*link, grows) for event in program.events for *link, grows in _links(event)]
    if not any(grows for _, _, grows in links):
        return set()
    sources, targets, _ = np.array(links, dtype=int).T
    graph = coo_array((np.ones(len(links)), (sources, targets)), (len(program.state),) * 2)
    circles = connected_components(graph, connection="strong")[1]
    growing = {circles[a] for a, b, grows in links if grows and circles[a] == circles[b]}
    return {slot for slot, circle in enumerate(circles) if circle in growing}


def _links(event: Event) -> list[tuple[int, int, bool]]:
    """Lists each slot that an update reads, the slot that it writes, and whether that can grow."""
    reads: dict[Node, tuple[frozenset[int], frozenset[int]]] = {}
    for node in event.nodes if event.reads else ():
        read = frozenset([node.value]) if node.op is Op.STATE else NONE
        scaled = NONE
        for place, arg in enumerate(() if node.is_flag else node.args):
            own, own_scaled = reads[arg]
            if node.op in (Op.ADD, Op.SUBTRACT):
                scaled |= own if node.op is Op.SUBTRACT and place else own & read
            elif node.op not in (Op.MINIMUM, Op.MAXIMUM, Op.CHOOSE):
                scaled |= own
            read, scaled = read | own, scaled | own_scaled
        reads[node] = read, scaled
    return [
        (source, slot, source in reads[node][1])
        for slot, node in (event.updates.items() if event.reads else ())
        for source in reads[node][0]
    ]


def sampled_limits(
    program: Program, slots: set[int], spots: Array, low: Array, high: Array, deviations: Array
) -> dict[int, Interval]:
    """Runs the program on Brownian bridges to the edges of each band, and to points between.

    `low` and `high` have the shape (assets, bands).
    """
    if sum(len(event.nodes) * len(event.times) for event in program.events) > MOST_OPERATIONS:
        return {}
    random, shape = np.random.default_rng(0), (*low.shape, PATHS)
    edges = np.log(np.maximum([low, high], 1e-300) / spots[:, None])[..., None]
    shares = random.choice([0.0, 0.5, 1.0], (len(spots), 1, PATHS))
    shares[..., :8] = np.arange(8) % 2
    ends, x, time = edges[0] + shares * (edges[1] - edges[0]), np.zeros(shape), 0.0
    state = [np.full(shape[1:], value) for value in program.state]
    seen = {slot: (state[slot], state[slot]) for slot in slots}
    for entry in program.timeline:
        if part := (entry.time - time) / (program.expiry - time or 1.0):
            spread = deviations * np.sqrt((entry.time - time) * (1 - part) / program.expiry)
            noise = spread[:, None, None] * random.normal(size=(len(spots), 1, PATHS))
            x, time = np.clip(x + part * (ends - x) + noise, *edges), entry.time
        leaves = {}
        for node in entry.event.nodes:
            if node.op is Op.PRICE:
                leaves[node] = spots[node.value] * np.exp(x[node.value])
            elif node.op in (Op.STATE, Op.CHOICE):
                leaves[node] = (
                    state[node.value] if node.op is Op.STATE else random.integers(2, size=PATHS)
                )
        values = evaluated(entry.event.nodes, entry.row, leaves)
        for slot, node in entry.event.updates.items():
            state[slot] = values[node] + np.zeros(shape[1:])
            if slot in slots:
                seen[slot] = (
                    np.minimum(seen[slot][0], state[slot]),
                    np.maximum(seen[slot][1], state[slot]),
                )
    return {slot: _with_margin(*ends) for slot, ends in seen.items()}


def _with_margin(least: Array, most: Array) -> Interval:
    """Widens the range seen by its own length each way, but not across 0."""
    low, high = np.minimum.accumulate(least.min(axis=1)), np.maximum.accumulate(most.max(axis=1))
    lower = np.where(low >= 0, np.maximum(2 * low - high, low / 4), 2 * low - high)
    upper = np.where(high <= 0, np.minimum(2 * high - low, high / 4), 2 * high - low)
    return Interval(lower, upper)
