"""Runs a simulation's tasks in NumPy: the twin of pricing/compute/kernels/interpreter.h.

Each register is a row of paths. The arithmetic is in double precision, whatever the simulation's.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from pathprice.cpu_fallback.draws import Wide, jump_words, normals, pseudo_normals
from pathprice.cpu_fallback.instructions import run_instructions
from pathprice.cpu_fallback.leaps import Bridges
from pathprice.cpu_fallback.process import DrawnJumps, move_assets
from pathprice.pricing.compute.code import (
    Instruction,
    LatchRecord,
    LeapRecord,
    Process,
    Register,
    SweepRecord,
    Task,
    TaskKind,
)
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.numerics.arrays import Array

INNER_PATHS_AT_ONCE = 4096
Record = TypeVar("Record", Task, Instruction, LatchRecord, LeapRecord, SweepRecord)


def samples(simulation: Simulation, first: int, count: int, records: Array) -> Array:
    """Gives each path's payoff, control and bias, averaged with those of its mirror image.

    The value and the bias of each of the layout's members follow.
    """
    layout, paths = simulation.layout, np.arange(first, first + count, dtype=np.uint64)
    draws, total = normals(simulation, paths), np.zeros((3 + 2 * layout.members, count))
    if shaping := simulation.shaping:
        draws = shaping.increments(draws, shaping.tables, np.fft)
    for side in (1, -1)[: simulation.sides]:
        some = Interpreter(simulation, paths, draws, side, records)
        with np.errstate(all="ignore"):  # a branch that is not taken may divide by 0
            some.run(layout.tasks, layout.task_count)
        total[:3] += some.registers[0, :3]
        members = some.registers[:, layout.first_member :][:, : layout.members]
        total[3::2], total[4::2] = members[0], members[0] - members[-1]
        if layout.tracks > 1:
            total[2] += (
                np.subtract(*some.registers[:, Register.VALUE]) - some.registers[0, Register.BIAS]
            )
    return total / simulation.sides


class Interpreter:
    def __init__(
        self,
        simulation: Simulation,
        paths: Wide,
        draws: Array,
        side: Array | int,
        records: Array,
        streams: Wide | int = 0,
        start: float = 0.0,
    ) -> None:
        """The `draws` are the last ones of the walk. `start` is the time before the first."""
        self.simulation, self.layout, self.paths = simulation, simulation.layout, paths
        self.side, self.records = side, records
        layout, process = self.layout, Process(*simulation.numbers[: len(Process._fields)].tolist())
        self.registers = np.zeros((layout.tracks, layout.track_size, len(paths)))
        points = (side * draws).reshape(-1, layout.factors, len(paths))
        self.draws = zip(
            simulation.walk[len(simulation.walk) - len(points) :].tolist(), points, strict=True
        )
        self.reached = np.zeros((2, layout.factors, len(paths)))
        """Where the Brownian motion was after each track's last step."""
        self.ahead = [self.reached[0].copy()]
        self.jumps = DrawnJumps.of(process, jump_words(simulation, paths, streams), start, side)
        self.code: dict[tuple[int, int], list[Instruction]] = {}

    def read(self, kind: type[Record], first: int, count: int = 1) -> list[Record]:
        width, make = len(kind._fields), kind._make
        rows = self.simulation.code[first : first + count * width].reshape(count, width).tolist()
        return list(map(make, rows))

    def run(self, first: int, count: int) -> Task | None:
        """Gives the EXIT at which the paths ended, if any."""
        numbers = self.simulation.numbers
        for task in self.read(Task, first, count):
            if task.kind == TaskKind.STEP:
                own = self.registers[task.track]
                if task.step >= 0:
                    self.step(numbers[task.step :], self._increments(task), own)
                self.compute(task, own)
            elif task.kind == TaskKind.NEST:
                self._nest(task)
            elif task.kind == TaskKind.FILL:
                (latch,) = self.read(LatchRecord, task.first)
                (leap,) = self.read(LeapRecord, task.step)
                self.fill(latch, leap, self.registers[task.track])
            elif not self.registers[:, Register.ALIVE].any():
                return task
        return None

    def step(self, row: Array, gone: Array, own: Array) -> None:
        move_assets(self.layout, self.simulation.numbers, self.jumps, row, gone, own)

    def compute(self, task: Task, own: Array) -> None:
        if (place := (task.first, task.length)) not in self.code:
            self.code[place] = self.read(Instruction, *place)
        run_instructions(self.code[place], self.simulation.numbers[task.row :], own, self.records)

    def fill(self, latch: LatchRecord, leap: LeapRecord, own: Array) -> None:
        bridges = Bridges(self.simulation, latch, leap, int(self.side))
        bridges.set_where_reached(own, self.paths, bridges.is_open(own))

    def _increments(self, task: Task) -> Array:
        if task.track:
            gone, self.reached[1] = self.reached[0] - self.reached[1], self.reached[0]
            return np.asarray(gone)
        if not self.layout.is_bridged:
            (_, _, deviation), z = next(self.draws)
            self.reached[0] += deviation * z
            return np.asarray(deviation * z)
        for _ in range(task.draws):
            (last, following, deviation), z = next(self.draws)
            self.ahead.append(last * self.reached[0] + following * self.ahead[-1] + deviation * z)
        now = self.ahead.pop()
        gone, self.reached[0] = now - self.reached[0], now
        return np.asarray(gone)

    def _nest(self, task: Task) -> None:
        """Values what the exercise rule earns from here on, by inner paths in antithetic pairs."""
        simulation, own, count = self.simulation, self.registers[0], len(self.paths)
        (beta, time), held = simulation.numbers[task.row : task.row + 2].tolist(), np.zeros(count)
        draws = simulation.draws - task.track * self.layout.factors
        at_once = max(INNER_PATHS_AT_ONCE // count, 1)
        for first in range(0, task.draws, at_once):
            k = np.arange(first, min(first + at_once, task.draws), dtype=np.uint64).repeat(count)
            paths, streams = np.resize(self.paths, len(k)), task.step + k - k % 2
            z = pseudo_normals(simulation.seed, paths, draws, streams)
            inner = Interpreter(
                simulation, paths, z, np.where(k % 2, -1.0, 1.0), self.records, streams, time
            )
            inner.registers[0] = np.tile(own, len(k) // count)
            inner.registers[0, [Register.VALUE, Register.JUMPED, Register.RISEN]] = 0.0
            inner.run(task.first, task.length)
            earned, control = inner.registers[0, :2].reshape(2, -1, count)
            held += (earned - beta * (control - own[Register.CONTROL])).sum(axis=0)
        own[Register.HELD] = held / task.draws
