"""Times the same jobs on the CPU and the GPU, to find the size at which the GPU wins."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np

from pathprice.gpu_engines.device import Gpu
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import NEVER, Deadline
from pathprice.pricing.compute.dispatch import JobKind
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.methods.convolution import grid, path_integral
from pathprice.pricing.methods.convolution.barriers import barriers_of
from pathprice.pricing.methods.monte_carlo.planning import plan_of
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.pde.claim import claims
from pathprice.pricing.methods.pde.scheme import Sizes
from pathprice.pricing.methods.pseudospectral import engine as pseudospectral
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.service.devices.self_test import HESTON, sample_problem

KINDS: tuple[JobKind, ...] = get_args(JobKind)
LONGEST_SECONDS = 0.3  # no larger job is tried once either device takes this long

Task = Callable[[Backend], object]


@dataclass(frozen=True, slots=True)
class Race:
    work: float
    cpu: float
    gpu: float


def races(kind: JobKind, cpu: Backend, gpu: Gpu, share: float = 1.0) -> Iterator[Race]:
    """Races ever larger jobs, up to this `share` of the longest."""
    for work, task in _jobs(kind):
        race = Race(work, _seconds(task, cpu), gpu.run(partial(_seconds, task), NEVER))
        yield race
        if max(race.cpu, race.gpu) > share * LONGEST_SECONDS:
            return


def crossover(results: Sequence[Race]) -> float | None:
    """Gives the least work from which the GPU won every race."""
    least = None
    for race in reversed(results):
        if race.gpu >= race.cpu:
            break
        least = race.work
    return least


def _seconds(task: Task, backend: Backend) -> float:
    """Times the better of two runs, as the first plans its FFTs.

    A task ends by reading its result.
    """
    times = []
    for _ in range(2):
        start = time.perf_counter()
        task(backend)
        times.append(time.perf_counter() - start)
    return min(times)


def _jobs(kind: JobKind) -> Iterator[tuple[float, Task]]:
    if kind == "monte_carlo":
        plan = plan_of(sample_problem(type="asian", fixings=64), 1)
        simulation = SimulationRun.of(plan, MonteCarlo()).simulation
        for paths in (4**power for power in range(4, 13)):
            yield paths * simulation.cost, partial(_simulate, simulation, paths)
        return
    if kind == "side_by_side":
        barrier = sample_problem(type="barrier", knock="out", lower=80, monitoring=126)
        _, trades = barriers_of([barrier])
        for count in (4**power for power in range(1, 8)):
            nodes, some = trades.ladder[2], np.zeros(count, np.intp)
            yield count * trades.cost(nodes), partial(trades.level, nodes, some, deadline=NEVER)
        return
    if kind == "pseudospectral":
        (dense,) = claims(sample_problem(model=HESTON, type="vanilla"))
        for nodes in (25, 32, 40, 50, 64, 80, 100, 128):
            counts, solver = Sizes(nodes, nodes // 3, nodes // 2), pseudospectral.SOLVER
            task = partial(solver.value, dense, counts)
            yield solver.work(dense, counts).operations, partial(_without_deadline, task)
        return
    if kind == "grid":
        bermudan: dict[str, Any] = {"exercise": "bermudan", "exercise_times": 9}
        (claim,) = grid.claims(sample_problem(2, type="basket", combine="max", **bermudan), 1)
        sizes = [2**power for power in range(5, 12)]
    else:
        barrier = sample_problem(type="barrier", knock="out", lower=80, monitoring=126)
        (claim,) = path_integral.claims(barrier, 1)
        sizes = [2**power for power in range(9, 21)]
    for size in sizes:
        nodes = size**claim.dimensions
        work = nodes * math.log2(nodes) * claim.steps
        yield work, partial(claim.value, size, 6.0, deadline=NEVER)


def _simulate(simulation: Simulation, paths: int, backend: Backend) -> object:
    return backend.simulate(simulation, 0, paths)


def _without_deadline(task: Callable[[Backend, Deadline], object], backend: Backend) -> object:
    return task(backend, NEVER)
