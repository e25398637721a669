"""A sweep in NumPy: the twin of pricing/compute/kernels/adjoint.h, which explains it."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pathprice.cpu_fallback.draws import normals
from pathprice.cpu_fallback.interpreter import Interpreter
from pathprice.cpu_fallback.leaps import Bridges, Draw, levels_of
from pathprice.cpu_fallback.process import mixed
from pathprice.pricing.compute.code import (
    NEAR,
    Freeze,
    LatchRecord,
    LeapRecord,
    Process,
    ProcessKind,
    Register,
    SweepRecord,
    Task,
)
from pathprice.pricing.compute.simulation import GROUPS, Simulation
from pathprice.pricing.numerics.arrays import Array


def swept_sums(simulation: Simulation, first: int, count: int) -> Array:
    """Gives a sweep's sums over some paths, whose count is a multiple of GROUPS."""
    paths, layout = np.arange(first, first + count, dtype=np.uint64), simulation.layout
    draws, sums, sketched = normals(simulation, paths), np.zeros((simulation.sums, GROUPS)), None
    with np.errstate(all="ignore"):
        for is_sketch in (True, False)[: 1 + layout.leaps]:
            some = _Sweep(simulation, paths, draws, 1, sums)
            some.begin(is_sketch=is_sketch)
            exit_task = some.run(layout.tasks, layout.task_count)
            value = some.registers[0, Register.VALUE]
            sketched = value if sketched is None else sketched
        some.run_back(exit_task.first if exit_task else 0, (value - sketched) * (some.hits < 2))
    return sums


class _Taped(NamedTuple):
    alive: Array
    draws: Array
    starts: Array
    by_start: Array
    by_deviation: Array
    precision: Array


