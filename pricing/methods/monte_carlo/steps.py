"""A model as a process: the times that a path steps through, and each step's coefficients.

Any program runs on any process. Where steps leave a bias, a second track takes the same Brownian
path with coarser steps or tables, and the difference between the two measures that bias.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pathprice.pricing.compute.code import Process, ProcessKind, Watching
from pathprice.pricing.compute.shaping import Shaping
from pathprice.pricing.market.curves import paired_steps, piece_ends
from pathprice.pricing.methods.monte_carlo import increments, smile
from pathprice.pricing.methods.monte_carlo.fractional import law_on
from pathprice.pricing.methods.monte_carlo.process import (
    jump_count,
    longest_step,
    process_of,
    step_coefficients,
)
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset, Correlated, Lognormal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem


@dataclass(frozen=True, slots=True)
class Steps:
    kind: ProcessKind
    times: Array
    clock: Array
    """The variance of each driving Brownian motion at each of the times."""
    rows: list[Array]
    """For each track, a row for each step; see kernels/process.h. A second may have fewer."""
    loadings: Array
    """Of the assets on the factors; shape (assets, factors). One Gaussian asset's must be 1."""
    process: Process = field(default_factory=Process)
    tables: Array = field(default_factory=lambda: np.zeros((0, 0)))
    jumps: int = 0
    watching: Watching = Watching.DATES_ONLY
    shaping: Shaping | None = None

    def track_times(self, track: int) -> Array:
        return self.times if len(self.rows[track]) == len(self.times) else self.times[1::2]

    def drifted(self, shifts: Array) -> Steps:
        """Moves each Gaussian log price's mean at each time; `shifts` is (times, assets)."""
        rows = self.rows[0].copy()
        rows[:, 1::3] += np.diff(shifts, axis=0, prepend=0.0)
        return replace(self, rows=[rows])


def is_gaussian(problem: Problem) -> bool:
    return isinstance(problem.assets[0], Lognormal | Fractional)


def is_tabulated(problem: Problem) -> bool:
    """Tells whether the increments come from tables, as there are too many jumps to draw."""
    asset = problem.assets[0]
    return isinstance(asset, Levy) and jump_count(asset, problem.contract.expiry) is None


def curve_changes(problem: Problem) -> Array:
    curves = [curve for asset in problem.assets for curve in (asset.carry, asset.pieces)]
    return piece_ends(curves, problem.contract.expiry)


def steps_through(
    problem: Problem,
    dates: Array,
    count: int,
    *,
    watching: Watching = Watching.DATES_ONLY,
    longest: float | None = None,
    is_euler: bool = False,
) -> Steps:
    """Gives steps that end on each of the dates, and on each dividend.

    Where they leave a bias there are about `count` or more. A contract whose own watching leaves
    one gives the `longest` pair of steps that it can bear. A local volatility takes Euler's steps
    if asked, and for a bridge that watches all the time, as that holds the variance too.
    """
    asset, expiry = problem.assets[0], problem.contract.expiry
    times = np.union1d(dates[dates > 0], problem.dividends.times if problem.dividends else ())
    if watching or longest or isinstance(asset, Local):
        times = np.union1d(times, curve_changes(problem))
    levels, bearable = [times], min(longest_step(asset), longest or math.inf)
    if longest or isinstance(asset, Local) or bearable < math.inf:
        times = paired_steps(times, min(2 * expiry / max(count, 2), bearable))
        levels = [times, times[1::2]]
    if is_gaussian(problem):
        steps = (
            _gaussian(problem, levels) if len(problem.assets) == 1 else _correlated(problem, times)
        )
    elif isinstance(asset, Local):
        nodes = smile.table_nodes(problem.assets, len(times) * len(problem.assets), count)
        steps = _local(problem, levels, nodes, bends=not (is_euler or watching))
    elif isinstance(asset, Levy) and is_tabulated(problem):
        steps = _tabulated(asset, times, count)
    else:
        steps = _with_jumps(asset, levels)
    unused = int(watching == Watching.BRIDGES_AND_PEAKS)
    return replace(steps, watching=watching, loadings=np.pad(steps.loadings, ((0, 0), (0, unused))))


def steps_to_sweep(problem: Problem, dates: Array, count: int) -> list[Steps]:
    """Gives a sweep's steps, on one track. If they leave a bias, coarser ones follow."""
    times = np.union1d(dates[dates > 0], problem.dividends.times if problem.dividends else ())
    if is_gaussian(problem):
        return [_correlated(problem, times)]
    times = paired_steps(np.union1d(times, curve_changes(problem)), 2 * times[-1] / max(count, 2))
    nodes = smile.table_nodes(problem.assets, 8 * len(times) * len(problem.assets), count)
    coarse = times[1::2], (nodes + 1) // 2
    return [_local(problem, [own], size, bends=False) for own, size in ((times, nodes), coarse)]


