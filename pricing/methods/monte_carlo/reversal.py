"""Reverse-mode differentiation of blocks, and the dates on which their payments can jump.

Each block gets an adjoint block, which the same interpreter runs on the way back. The registers
that an adjoint needs are saved on a tape, and it computes again whatever lies between.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.code import Register
from pathprice.pricing.methods.monte_carlo.blocks import Block, Registers, register
from pathprice.pricing.methods.monte_carlo.instructions import tabled
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    apply,
    choose,
    less,
    ordered,
    substituted,
)

_COMPARISONS = (Op.LESS, Op.EQUAL)


def _smooth_args(node: Node) -> tuple[Node, ...]:
    """Gives the arguments by which a node has a derivative."""
    return () if node.op in _COMPARISONS else node.args[node.op is Op.CHOOSE :]


def _smooth_reads(roots: Iterable[Node]) -> set[int]:
    """Gives the registers by which these nodes have derivatives."""
    seen, waiting = set[Node](), list(roots)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += _smooth_args(node)
    return {node.value for node in seen if node.op is Op.STATE}


def _closure(first: Iterable[int], links: Iterable[tuple[int, int]]) -> set[int]:
    """Gives these registers, and all to which links lead from them."""
    onward: dict[int, list[int]] = {}
    for source, target in links:
        onward.setdefault(source, []).append(target)
    found, waiting = set[int](), list(first)
    while waiting:
        if (number := waiting.pop()) not in found:
            found.add(number)
            waiting += onward.get(number, ())
    return found


class Reversal:
    def __init__(self, blocks: Sequence[Block], registers: Registers) -> None:
        self.registers, self.prices = registers, [x.value for x in registers.log_prices]
        self.reads = {
            block: {number: _smooth_reads([node]) for number, node in block.updates.items()}
            for block in blocks
        }
        self.links = {
            (number, read)
            for own in self.reads.values()
            for number, reads in own.items()
            for read in reads
        }
        inputs = [number for block in blocks for number in block.inputs]
        self.moving = _closure([*self.prices, *inputs], (link[::-1] for link in self.links))
        wanted = _closure([Register.VALUE, *self.prices], self.links) & self.moving
        others = sorted(wanted - {Register.VALUE, *self.prices, *inputs})
        self.first_adjoint = registers.new([0.0] * (len(self.prices) + len(others)))
        self.adjoints = {n: self.first_adjoint + k for k, n in enumerate([*self.prices, *others])}

    def jumping(self) -> list[Block]:
        """Gives the blocks whose prices a comparison reads, then or by way of the state."""
        compared = {
            block: _smooth_reads(
                arg
                for node in ordered(block.updates.values())
                for arg in node.args * (node.op in _COMPARISONS)
            )
            for block in self.reads
        }
        links = [link for link in self.links if link[0] not in self.prices]
        sharp = _closure(set[int]().union(*compared.values()), links).difference(self.prices)
        return [
            block
            for block, own in self.reads.items()
            if not compared[block].union(*(own[n] for n in sharp & {*own})).isdisjoint(self.prices)
        ]

    def reversed(self, block: Block) -> tuple[Block, Block | None]:
        """Gives the block with what it must save, and its adjoint if that does anything."""
        seeds = [
            (node, register(self.adjoints[n]))
            for n, node in block.updates.items()
            if n in self.adjoints
        ]
        if Register.VALUE in block.updates:
            seeds.append((block.updates[Register.VALUE], TRUE))
        found = _derivatives(seeds, self.moving - {Register.VALUE})
        updates = {
            own: (FALSE if number in block.updates else register(own)) + found.get(number, FALSE)
            for number, own in self.adjoints.items()
            if number in found or number in block.updates
        }
        updates = {number: node for number, node in updates.items() if node is not register(number)}
        tallies = [
            *block.tallies,
            *((found.get(n, FALSE), slots) for n, slots in block.inputs.items()),
        ]
        roots = [*updates.values(), *(node for node, _ in tallies)]
        if not roots:
            return block, None
        saves, restored = self._taped(roots, len(block.times), block.inputs)
        roots = substituted(roots, restored)
        pairs = zip(roots[len(updates) :], tallies, strict=True)
        records = [tabled(Op.TALLY, (node,), slots) for node, (_, slots) in pairs]
        adjoint = Block(block.times, dict(zip(updates, roots, strict=False)), records)
        return replace(block, records=saves), adjoint

    def _taped(
        self, roots: Sequence[Node], dates: int, zeros: Collection[int]
    ) -> tuple[list[Node], Mapping[Node, Node]]:
        """Gives the nodes that save the registers which the roots read, and their stand-ins."""
        saves, restored, own = [], {}, set(self.adjoints.values())
        for node in ordered(roots):
            if node.op is Op.STATE and node.value in zeros:
                restored[node] = FALSE
            elif node.op is Op.STATE and node.value not in own:
                places = self.registers.blank(dates) + np.arange(float(dates))
                saves.append(tabled(Op.SAVE, (node,), places))
                restored[node] = tabled(Op.RESTORE, (), places)
        return saves, restored


def _derivatives(seeds: Sequence[tuple[Node, Node]], moving: Collection[int]) -> dict[int, Node]:
    """Gives the derivative of Σ node·weight by each moving register, with the weights held."""
    order, moves = ordered(node for node, _ in seeds), set[Node]()
    for node in order:
        if (node.op is Op.STATE and node.value in moving) or not moves.isdisjoint(
            _smooth_args(node)
        ):
            moves.add(node)
    weights: dict[Node, Node] = {}
    for node, weight in seeds:
        weights[node] = weights.get(node, FALSE) + weight
    for node in reversed(order):
        if node in moves and node in weights:
            for k, arg in enumerate(node.args):
                if arg in moves and (k or node.op is not Op.CHOOSE):
                    weights[arg] = weights.get(arg, FALSE) + _share(node, k, weights[node])
    return {
        node.value: own for node, own in weights.items() if node.op is Op.STATE and node in moves
    }


def _share(node: Node, k: int, weight: Node) -> Node:
    """Gives the weight times the node's derivative by its argument number k."""
    first, last = node.args[0], node.args[-1]
    match node.op:
        case Op.ADD | Op.COPY:
            return weight
        case Op.SUBTRACT:
            return 0.0 - weight if k else weight
        case Op.MULTIPLY | Op.MULTIPLY_ADD:
            return weight * node.args[1 - k] if k < 2 else weight
        case Op.EXP:
            return weight * node
        case Op.ABS:
            return choose(less(first, 0.0), 0.0 - weight, weight)
        case Op.CHOOSE:
            return choose(first, weight, 0.0) if k == 1 else choose(first, 0.0, weight)
        case Op.MINIMUM | Op.MAXIMUM:
            is_last = less(last, first) if node.op is Op.MINIMUM else less(first, last)
            return choose(is_last, weight, 0.0) if k else choose(is_last, 0.0, weight)
        case Op.LOG:
            share = weight / first
        case Op.SQRT:
            share = weight * 0.5 / node
        case _:
            share = 0.0 - weight * node / last if k else weight / last
    # A branch that is not taken may have divided by 0.
    return choose(apply(Op.EQUAL, weight, 0.0), 0.0, share)
