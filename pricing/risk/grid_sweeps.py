"""Greeks from a deterministic method's adjoint. The whole vector is refined, level by level."""

from __future__ import annotations

import math
import time
from bisect import bisect_left

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.common.refinement import LONG_STEP_MEMORY
from pathprice.pricing.methods.common.sensitivities import Sensitivities, Sweeps
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.convergence import MOST_LEVELS, Level, discretization_error
from pathprice.pricing.risk.chain import Chain
from pathprice.pricing.risk.figures import Aim, Figures

MAGNIFIED = 10.0  # a price's hidden error changes by at most this times itself over a usual move
# One figure's changes can all be small by luck. Those of a whole kind are not.
POOLED = 0.1
SPARE_LEVELS = 8  # beyond the first that can be believed
MOST_UNUSABLE = 4  # levels that give nothing


def floors(sweep: Sensitivities, values: Array, figures: Figures) -> Array:
    """Gives each figure's error that refinement neither shows nor lessens."""
    by_differences = 1e-11 * sum(float(np.abs(own.weights).sum()) for own in sweep.spectra)
    relative = (sweep.precision + 1e-13) * figures.largest(np.abs(values))
    return np.asarray((MAGNIFIED * sweep.noise + by_differences) / figures.moves + relative)


class GridSweeps:
    first_share = 0.5
    """Of the time, before differences are tried."""

    def __init__(self, scheme: Sweeps, chain: Chain, needed: int) -> None:
        """`needed` is the resolution that the price took. Far coarser levels would be of no use."""
        self.scheme, self.chain, self.figures = scheme, chain, chain.figures
        ladder = [n for n in scheme.ladder() if scheme.order(n)]
        first = max(bisect_left(ladder, needed) - scheme.least_levels, 0)
        self.ladder = ladder[first:][: scheme.least_levels + SPARE_LEVELS]
        self.levels: list[Level] = []
        self.unusable, self.seconds_an_operation = 0, 0.0
        self.open: Mask = np.ones(len(self.figures.values), bool)
        """The figures that another level may improve."""

    def hopeless(self, aim: Aim, seconds: float) -> Mask:
        """Tells which figures are better tried by differences."""
        return self.figures.missing(aim)

    def improve(self, aim: Aim, devices: Dispatcher) -> None:
        """Refines until the aim is met, or raises OutOfTime. It can then be called again."""
        while self.ladder and (self.open & self.figures.missing(aim)).any():
            work, start = self.scheme.work(self.ladder[0]), time.perf_counter()
            if work.memory > 2 * LONG_STEP_MEMORY or self.unusable == MOST_UNUSABLE:
                break
            if work.operations * self.seconds_an_operation > devices.deadline.remaining():
                raise OutOfTime
            with np.errstate(all="ignore"):
                sweep, _ = devices.run(
                    work,
                    lambda backend: self.scheme.sweep(self.ladder[0], backend, devices.deadline),
                )
                self._take(self.ladder.pop(0), sweep)
            is_long = (seconds := time.perf_counter() - start) > 0.05
            self.seconds_an_operation = is_long * seconds / work.operations
        self.open[:] = False

    def _take(self, resolution: int, sweep: Sensitivities | None) -> None:
        if sweep is None:
            self.levels, self.unusable = [], self.unusable + 1
            return
        values, least = self.chain.derivatives(sweep), self.scheme.least_levels
        floor, self.open = floors(sweep, values, self.figures), np.isfinite(values)
        hidden = sweep.hidden * self.figures.largest(np.abs(values)) * ~self.figures.is_by_a_spot
        self.levels = [*self.levels, Level(resolution, values, floor, hidden)][-MOST_LEVELS:]
        if least == 1:
            self.figures.offer(values, floor)
        elif len(self.levels) >= least:
            order = self.scheme.order(self.levels[-3].resolution)
            errors = np.nan_to_num(
                discretization_error(self.levels, order, least), nan=math.inf, posinf=math.inf
            )
            errors = np.maximum(errors, POOLED * self.figures.largest(errors) * (values != 0))
            self.figures.offer(values, errors + floor)
            is_falling = floor < 0.9 * self.levels[-2].floor
            self.open &= (errors > floor / 2) | is_falling
