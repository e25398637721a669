"""How prices move over one step, in NumPy: the twin of pricing/compute/kernels/process.h."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pathprice.cpu_fallback.draws import inverse_normal, uniform
from pathprice.pricing.compute.code import (
    TABLE_REACH,
    Layout,
    Process,
    ProcessKind,
    Register,
    Watching,
)
from pathprice.pricing.compute.simulation import Words
from pathprice.pricing.methods.monte_carlo.process import StepCoefficients
from pathprice.pricing.numerics.arrays import Array


class DrawnJumps(NamedTuple):
    """Each is (jumps, paths)."""

    times: Array
    sizes: Array
    rises: Array

    @classmethod
    def of(cls, process: Process, words: Words, start: float, side: Array | int) -> DrawnJumps:
        times = start + np.cumsum(-process.gap * np.log(uniform(words[:, 0])), axis=0)
        rises = -process.rise * np.log(uniform(words[:, 2]))
        if process.up_mean or process.down_mean:
            low, high = uniform(words[:, 1]), uniform(~words[:, 1])
            up = -process.up_mean * np.log(low / max(process.up_share, 1e-300))
            down = process.down_mean * np.log(high / np.maximum(1 - process.up_share, high))
            sizes = np.where(low < process.up_share, up, down)
        else:
            sizes = process.mean + side * process.deviation * inverse_normal(words[:, 1])
        return cls(times, sizes + process.rise_loading * rises, rises)

    def more(self, amounts: Array, until: float, counted: Array) -> Array:
        """Gives what the jumps before `until` add to `counted`, which it brings up to date."""
        before = counted.copy()
        counted[:] = (amounts * (self.times < until)).sum(axis=0)
        return counted - before


def move_assets(
    layout: Layout, numbers: Array, jumps: DrawnJumps, row: Array, gone: Array, own: Array
) -> None:
    """Moves a track's registers by the factors' increments `gone`, which are (factors, paths)."""
    process, scale = Process(*numbers[: len(Process._fields)].tolist()), float(row[0])
    if layout.watching == Watching.BRIDGES_AND_PEAKS:
        own[Register.BRIDGE_RARITY] = log_ndtr(-gone[-1] * scale)
    if layout.dynamics == ProcessKind.VARIANCE_AND_JUMPS:
        stride = StepCoefficients(*row[: len(StepCoefficients._fields)])
        _move_with_jumps(process, stride, jumps, gone * scale, bool(layout.watching), own)
        return
    moves = row[1 : 1 + 3 * layout.assets].reshape(-1, 3).tolist()
    for asset, w in enumerate(mixed(layout, numbers, gone)):
        (drift, size, first), start = moves[asset], own[Register.LOG_PRICES + asset].copy()
        tables = numbers[layout.tables + int(first) :]
        table = tables[: layout.table_nodes]
        variance: Array | float = scale**-2
        if layout.dynamics == ProcessKind.GAUSSIAN:
            change = w * size
        elif layout.dynamics == ProcessKind.TABULATED:
            change = _interpolated(table, w * scale / TABLE_REACH)
        else:
            places, z = start / (np.abs(start) + process.spread), w * scale
            variance, bend = _interpolated(table, places), 0.0 * z
            if process.bends:
                bend = _interpolated(tables[len(table) :][: len(table)], places)
            change = np.sqrt(variance) * (z - size) + bend * z * z
            change += (np.log1p(-2 * bend) - variance / (1 - 2 * bend)) / 2
            if layout.variances:
                own[layout.variances + asset] = variance
        own[Register.LOG_PRICES + asset] += change + drift
        if layout.compounds:
            own[Register.GROWTH] *= np.exp(change + drift)
        if layout.watching:
            own[Register.BRIDGE_START], own[Register.BRIDGE_VARIANCE] = start, variance
            own[Register.BRIDGE_END] = own[Register.LOG_PRICES]


def mixed(layout: Layout, numbers: Array, factors: Array) -> Array:
    """Gives each asset's Brownian motion. `@` would start BLAS's threads beside the service's."""
    loadings = numbers[len(Process._fields) :][: layout.assets * layout.factors]
    loadings = loadings.reshape(layout.assets, -1)[:, : len(factors)]  # a bridge has no variance's
    return np.asarray(np.einsum("af,fp->ap", loadings, factors))


def _move_with_jumps(
    process: Process,
    stride: StepCoefficients,
    jumps: DrawnJumps,
    z: Array,
    is_watched: bool,
    own: Array,
) -> None:
    jumped = own[Register.JUMPED]
    risen = own[Register.RISEN]
    start = own[Register.LOG_PRICES].copy()
    middle, last = float(stride.middle), float(stride.end)
    if is_watched:
        start += jumps.more(jumps.sizes, middle, jumped)
    end, own_variance, whole = start + stride.drift, stride.variance, stride.variance
    if process.stochastic:
        before = own[Register.VARIANCE] + jumps.more(jumps.rises, middle, risen)
        v, with_variance = move_variance(stride, z[1], before)
        end = end + with_variance
        own_variance = (before + v) * stride.own
        whole = (before + v) * stride.whole
        own[Register.VARIANCE] = v + jumps.more(jumps.rises, last, risen)
    end = end + np.sqrt(own_variance) * z[0] - own_variance / 2
    own[Register.LOG_PRICES] = end + jumps.more(jumps.sizes, last, jumped)
    own[Register.BRIDGE_START], own[Register.BRIDGE_END] = start, end
    own[Register.BRIDGE_VARIANCE] = whole


def move_variance(stride: StepCoefficients, z: Array, v: Array) -> tuple[Array, Array]:
    """Gives the next variance, and the part of the log return that goes with it."""
    loading, mean = stride.loading, np.maximum(v * stride.decay + stride.inflow, 1e-14)
    psi = np.minimum((v * stride.spread + stride.base_spread) / mean**2, 1e15)

    mild = np.minimum(psi, 1.5)
    square = mean * mild / (2 + np.sqrt(4 - 2 * mild))
    linear, narrowed = np.sqrt(square * (mean - square)), 1 - 2 * loading * square
    change = 2 * linear * z + square * (z * z - 1)
    correction = 2 * (loading * linear) ** 2 / narrowed - loading * square - np.log(narrowed) / 2

    if (wild := psi > 1.5).any():
        odds, some = (psi[wild] + 1) / 2, mean[wild]
        change[wild] = np.maximum(-np.log(odds) - log_ndtr(-z[wild]), 0.0) * some * odds - some
        correction[wild] = np.log1p(loading * some / (1 - loading * some * odds)) - loading * some
    return np.maximum(mean + change, 0.0), loading * change - correction


def _interpolated(table: Array, places: Array) -> Array:
    """Reads a table whose nodes are evenly spaced from -1 to 1."""
    places = np.clip((places + 1) * (len(table) - 1) / 2, 0, len(table) - 1.01)
    cells = places.astype(np.intp)
    return np.asarray(table[cells] + (places - cells) * (table[cells + 1] - table[cells]))
