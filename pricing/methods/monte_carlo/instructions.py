"""Turns one block's expressions into instructions, and gives their values registers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.code import Instruction
from pathprice.pricing.methods.monte_carlo.blocks import Block, register
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, Op, ordered


class Code(NamedTuple):
    instructions: list[Instruction]
    rows: Array
    """The numbers that they read: a row for each date, or one for all."""
    registers: int
    """One more than the last that they use."""


def tabled(op: Op, args: tuple[Node, ...], table: Array) -> Node:
    """Gives an operation that reads a row of numbers on each date."""
    return Node(op, args, table, is_flag=False)


def code_of(block: Block, constants: Mapping[Node, int], first_free: int) -> Code:
    """`constants` have registers of their own. The registers from `first_free` on are spare."""
    updates = {
        number: node
        if node.args or (node.op is Op.KNOWN and node not in constants)
        else _copy(node)
        for number, node in block.updates.items()
        if node is not register(number)
    }
    order = ordered([*block.records, *updates.values()])
    last_use = {arg: k for k, node in enumerate(order) for arg in operands_of(node)}
    targets = {node: number for number, node in reversed(updates.items())}
    places: dict[Node, int] = {}
    instructions: list[Instruction] = []
    columns: list[tuple[int | slice, Array | float]] = []
    spare: list[int] = []
    width, end = 0, first_free
    for k, node in enumerate(order):
        if node.op is Op.STATE or node in constants:
            places[node] = constants.get(node, node.value)
            continue
        if node.op is Op.KNOWN and node not in last_use and node not in targets:
            continue
        operands = operands_of(node)
        spare += {
            places[arg] for arg in operands
            if last_use[arg] == k and places[arg] >= first_free and arg not in targets
        }  # fmt: skip
        # A new state goes straight into its register, unless the old one is still to be read.
        if node in targets and last_use.get(register(targets[node]), -1) <= k:
            places[node] = targets[node]
        elif node.op not in (Op.RECORD, Op.SAVE, Op.TALLY):
            places[node], end = (spare.pop(), end) if spare else (end, end + 1)
        op, numbers = _operation(node)
        registers = places.get(node, 0), *(places[arg] for arg in operands)
        instructions.append(Instruction(op, *registers)._replace(column=width))
        for own in numbers:
            size = own.shape[1] if isinstance(own, np.ndarray) and own.ndim > 1 else 0
            columns.append((slice(width, width + size) if size else width, own))
            width += size or 1
    instructions += [
        Instruction(Op.COPY, number, places[node])
        for number, node in updates.items()
        if places[node] != number
    ]
    dates = max((len(own) for _, own in columns if isinstance(own, np.ndarray)), default=1)
    rows = np.empty((dates, width))
    for place, own in columns:
        rows[:, place] = own
    return Code(instructions, rows, end)


def _copy(node: Node) -> Node:
    return Node(Op.COPY, (node,), None, is_flag=False)


def _is_scaled_add(node: Node) -> bool:
    return node.op is Op.MULTIPLY_ADD and node.args[1].op is Op.KNOWN


def operands_of(node: Node) -> tuple[Node, ...]:
    """Gives the arguments that the instruction reads from registers. The others are in its row."""
    if node.op is Op.HIGHEST_LINE:
        return node.args[0], *node.args[1::3]
    return node.args[::2] if _is_scaled_add(node) else node.args


def _operation(node: Node) -> tuple[Op, list[Array | float]]:
    """Gives the instruction's operation, and the numbers that it reads from the row."""
    if node.op is Op.HIGHEST_LINE:
        return node.op, [node.args[k].value for k in (2, 3, 5, 6, 8, 9)]
    if _is_scaled_add(node):
        return Op.SCALED_ADD, [node.args[1].value]
    return Op.LOAD if node.op is Op.KNOWN else node.op, [node.value] * (node.value is not None)
