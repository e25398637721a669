"""Normal draws in NumPy: the readable twin of pricing/compute/kernels/samplers.h.

Arrays are (draws, paths).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pathprice.pricing.compute.simulation import GROUPS, Simulation, Words
from pathprice.pricing.methods.monte_carlo.sampling import reversed_bits
from pathprice.pricing.numerics.arrays import Array

Wide = NDArray[Any]  # uint64
_LOW = 0xFFFFFFFF


def normals(simulation: Simulation, paths: Wide) -> Array:
    if simulation.sobol is None:
        return pseudo_normals(simulation.seed, paths, simulation.draws)
    return inverse_normal(
        sobol_words(simulation.sobol[: simulation.draws], *np.divmod(paths, GROUPS))
    )


def pseudo_normals(seed: int, paths: Wide, draws: int, streams: Wide | int = 0) -> Array:
    words = _pseudo_words(seed, paths, (draws + 3) // 4, streams).reshape(-1, len(paths))
    words = words[: draws + draws % 2]
    radii = np.sqrt(-2 * np.log(uniform(words[0::2])))
    angles = (words[1::2].view(np.int32) + 0.5) * (2 * np.pi / 2**32)
    pairs = np.stack((radii * np.cos(angles), radii * np.sin(angles)), axis=1)
    return pairs.reshape(-1, len(paths))[:draws]


def jump_words(simulation: Simulation, paths: Wide, streams: Wide | int) -> Words:
    """Draws the random words that place and size the jumps; shape (jumps, 3 or more, paths)."""
    jumps = simulation.layout.jumps
    if simulation.sobol is None:
        return _pseudo_words(simulation.seed, paths, jumps, streams + 1)
    words = sobol_words(simulation.sobol[simulation.draws :], *np.divmod(paths, GROUPS))
    return words.reshape(jumps, 3, len(paths))


def uniform(words: Words) -> Array:
    return np.asarray(((words >> 1) + 0.5) / 2**31)


def inverse_normal(words: Words) -> Array:
    return np.asarray(ndtri((words + 0.5) / 2**32))


def _pseudo_words(seed: int, paths: Wide, blocks: int, streams: Wide | int) -> Words:
    counts = np.arange(blocks, dtype=np.uint64)[:, None], np.asarray(streams, np.uint64)
    counter = np.broadcast_arrays(*np.divmod(paths, GROUPS), *counts)
    return np.stack(philox(counter, seed), axis=1).astype(np.uint32)


def philox(counter: tuple[Wide, ...], key: int) -> tuple[Wide, ...]:
    """Runs the generator Philox4x32-10, with each 32-bit word held in 64 bits."""
    a, b, c, d = counter
    for step in range(10):
        keys = (key + step * 0x9E3779B9) & _LOW, ((key >> 32) + step * 0xBB67AE85) & _LOW
        left, right = a * 0xD2511F53, c * 0xCD9E8D57
        a = (right >> 32) ^ b ^ keys[0]
        b = right & _LOW
        c = (left >> 32) ^ d ^ keys[1]
        d = left & _LOW
    return a, b, c, d


def sobol_words(table: Words, points: Wide, groups: Wide) -> Words:
    directions, addends, factors = np.split(table, 3, axis=1)
    distinct = np.arange(points[0], points[-1] + 1, dtype=np.uint64)
    plain = np.zeros((len(table), len(distinct)), dtype=np.uint32)
    for bit in range(int(points[-1]).bit_length()):
        plain ^= directions[:, bit, None] * ((distinct >> bit) & 1).astype(np.uint32)
    plain ^= plain * 0x3D20ADEA
    x = (plain[:, points - points[0]] + addends[:, groups]) * factors[:, groups]
    x ^= x * 0x05526C56
    x ^= x * 0x53A22864
    return reversed_bits(x)
