"""Lays a process and its blocks out as the tables of a simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.code import (
    Freeze,
    LatchRecord,
    Layout,
    LeapRecord,
    ProcessKind,
    Register,
    SweepRecord,
    Task,
    TaskKind,
)
from pathprice.pricing.compute.simulation import MOMENTS, Simulation
from pathprice.pricing.methods.monte_carlo.blocks import Block, Fill, Registers
from pathprice.pricing.methods.monte_carlo.instructions import code_of, operands_of
from pathprice.pricing.methods.monte_carlo.sampling import (
    Walk,
    bridge_walk,
    sobol_table,
    stepwise_walk,
)
from pathprice.pricing.methods.monte_carlo.steps import Steps
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import Node, known, ordered
from pathprice.pricing.schema.methods import MonteCarlo

MOST_CONSTANTS = 200  # that keep a register; the others are loaded where they are used
INSTRUCTIONS_A_STEP = 12  # take as long as one step of an Asian
_GAUSSIAN_ONLY = (Register.VARIANCE, Register.JUMPED, Register.RISEN)


class Backward(NamedTuple):
    """Describes the second half of a sweep. See kernels/adjoint.h."""

    blocks: Mapping[Block, Block]
    """The adjoint of each block that has one."""
    freezes: Sequence[Freeze]
    latch: Array | None
    """The numbers of the one latch, if the paths leap."""
    numbers: Array
    record: SweepRecord
    """It lacks its places in the code and the numbers."""
    sums: int


def assembled(
    steps: Steps,
    registers: Registers,
    tracks: Sequence[Sequence[Block]],
    settings: MonteCarlo,
    *,
    knots: Array,
    inner: Sequence[Block] = (),
    back: Backward | None = None,
) -> Simulation:
    """Gives the simulation of each track's blocks. `inner` are those of a dual's inner paths.

    Sobol points go straight to each of the `knots` in turn, and bridge the steps between.
    With a way `back` it is a sweep.
    """
    is_sobol, factors = settings.sampler == "sobol", steps.loadings.shape[1]
    walk = stepwise_walk(steps.clock)
    if steps.shaping:
        walk.points[:, 2] = 1.0
    elif is_sobol:
        walk = bridge_walk(steps.clock, np.flatnonzero(np.isin(steps.times, knots)))
    every = [*inner, *(block for blocks in tracks for block in blocks)]
    tables = _Tables(steps, registers, walk, [*every, *(back.blocks.values() if back else ())])
    tables.add_inner_paths(inner)
    tasks = tables.tasks(tracks)
    layout = tables.layout(tasks, len(tracks), back and tables.add_way_back(tasks, back))
    importance = steps.shaping.importance if steps.shaping else walk.ranks.repeat(factors)
    importance = np.append(importance, (0.5 + 2 * np.arange(steps.jumps)).repeat(3))
    sides = 2 if settings.variance_reduction and not is_sobol else 1
    return Simulation(
        np.array([*layout, *tables.code[len(layout) :]], dtype=np.int32),
        np.concatenate(tables.numbers),
        walk.points,
        sobol_table(importance.argsort(kind="stable").argsort(), settings.seed)
        if is_sobol
        else None,
        settings.seed,
        sides,
        single=settings.precision == "single" and not steps.shaping,
        cost=sides * math.ceil(tables.cost) + (steps.shaping.cost if steps.shaping else 0),
        shaping=steps.shaping,
        is_dual=bool(inner),
        records=sum(len(block.records) * len(block.times) for block in tracks[0]),
        sums=back.sums if back else MOMENTS + 2 * len(registers.members),
    )


class _Tables:
    def __init__(
        self, steps: Steps, registers: Registers, walk: Walk, blocks: Sequence[Block]
    ) -> None:
        self.steps, self.walk, self.cost, self.size = steps, walk, 0.0, 0
        self.code: list[int] = [0] * len(Layout._fields)
        self.numbers: list[Array] = []
        self._add_numbers(np.append(steps.process, steps.loadings))
        self.rows = [self._add_numbers(rows) for rows in steps.rows]
        self.tables = self._add_numbers(steps.tables)
        repeated = sorted((b for b in blocks if len(b.times) > 1), key=lambda b: -len(b.times))
        nodes = ordered(node for block in repeated for node in block.updates.values())
        read = {arg for node in nodes for arg in operands_of(node)}
        numbers = [node for node in nodes if node.number is not None and node in read]
        del numbers[MOST_CONSTANTS + 4 * len(registers.members) :]
        self.constants = {node: k for k, node in enumerate(numbers, len(registers.first_values))}
        unused = {*range(Register.HELD, Register.LOG_PRICES), *registers.unset}
        if steps.kind != ProcessKind.VARIANCE_AND_JUMPS:
            unused.update(_GAUSSIAN_ONLY)
        if not registers.compounds:
            unused.add(Register.GROWTH)
        values: list[Node] = [*map(known, registers.first_values), *numbers]
        self.start = Block(np.zeros(1), {k: v for k, v in enumerate(values) if k not in unused})
        self.kept = self.track_size = len(values)
        self.compiled: dict[Block, tuple[int, int, int, int]] = {}
        self.resumptions: dict[tuple[int | None, int], tuple[int, int, float]] = {}
        """After a block's date: the inner paths' next task and step, and their work so far."""
        self.inner = 0, 0, 0.0
        """Their first task, their number of tasks, and all their work."""
        self.streams, self.leaps, self.compounds = 2, False, registers.compounds
        self.variances, self.members = registers.variances, registers.members
        self.done: list[tuple[Block | None, int, int]] = []
        """Each block or step in its turn, with its row and the number of tasks up to it."""

    def _add_numbers(self, numbers: Array) -> int:
        self.numbers.append(np.ravel(numbers))
        self.size += numbers.size
        return self.size - numbers.size

    def _add_code(self, records: Sequence[Sequence[int]]) -> int:
        first = len(self.code)
        for record in records:
            self.code += record
        return first

    def add_inner_paths(self, blocks: Sequence[Block]) -> None:
        tasks = self.tasks([blocks], is_inner=True) if blocks else []
        self.inner, self.cost = (self._add_code(tasks), len(tasks), self.cost), 0.0

    def tasks(self, tracks: Sequence[Sequence[Block]], *, is_inner: bool = False) -> list[Task]:
        """Puts the tracks' steps and blocks in order. A step and a block can be one task."""
        order: list[tuple[float, int, int, int, Block | None]] = []
        for track, blocks in enumerate(tracks):
            order += [
                (t, track, -1, k, None)
                for k, t in enumerate(self.steps.track_times(track).tolist())
            ]
            for place, block in enumerate(blocks if is_inner else [self.start, *blocks]):
                order += [
                    (t, track, place, row, block) for row, t in enumerate(block.times.tolist())
                ]
        tasks: list[Task] = []
        done = 0
        for time, track, _, row, due in sorted(order, key=lambda entry: entry[:4]):
            if due is None:
                tasks.append(self._step(track, row))
                self.done.append((None, row, len(tasks)))
                done += not track
                continue
            tasks += [self._fill(fill, track) for fill in due.fills]
            if due.nest:
                tasks.append(self._nest(due.nest, row, time))
            self._run(tasks, track, due, row)
            self.done.append((due, row, len(tasks)))
            if due.may_end and track == len(tracks) - 1:
                tasks.append(Task(TaskKind.EXIT))
            if is_inner:
                self.resumptions[due.key, row] = len(tasks), done, self.cost
        return tasks

    def add_way_back(self, tasks: list[Task], back: Backward) -> int:
        """Adds the tasks that undo these, and gives their record's place. Each EXIT turns there."""
        undoing: list[Task] = []
        for due, row, count in reversed(self.done):
            if count < len(tasks) and tasks[count].kind == TaskKind.EXIT and due and due.may_end:
                tasks[count] = Task(TaskKind.EXIT, first=len(undoing))
                undoing.append(Task(TaskKind.STEP))
            last = undoing[-1] if undoing else None
            if due is None:
                step = self._step(0, row).step
                is_joined = last and last.step < 0
                undoing.append(
                    undoing.pop()._replace(step=step) if is_joined else Task(0, step=step)
                )
            elif due in back.blocks:
                first, length, numbers, width = self._compiled(back.blocks[due])
                del undoing[len(undoing) - (last == Task(TaskKind.STEP)) :]
                undoing.append(Task(TaskKind.STEP, 0, -1, 0, first, length, numbers + row * width))
                self.cost += length / INSTRUCTIONS_A_STEP
        record = back.record._replace(
            back=self._add_code(undoing),
            back_count=len(undoing),
            freezes=self._add_code([back.freezes]),
            latch=0 if back.latch is None else self._add_latch(0, 0, back.latch, Register.ALIVE),
            numbers=self._add_numbers(back.numbers),
        )
        return self._add_code([record])

    def _step(self, track: int, index: int) -> Task:
        steps, (assets, factors) = self.steps, self.steps.loadings.shape
        extra = 0 if steps.kind == ProcessKind.GAUSSIAN else assets + steps.process.stochastic
        self.cost += factors * (not track) + assets * factors / 16 + extra + steps.jumps / 32
        place = self.rows[track] + index * steps.rows[track].shape[1]
        return Task(TaskKind.STEP, track, place, 0 if track else self.walk.draws[index])

    def _compiled(self, block: Block) -> tuple[int, int, int, int]:
        """Gives a block's first instruction, their count, its first number, and a row's width."""
        if block not in self.compiled:
            constants = {} if block is self.start else self.constants
            code = code_of(block, constants, self.kept)
            self.track_size = max(self.track_size, code.registers)
            places = (
                self._add_code(code.instructions),
                len(code.instructions),
                self._add_numbers(code.rows),
            )
            self.compiled[block] = *places, code.rows.shape[1] * (len(code.rows) > 1)
        return self.compiled[block]

    def _run(self, tasks: list[Task], track: int, block: Block, row: int) -> None:
        first, length, numbers, width = self._compiled(block)
        if length:
            last = tasks[-1] if tasks else None
            is_bare_step = last and last[:2] == (TaskKind.STEP, track) and not last.length
            step = tasks.pop()[:4] if is_bare_step else (TaskKind.STEP, track, -1, 0)
            tasks.append(Task(*step, first, length, numbers + row * width))
            self.cost += length / INSTRUCTIONS_A_STEP

    def _fill(self, fill: Fill, track: int) -> Task:
        assets, dates, self.leaps = len(self.steps.loadings), len(fill.masks), True
        branches = math.ceil(math.cbrt(dates + 1) - 1e-9)
        places = self._add_numbers(fill.leap_numbers), self._add_code([fill.masks])
        leap = LeapRecord(*fill.places, fill.first, dates, branches, *places)
        self.cost += (1 + dates / 32) * (1 + assets + assets**2 / 16)
        latch = self._add_latch(fill.flag, fill.bit, fill.latch_numbers, fill.alive)
        return Task(TaskKind.FILL, track, self._add_code([leap]), 0, latch)

    def _add_latch(self, flag: int, bit: int, numbers: Array, alive: int) -> int:
        sides = (len(numbers) - 1) // (1 + len(self.steps.loadings))
        return self._add_code([LatchRecord(flag, bit, sides, self._add_numbers(numbers), alive)])

    def _nest(self, nest: Sequence[float], row: int, time: float) -> Task:
        (key, paths, beta), (first, count, work) = nest, self.inner
        task, step, work_before = self.resumptions[int(key), row]
        stream, self.streams = self.streams, self.streams + int(paths)
        self.cost += paths * (1 + work - work_before)
        place, numbers = first + task * len(Task._fields), self._add_numbers(np.array([beta, time]))
        return Task(TaskKind.NEST, step, stream, int(paths), place, count - task, numbers)

    def layout(self, tasks: list[Task], tracks: int, sweep: int | None) -> Layout:
        steps, (assets, factors) = self.steps, self.steps.loadings.shape
        self.cost += 3 * steps.jumps
        is_bridged = max(self.walk.draws) > 1
        depth = 3 + len(steps.times).bit_length() if is_bridged else 1
        sizes = (
            tracks * self.track_size,
            3 * factors,
            depth * factors,
            3 * steps.jumps,
            5 * assets * self.leaps,
        )
        return Layout(
            steps.kind,
            assets,
            factors,
            steps.watching,
            is_bridged,
            tracks,
            steps.jumps,
            steps.tables.shape[1],
            self.leaps,
            self.compounds,
            self._add_code(tasks),
            len(tasks),
            self.tables,
            sweep or 0,
            len(self.members),
            self.members.start,
            self.track_size,
            self.kept,
            self.variances,
            *accumulate(sizes),
        )
