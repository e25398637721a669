"""Cash dividends on a line: the value before one is the value after it, at the lower price.

A price that is wiped out lies at minus infinity. So the domain goes down to where the rest no
longer matters, and the kink at the price that equals the dividend is bounded apart.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.backend import Backend, Stepper
from pathprice.pricing.methods.convolution.kernels import Gaussian, Kernel
from pathprice.pricing.methods.convolution.scheme import Axis, exit_probability
from pathprice.pricing.numerics.arrays import Array, DeviceArray, Mask
from pathprice.pricing.requests.problem import Problem

SQUEEZE = 8.0  # the most that the grid is made finer for features that a drop compresses
# Of the error that `_interpolation_error` derives: 2·5!·6!/12! times the largest tenth derivative
# of a unit kink, or of a unit jump, that a unit Gaussian has smoothed.
KINK_ERROR, JUMP_ERROR = 0.016, 0.042


class Drops:
    def __init__(self, problem: Problem, kernel: Kernel, times: Array, least_level: float) -> None:
        """`least_level` is the log of the lowest price over the spot at which the payoff turns."""
        self.kernel, self.clock = kernel, kernel.clock.totals(times)
        amounts = problem.dividends.on(times)[:, 0] if problem.dividends else np.zeros(len(times))
        self.sizes = amounts * np.exp(-kernel.offsets(times)) / problem.spots[0]
        """On each date, in units of exp(x)."""
        self.spent = np.cumsum(self.sizes * (np.diff(times, prepend=0.0) > 0))
        self.start = float(problem.readings.min())
        self.level = min(least_level - float(kernel.offsets(times).max()), self.start)

    def __bool__(self) -> bool:
        return bool(self.spent[-1])

    @property
    def squeeze(self) -> float:
        return min(1 + float(self.sizes.max()) * math.exp(-self.level), SQUEEZE)

    def before(self, levels: Array) -> Array:
        """Gives the positions from which each date's dividend drops a path to these."""
        moved = (self.sizes > 0) & np.isfinite(levels)
        return np.where(moved, np.logaddexp(levels, np.log(self.sizes + 1e-300)), levels)

    def floor(self, width: float) -> float:
        """Gives the position below which a price counts as 0."""
        return self.level + max(math.log(exit_probability(width) + 1e-300), -40.0)

    def lowest(self, down: float, width: float) -> float:
        """Gives the lowest position of a path that, without dividends, would stay above `down`."""
        left = math.exp(max(down, -700.0)) - float(self.spent[-1])
        ruined = self.floor(width) + down - self.start
        return max(math.log(left), ruined) if left > 0 else min(ruined, down)

    def after(
        self, date: int, axis: Axis, nodes: int, width: float, backend: Backend
    ) -> DeviceArray:
        """Gives the position to which the dividend drops each node."""
        xp, least = backend.xp, math.exp(self.floor(width))
        left = axis.growth(1, nodes, backend) - float(self.sizes[date])
        return xp.minimum(xp.log(xp.maximum(left, least)), axis.points(nodes, backend))

    def hidden_error(self, spacing: float, cuts: Mask, *, jumps: bool) -> float:
        """Gives the error that coarser levels do not show, as a share of the largest value.

        `cuts` marks the dates on which the value gets a kink, or with `jumps` a jump.
        """
        paid = self.sizes > 0
        deviations = np.array([*map(self.kernel.deviation, self.clock[paid].tolist())])
        errors = self._ruin_error(spacing, paid, deviations)
        errors += self._interpolation_error(spacing, paid, cuts, jumps)
        return float((errors / deviations).sum())

    def _ruin_error(self, spacing: float, paid: Mask, deviations: Array) -> Array:
        """Gives the trapezoid rule's error at the kink where each dividend wipes out the price."""
        z = np.minimum((np.log(self.spent[paid]) - self.start) / deviations, 0.0)
        chances = 2 * ndtr(z) * (1 - z) if isinstance(self.kernel, Gaussian) else 1.0
        kinks = np.minimum(self.sizes[paid] * math.exp(-self.level) * spacing / 12, 1.0)
        return np.asarray(spacing * kinks * chances)

    def _interpolation_error(self, spacing: float, paid: Mask, cuts: Mask, jumps: bool) -> Array:
        """Gives the error of reading the values where each dividend drops the nodes.

        Interpolation errs by the twelfth derivative, times a factor that has a kink wherever the
        drop is a whole number of cells. The rest averages out, so a level errs only if such a
        place is near the next cut, and coarse levels, whose cells exceed the drop, never do.
        """
        later = np.append(self.clock[cuts], np.inf)
        steps = later[np.searchsorted(later, self.clock[paid], "right")] - self.clock[paid]
        widths = np.array([self.kernel.finest(step) for step in np.minimum(steps, 1e3).tolist()])
        widths = np.maximum(widths, spacing)
        cells_dropped = self.sizes[paid] * math.exp(-self.level) / spacing
        size = JUMP_ERROR if jumps else KINK_ERROR * widths
        peak_density = 1 / math.sqrt(2 * math.pi)
        errors = peak_density * size * cells_dropped * widths**2 * (spacing / widths) ** 12
        return np.asarray(errors)


def undropped(
    stepper: Stepper, kept: DeviceArray | float, positions: DeviceArray, density: DeviceArray
) -> DeviceArray:
    """Takes a density through a dividend. `kept` is the share of the numéraire that it leaves."""
    return stepper.spread(density * kept, positions)
