"""The NumPy back end."""

from __future__ import annotations

from typing import Any

import numpy as np

from pathprice.cpu_fallback.boundary import settle
from pathprice.cpu_fallback.draws import jump_words, normals, pseudo_normals
from pathprice.cpu_fallback.note import note
from pathprice.cpu_fallback.payoffs import Sample, sample
from pathprice.cpu_fallback.policy import policy
from pathprice.cpu_fallback.process import DrawnJumps
from pathprice.cpu_fallback.stepped_path import stepped_path
from pathprice.cpu_fallback.stepper import NumpyStepper
from pathprice.cpu_fallback.sweep import NumpyStages, solve, solve_above
from pathprice.pricing.compute.paths import PairwiseSum, block_size
from pathprice.pricing.compute.simulation import GROUPS, MOMENTS, Simulation
from pathprice.pricing.compute.terms import NoteTerms, PathTerms, PolicyTerms
from pathprice.pricing.methods.analytic.american import Puts, Quadrature, Solution
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, Plane, Stages

BLOCK_PATH_STEPS = 1 << 15  # a block's arrays stay in the cache
LOOPING = (
    "SteppedPath",
    "Policy",
    "Note",
    "LocalNote",
)  # over dates in Python, so blocks are larger


class NumpyBackend:
    name = "numpy"
    xp: Any = np
    fft: Any = np.fft
    path_steps_per_call = 1 << 19

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def to_host(self, values: Array) -> Array:
        return values

    def stepper(self, shape: tuple[int, ...]) -> NumpyStepper:
        return NumpyStepper(shape, self.threads)

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        return solve_above(bands, known, floor) if floor else solve(bands, known)

    def stages(self, plane: Plane) -> Stages:
        return NumpyStages(plane)

    def settle(
        self, puts: Puts, start: Array, rules: tuple[Quadrature, Quadrature], guess: Array
    ) -> Solution:
        return settle(puts, start, rules, guess)

    def normals(self, seed: int, draws: int, count: int) -> Array:
        return pseudo_normals(seed, np.arange(count, dtype=np.uint64), draws)

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        block = block_size(BLOCK_PATH_STEPS // simulation.draws, 8 * GROUPS)
        if simulation.product in LOOPING:
            block = min(block_size(2**19 // simulation.cost, 8 * GROUPS), 128 * GROUPS)
        sums = PairwiseSum()
        for start in range(first, first + count, block):
            sums.add(_block_sums(simulation, start, min(block, first + count - start)))
        return sums.total


def _block_sums(simulation: Simulation, first: int, count: int) -> Array:
    y, c, d = np.array(_samples(simulation, first, count), dtype=np.float64).mean(axis=0)
    moments = np.zeros((MOMENTS, count + -count % GROUPS))
    moments[:, :count] = y, y * y, c, c * c, y * c, d, d * d, y != 0
    sums: Array = moments.reshape(MOMENTS, -1, GROUPS).sum(axis=1)
    return sums


def _samples(simulation: Simulation, first: int, count: int) -> list[Sample]:
    """Simulates the paths, and their mirror images too if they are antithetic."""
    terms, sides = simulation.terms, (1, -1)[: simulation.sides]
    paths = np.arange(first, first + count, dtype=np.uint64)
    if isinstance(terms, PolicyTerms):
        return [policy(simulation, terms, paths, side) for side in sides]
    draws = normals(simulation, first, count)
    if isinstance(terms, NoteTerms):
        return [note(simulation, terms, paths, draws, side) for side in sides]
    if isinstance(terms, PathTerms):
        words = jump_words(simulation, first, count, int(terms.process.jumps))
        return [
            stepped_path(simulation, terms, s * draws, DrawnJumps.of(terms.process, words, s))
            for s in sides
        ]
    if shaping := simulation.shaping:
        draws = shaping.increments(draws, shaping.tables, np.fft)
    draws = draws.astype(simulation.dtype, copy=False)
    return [sample(simulation, side * draws) for side in sides]