def standard_normal(expiry: float) -> Steps:
    """Gives one step, after which the log price's register holds a standard normal."""
    row = _rows(np.ones(1), np.zeros((1, 1)), 1.0)
    return Steps(ProcessKind.GAUSSIAN, np.array([expiry]), np.ones(1), [row], np.ones((1, 1)))


def _rows(clock: Array, drifts: Array, sizes: Array | float, tables: Array | float = 0.0) -> Array:
    """Lays out each step's scale and moves. The last three arguments are (steps, assets)."""
    scales = 1 / np.sqrt(np.maximum(np.diff(clock, prepend=0.0), 1e-30))
    moves = np.stack(np.broadcast_arrays(drifts, sizes, tables), axis=-1)
    return np.column_stack((scales, moves.reshape(len(clock), -1)))


def _carries(problem: Problem, times: Array) -> Array:
    return np.array([asset.carry.increments(times) for asset in problem.assets]).T


def _gaussian(problem: Problem, levels: list[Array]) -> Steps:
    """One asset's Brownian motion runs on its own variance, so curves need no steps."""
    clock, shaping = law_on(problem.assets[0], levels[0])
    rows = [
        _rows(own, _carries(problem, times) - np.diff(own, prepend=0.0)[:, None] / 2, 1.0)
        for times, own in zip(levels, (clock, clock[1::2]), strict=False)
    ]
    return Steps(ProcessKind.GAUSSIAN, levels[0], clock, rows, np.ones((1, 1)), shaping=shaping)


def _correlated(problem: Problem, times: Array) -> Steps:
    assets = Correlated(problem.assets, getattr(problem.dynamics, "correlation", np.ones((1, 1))))
    times = np.union1d(times, piece_ends([asset.variance for asset in assets.assets], times[-1]))
    variances = np.maximum(np.diff(assets.variances(times), axis=0, prepend=0.0), 0.0)
    sizes = np.sqrt(variances / np.diff(times, prepend=0.0)[:, None])
    rows = _rows(times, _carries(problem, times) - variances / 2, sizes)
    return Steps(ProcessKind.GAUSSIAN, times, times, [rows], _root(assets.correlation))


def one_leap(problem: Problem, assets: Correlated) -> Steps:
    """Gives one step to the expiry. Each draw is a principal component, the largest first."""
    times = np.array([problem.contract.expiry])
    rows = _rows(np.ones(1), _carries(problem, times) - assets.variances(times) / 2, 1.0)
    return Steps(ProcessKind.GAUSSIAN, times, np.ones(1), [rows], assets.factors(times[0]))


def _root(correlation: Array) -> Array:
    """Gives loadings whose first factor is the common one. They are smooth in the correlation."""
    sizes, directions = np.linalg.eigh(correlation)
    root = (directions * np.sqrt(np.maximum(sizes, 0.0))) @ directions.T
    turn = np.linalg.qr(np.ones((len(root), 1)), mode="complete").Q
    return np.asarray(root @ turn)


def _local(problem: Problem, levels: list[Array], nodes: int, *, bends: bool) -> Steps:
    assets, fine = problem.assets, levels[0]
    spread = max(tails.deviation(asset, float(fine[-1])) for asset in assets)
    rows, tables, first = [], [], 0
    for times in levels:
        own = np.stack([smile.tables(a, times, nodes, spread, bends=bends) for a in assets], axis=1)
        tables.append((own if times is fine else smile.coarsened(own)).reshape(-1, nodes))
        places = first + own[0, 0].size * np.arange(float(len(times) * len(assets)))
        quantos = np.sqrt(np.diff(times, prepend=0.0))[:, None] * [a.quanto for a in assets]
        rows.append(_rows(times, _carries(problem, times), quantos, places.reshape(quantos.shape)))
        first += own.size
    loadings = _root(getattr(problem.dynamics, "correlation", np.ones((1, 1))))
    process = Process(spread=spread, bends=float(bends))
    return Steps(
        ProcessKind.LOCAL_VOLATILITY, fine, fine, rows, loadings, process, np.vstack(tables)
    )


def _tabulated(asset: Levy, times: Array, count: int) -> Steps:
    lengths, which = np.unique(increments.rounded_lengths(times), return_inverse=True)
    tables = np.array(
        [
            increments.tables(asset.variance, asset.jumps, length, count)
            for length in lengths.tolist()
        ]
    )
    carries, nodes = asset.carry.increments(times)[:, None], tables.shape[-1]
    rows = [_rows(times, carries, 0.0, nodes * (2 * which[:, None] + track)) for track in (0, 1)]
    return Steps(
        ProcessKind.TABULATED, times, times, rows, np.ones((1, 1)), tables=tables.reshape(-1, nodes)
    )


def _with_jumps(asset: Asset, levels: list[Array]) -> Steps:
    process, times = process_of(asset), levels[0]
    rows = [np.column_stack(step_coefficients(asset, own)) for own in levels]
    loadings, jumps = np.ones((1, 1 + int(process.stochastic))), jump_count(asset, float(times[-1]))
    return Steps(
        ProcessKind.VARIANCE_AND_JUMPS, times, times, rows, loadings, process, jumps=jumps or 0
    )
