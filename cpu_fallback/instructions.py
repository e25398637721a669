"""A program's arithmetic in NumPy: the twin of pricing/compute/kernels/instructions.h."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pathprice.pricing.compute.code import FEATURES, Instruction
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.monte_carlo.regression import MONOMIALS, monomials
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import FUNCTIONS, Op

ONE_ARGUMENT = (Op.EXP, Op.SQRT, Op.ABS, Op.COPY, Op.NORMAL_CDF)
THREE_ARGUMENTS = (Op.CHOOSE, Op.MULTIPLY_ADD)


def run_instructions(code: Iterable[Instruction], row: Array, r: Array, records: Array) -> None:
    """Runs the instructions on the registers `r`, which have the shape (registers, paths)."""
    for op, out, a, b, c, d, column in code:
        if op == Op.LOAD:
            r[out] = row[column]
        elif op == Op.SCALED_ADD:
            r[out] = r[a] * row[column] + r[b]
        elif op == Op.HIGHEST_LINE:
            slopes, heights = row[column : column + 6].reshape(3, 2, 1).swapaxes(0, 1)
            r[out] = np.maximum(r[a], (r[[b, c, d]] * slopes + heights).max(axis=0))
        elif op == Op.LOG:
            r[out] = np.where(r[a] > 1e-300, np.log(r[a]), -1e30)
        elif op == Op.QUARTIC:
            ranges = row[column : column + 4 * FEATURES].reshape(FEATURES, 4)
            coefficients = row[column + ranges.size :][: len(MONOMIALS)]
            r[out] = np.einsum("m,mp->p", coefficients, monomials(r[[a, b, c, d]], ranges))
        elif op == Op.RECORD:
            records[int(row[column])] = r[a]
        elif op == Op.SAVE:
            r[int(row[column])] = r[a]
        elif op == Op.RESTORE:
            r[out] = r[int(row[column])]
        elif op == Op.TALLY:
            records[int(row[column])] += r[a].reshape(-1, GROUPS).sum(axis=0)
        else:
            count = 1 if op in ONE_ARGUMENT else 3 if op in THREE_ARGUMENTS else 2
            r[out] = FUNCTIONS[Op(op)](*(r[a], r[b], r[c])[:count])