class _Sweep(Interpreter):
    def begin(self, *, is_sketch: bool) -> None:
        (self.sweep,), assets = self.read(SweepRecord, self.layout.sweep), self.layout.assets
        own = self.simulation.numbers[self.sweep.numbers :]
        self.baseline = own[0]
        (self.whitening, self.inverse) = own[1:][: 2 * assets**2].reshape(2, assets, assets)
        self.is_sketch, self.tape = is_sketch, list[_Taped]()
        self.hits = np.zeros(len(self.paths))
        self.pairs = np.tril_indices(assets, -1)
        self.by_pairs = np.zeros((len(self.pairs[0]), len(self.paths)))

    def step(self, row: Array, gone: Array, own: Array) -> None:
        starts = own[Register.LOG_PRICES :][: len(gone)].copy()
        scores = np.zeros(starts.shape), np.zeros(starts.shape), np.zeros(len(self.paths))
        self.tape.append(_Taped(own[Register.ALIVE].copy(), gone * row[0], starts, *scores))
        super().step(row, gone, own)

    def fill(self, latch: LatchRecord, leap: LeapRecord, own: Array) -> None:
        if self.is_sketch:
            return
        taped, pairs = self.tape[leap.step], np.zeros(self.by_pairs.shape)
        score = partial(self._score, taped, pairs, own[leap.deviations :][: self.layout.assets])
        is_read_once = bool(self.sweep.is_read_once)
        bridges = Bridges(
            self.simulation, latch, leap, 1, score, min(1 + is_read_once, self.layout.assets)
        )
        is_open = bridges.is_open(own) | ((self.hits == 1) & is_read_once)
        reached = bridges.set_where_reached(own, self.paths, is_open)
        self.hits += (hit := reached.any(axis=0))
        if is_read_once:
            for scores in (taped.by_start, taped.precision, pairs):
                scores[:] *= hit
            taped.by_deviation[:] *= reached & (reached.sum(axis=0) == 1)
        self.by_pairs += pairs

    def _normals(self, draws: Array) -> tuple[Array, Array]:
        """Gives u, which are the assets' own draws, and y = inverse(correlation)·u."""
        return mixed(self.layout, self.simulation.numbers, draws), np.einsum(
            "af,fp->ap", self.whitening, draws
        )

    def _score(self, own: _Taped, pairs: Array, deviations: Array, draw: Draw) -> None:
        (u, y), (a, b), lanes = self._normals(draw.z), self.pairs, draw.lanes
        widened = u * y - 1
        if draw.room is not None and self.sweep.is_read_once:
            widened = -y * draw.room / deviations[:, lanes]
        own.by_deviation[:, lanes] += draw.is_near * widened
        own.by_start[:, lanes] += draw.is_first * y * draw.pull / deviations[:, lanes]
        own.precision[lanes] += draw.is_first * draw.pull**2
        are_near = draw.is_first * draw.is_near[a] * draw.is_near[b]
        pairs[:, lanes] += are_near * (y[a] * y[b] - self.inverse[a, b, None])

    def _add(self, slots: slice, values: Array) -> None:
        self.records[slots][: len(values)] += values.reshape(
            len(values), values.shape[1] // GROUPS, GROUPS
        ).sum(axis=1)

    def run_back(self, first: int, gain: Array) -> None:
        sweep, own = self.sweep, self.registers[0]
        adjoints = own[sweep.adjoints :][: self.layout.assets]
        self.by_pairs *= gain
        for task in self.read(Task, sweep.back, sweep.back_count)[first:]:
            self.compute(task, own)
            if task.step >= 0:
                self._undo(self.simulation.numbers[task.step :], adjoints, gain)
        self._add(slice(0, None), own[None, Register.VALUE])
        self._add(slice(sweep.slopes, None), adjoints)
        self._add(slice(sweep.correlations, None), self.by_pairs)

    def _is_frozen(self, starts: Array, deviations: Array, drifts: Array) -> Array:
        freeze = self.simulation.code[self.sweep.freezes + len(self.tape)]
        if freeze != Freeze.NEAR_THE_LATCH:
            return np.full(len(self.paths), float(freeze))
        sides = levels_of(self.simulation, *self.read(LatchRecord, self.sweep.latch))
        reach = deviations * (deviations + NEAR) + np.abs(drifts)
        return np.asarray(((starts - sides[:, 1:]) * sides[:, :1] < reach).any(axis=(0, 1)) * 1.0)

    def _undo(self, row: Array, adjoints: Array, gain: Array) -> None:
        own, sweep, (a, b) = self.tape.pop(), self.sweep, self.pairs
        drifts, sizes, tables = row[1 : 1 + 3 * len(adjoints)].reshape(-1, 3, 1).swapaxes(0, 1)
        local = (
            _Tables(self.simulation, tables, own.starts)
            if self.layout.dynamics == ProcessKind.LOCAL_VOLATILITY
            else None
        )
        deviations = np.sqrt(local.variances + 1e-300) if local else sizes / row[0] + 1e-150
        frozen = self._is_frozen(own.starts, deviations, drifts)
        weight = frozen * own.alive * (self.registers[0, Register.VALUE] - self.baseline)
        u, y = self._normals(own.draws)
        by_draws = np.where(frozen > 0, weight * y, adjoints * deviations)
        by_means = by_draws / deviations
        by_log_deviations = by_draws * (u - sizes * bool(local)) - weight + gain * own.by_deviation
        by_variances = (by_log_deviations / deviations / deviations - by_means) / 2
        adjoints[:] = by_means + gain * own.by_start
        first = sweep.steps + 2 * len(self.tape) * len(adjoints)
        self._add(slice(first, None, 2), by_means)
        self._add(slice(first + 1, None, 2), -by_draws / row[0] if local else by_variances)
        if local:
            adjoints += by_variances * local.slopes
            local.share_out(self.records[sweep.tables :], by_variances)
        self.by_pairs += (by_draws[a] * y[b] + by_draws[b] * y[a]) / 2 - weight * self.inverse[
            a, b, None
        ]
        if sweep.curvatures and not self.tape:
            scores, (a, b) = y / deviations, np.tril_indices(len(y))
            bridged = gain * frozen * (scores + own.by_start)
            products = adjoints[:, None] * scores + bridged[:, None] * own.by_start
            precision = (weight + gain * frozen * own.precision) / (deviations[a] * deviations[b])
            curvatures = (products[a, b] + products[b, a]) / 2 - precision * self.inverse[
                a, b, None
            ]
            self._add(slice(sweep.curvatures, None), curvatures)


class _Tables:
    """Reads one step's local variances, and their slopes in the log price."""

    def __init__(self, simulation: Simulation, firsts: Array, x: Array) -> None:
        nodes = simulation.layout.table_nodes
        numbers = simulation.numbers[simulation.layout.tables :]
        spread = Process(*simulation.numbers[: len(Process._fields)]).spread
        places = np.clip((x / (np.abs(x) + spread) + 1) * (nodes - 1) / 2, 0, nodes - 1.01)
        self.shares, self.cells = places % 1, (firsts + places // 1).astype(np.intp)
        rises = numbers[self.cells + 1] - numbers[self.cells]
        self.variances = numbers[self.cells] + self.shares * rises
        self.slopes = rises * spread * (nodes - 1) / 2 / (np.abs(x) + spread) ** 2

    def share_out(self, sums: Array, amounts: Array) -> None:
        groups = np.arange(amounts.shape[1]) % GROUPS
        np.add.at(sums, (self.cells, groups), amounts * (1 - self.shares))
        np.add.at(sums, (self.cells + 1, groups), amounts * self.shares)
