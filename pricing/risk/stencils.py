"""Derivatives at 0 of the polynomial through values on nodes within ±1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pathprice.pricing.numerics.arrays import Array

LAST_STAGE = 12
_CENTRAL = ((-1, -0.5, 0, 0.5, 1), (-1, -0.5, -0.25, 0, 0.25, 0.5, 1))
_ONE_SIDED = ((0, 0.25, 0.5, 0.75, 1), (0, 0.125, 0.25, 0.375, 0.5, 0.75, 1))


@dataclass(frozen=True, slots=True)
class Stencil:
    nodes: tuple[float, ...]
    weights: Array
    highest: Array
    """Takes the values to the two highest coefficients, times what they say of the error."""

    def derivative(self, values: Array) -> float:
        return float(self.weights @ (values - values[self.nodes.index(0)]))

    def truncation(self, values: Array) -> float:
        return float(np.abs(self.highest @ (values - values[self.nodes.index(0)])).sum())


@cache
def stencil(central: bool, stage: int, order: int, rough: bool, noisy: bool = False) -> Stencil:
    """Gives the nodes and weights of a finite difference.

    Stage 0 has five nodes and stage 1 two more. Each later one is half as wide as the last.

    The powers left out are taken to be no larger than the two highest that are in. A `rough` price
    may also have a jump in its first or second derivative, anywhere among the nodes. The highest
    coefficients of `noisy` prices are mostly noise, which is margin enough.
    """
    nodes = np.array((_CENTRAL if central else _ONE_SIDED)[min(stage, 1)], dtype=float)
    coefficients = np.linalg.inv(nodes[:, None] ** np.arange(len(nodes)))
    weights, highest = math.factorial(order) * coefficients[order], coefficients[-2:]
    factor = max(abs(weights @ nodes**power) for power in (len(nodes), len(nodes) + 1))
    factor *= 1 if central or noisy else 4  # the far nodes say less of what happens at 0
    if rough:
        # A jump short of a one-sided stencil's first node hardly shows, so none can bound it.
        places = np.linspace(1e-6 if central else nodes[1] / 2, 0.99, 200)
        kinks = np.hstack([np.maximum(nodes[:, None] - places, 0.0) ** p for p in (1, 2)])
        factor = max(factor, (np.abs(weights @ kinks) / np.abs(highest @ kinks).sum(0)).max())
    width = 0.5 ** max(stage - 1, 0)
    return Stencil(
        tuple((width * nodes).tolist()), weights / width**order, factor * highest / width**order
    )
