"""A Bermudan under an exercise rule, in NumPy: the twin of pricing/compute/kernels/policy.h.

Arrays are (assets, paths). The arithmetic is in double precision, whatever the simulation's.
"""

from __future__ import annotations

import numpy as np

from pathprice.cpu_fallback.draws import Wide, pseudo_normals
from pathprice.cpu_fallback.payoffs import Sample
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.compute.terms import PolicyTerms
from pathprice.pricing.methods.monte_carlo.rule import FEATURES, HEAD, Stage, basis
from pathprice.pricing.numerics.arrays import Array, Mask

BLOCK_PATHS = 4096  # inner paths at once


def policy(simulation: Simulation, terms: PolicyTerms, paths: Wide, side: int) -> Sample:
    rows, n, inner = simulation.rows, int(terms.assets), int(terms.inner)
    draws = side * pseudo_normals(simulation.seed, paths, n * len(rows))
    w, none = np.zeros((n, len(paths))), np.zeros(len(paths))
    if not inner:
        return *_follow(terms, rows, w, draws), none

    gap = regret = none
    for date, z in enumerate(np.split(draws, len(rows))[:-1]):
        w, paid, stop, control = _visit(terms, rows[date], w, z)
        held, later = np.zeros(len(paths)), rows[date + 1 :]
        for some in np.array_split(np.arange(inner), -(-inner * len(paths) // BLOCK_PATHS)):
            if len(some):
                k, outer = some.repeat(len(paths)), np.tile(paths, len(some))
                branches = pseudo_normals(
                    simulation.seed, outer, n * len(later), 1 + date * inner + k // 2
                )
                earned, stopped = _follow(
                    terms, later, np.tile(w, len(some)), branches * (1 - 2 * (k % 2))
                )
                held += (earned - terms.beta * stopped).reshape(len(some), -1).sum(axis=0)
        gain = paid - held / inner - terms.beta * control
        gap = np.maximum(gap, (paid > 0) * (gain * ~stop + regret))
        regret = regret - gain * stop
    return np.maximum(gap, regret), none, none


def _follow(terms: PolicyTerms, rows: Array, w: Array, draws: Array) -> tuple[Array, Array]:
    """What each path earns, and its control when it stops."""
    (earned, stopped), waiting = np.zeros((2, w.shape[1])), np.arange(w.shape[1])
    for row, z in zip(rows, np.split(draws, len(rows)), strict=True):
        w, earned[waiting], stop, stopped[waiting] = _visit(terms, row, w, z[:, waiting])
        w, waiting = w[:, ~stop], waiting[~stop]
    return earned, stopped


def _visit(terms: PolicyTerms, row: Array, w: Array, z: Array) -> tuple[Array, Array, Mask, Array]:
    stage = Stage.of(terms, row, np)
    w = w + stage.loadings @ z
    paid, features, rest = stage.view(w, np)
    centres, scales, products = np.split(row[1:HEAD], [FEATURES, 2 * FEATURES])
    coefficients = np.concatenate((products, stage.assets[:, 6], stage.assets[:, 7]))
    columns = np.ones((len(coefficients), len(paid)))
    held = coefficients @ basis((features - centres[:, None]) * scales[:, None], rest, columns, np)
    control = stage.assets[:, 2] @ np.exp(w + stage.assets[:, :1])
    return w, paid, paid > np.maximum(held, 0.0), control
