"""Dated contracts under stochastic variance: differences along the variance, and exact steps.

The price axis is uniform, so an FFT turns its derivatives into factors. That leaves one small
system of equations along the variance for each frequency, whose matrix exponential is the exact
step from one date to the next. A daily contract then takes one step a day, and not dozens.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.methods.common.stack import roll_back
from pathprice.pricing.methods.convolution.kernels import FILTER_ORDER, Kernel, Move
from pathprice.pricing.methods.convolution.line import LEAST_CELLS
from pathprice.pricing.methods.convolution.program import LineSheet, ProgramClaim
from pathprice.pricing.methods.convolution.scheme import exit_probability
from pathprice.pricing.methods.finite_difference.grid import stencils
from pathprice.pricing.methods.pde.domain import BEYOND
from pathprice.pricing.methods.pde.equation import jump_mixture
from pathprice.pricing.methods.pde.scheme import SinhAxis, variance_terms
from pathprice.pricing.numerics.arrays import EPSILON, Array, Complex
from pathprice.pricing.numerics.exponentials import matrix_exponentials
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.jumps import NO_JUMPS
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

# In the nodes. The variance has five-point differences, and its nodes grow more slowly.
ORDER = 3.0
FIRST_LINES, LINE_GROWTH = 11, 0.85  # the lines on the first level, and their power of the nodes
ENTRIES_AT_ONCE = 2**17  # of the matrices, between two looks at the clock
KEPT_ENTRIES = 2**24  # of the steps' matrices


class VarianceKernel(Kernel):
    """Describes the log price's moves, for the domain and the spacing. Its clock is time."""

    def __init__(self, model: StochasticVolatility, power: float, expiry: float) -> None:
        self.model, self.power, self.expiry = model, power, expiry
        self.carry, self.clock, self.drift = model.carry, Curve((1.0,)), Curve((model.drift(1.0),))
        self.mean_variance = tails.deviation(replace(model, jumps=NO_JUMPS), expiry) ** 2 / expiry
        self.typical, self.most = model.variance_reach(expiry, BEYOND)

    def deviation(self, step: float) -> float:
        return math.sqrt(self.mean_variance * step)

    def finest(self, step: float) -> float:
        """The variance's spread smooths a step's law, unless it leaves a peak of calm paths."""
        model = self.model
        calm = model.v0 + model.inflow * step / 2
        peak = (
            (model.v0 + model.inflow * step) / max(model.xi, 1e-9) * math.sqrt(1.02 - model.rho**2)
        )
        return min(1.25 * math.sqrt(min(calm, self.mean_variance) * step), peak)

    def reach(self, steps: Array, width: float) -> tuple[Array, Array]:
        """A step that is shorter than the contract may start from the largest variance."""
        time, rarity = float(steps.max()), np.array([max(exit_probability(width) / 2, 1e-300)])
        whole = time >= self.expiry * (1 - 1e-9)
        model = self.model if whole else replace(self.model, v0=self.most / 4)
        low, high = tails.reaches(model, time, rarity, self.power)[:, 0].tolist()
        low, high = low - max(model.drift(time), 0.0), high - min(model.drift(time), 0.0)
        return np.full(len(steps), max(low, -1e3)), np.full(len(steps), min(high, 1e3))

    def mover(self, spacing: float, nodes: int, backend: Backend, drifting: bool = False) -> Move:
        raise TypeError("a step under stochastic variance moves all the variance's lines at once")


class VarianceClaim(ProgramClaim):
    least_levels = 4
    truncation_share = 0.05
    """Of the tolerance. The tails are exponential, so each digit of it costs as many nodes."""
    kernel: VarianceKernel
    has_an_adjoint = False

    def _kernel(self) -> Kernel:
        return VarianceKernel(self.asset, self.power, self.ledger.program.expiry)

    def _log_means(self, times: Array) -> Array:
        return np.asarray(self.power * self.asset.carry.totals(times))

    def order(self, cells: float) -> float:
        """Outside the Feller condition, paths linger at a variance too low for any grid.

        Their steps are then not resolved, which tells where the value jumps.
        """
        model, step = self.asset, float(np.median(self.lengths))
        feller = 2 * model.inflow / max(model.xi**2, 1e-300)
        is_unresolved = feller < 1 and model.inflow * step < model.xi * self.finest / 2
        order = 1 + feller if self.jumps and is_unresolved else ORDER
        return order if cells >= LEAST_CELLS else 0.0

    def first_cells(self, tolerance: float) -> float:
        return LEAST_CELLS

    def rounding(self, width: float) -> float:
        """Adds the top of the variance's axis, and the squarings of the matrix exponentials."""
        return super().rounding(width) + (BEYOND + 2**18 * EPSILON) * self.bound

    def variance_nodes(self, nodes: int, width: float) -> int:
        cells = max(nodes / self.features(width), 1.0)
        return round(FIRST_LINES * math.pow(cells / LEAST_CELLS, LINE_GROWTH))

    @cached_property
    def distinct_steps(self) -> int:
        return len({_rounded(length) for length in self.lengths.tolist()})

    def work(self, nodes: int, width: float) -> Work:
        lines = self.variance_nodes(nodes, width)
        operations = (
            nodes * lines * (self.steps * (1 + lines / 30) + self.distinct_steps * lines**2 / 30)
        )
        kept = min(self.distinct_steps * nodes * lines**2 // 2, KEPT_ENTRIES + nodes * lines**2)
        return Work(
            None, operations, 16 * (kept + 8 * ENTRIES_AT_ONCE) + 8 * nodes * lines * self.arrays
        )

    def profile(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> Array:
        return roll_back(self.ledger, _Plane(self, nodes, width, backend, deadline))


class _Plane(LineSheet):
    """Each state's values have the shape (variance nodes, nodes), or one row if all are alike."""

    claim: VarianceClaim

    @cached_property
    def variances(self) -> Array:
        kernel, count = self.claim.kernel, self.claim.variance_nodes(self.nodes, self.width)
        return SinhAxis.over(0.0, kernel.most, 0.0, kernel.typical).at(np.linspace(0.0, 1.0, count))

    @cached_property
    def steps(self) -> dict[float, Complex]:
        return {}

    def before_dividend(self, line: Array, date: int) -> Array:
        if date not in self.lands:
            return line
        return np.array([LineSheet.before_dividend(self, row, date) for row in line])

    def cut(self, line: Array, low: float, high: float, date: int) -> Array:
        return np.asarray(line * super().cut(np.ones(self.nodes), low, high, date))

    def step(self, lines: Sequence[Array], date: int) -> Sequence[Array]:
        self.deadline.check()
        if not lines:
            return lines
        stack = np.empty((len(lines), len(self.variances), self.nodes))
        for place, line in zip(stack, lines, strict=True):
            place[:] = line
        spectra = np.matvec(self._matrices(date), scipy.fft.rfft(stack).transpose(0, 2, 1))
        return list(scipy.fft.irfft(spectra.transpose(0, 2, 1), self.nodes))

    def at_spots(self, line: Array) -> Array:
        at_v0 = stencils(self.variances, np.array([self.claim.asset.v0]), 0)[0]
        return super().at_spots(at_v0 @ line)

    def _matrices(self, date: int) -> Complex:
        """Gives each frequency's step; shape (frequencies, variance nodes, variance nodes).

        The highest frequencies are filtered out, as the calmest lines would ring with them.
        """
        length = _rounded(float(self.claim.lengths[date]))
        if length not in self.steps:
            if sum(matrices.size for matrices in self.steps.values()) > KEPT_ENTRIES:
                self.steps.clear()
            shares = np.arange(self.nodes // 2 + 1) * (2 / self.nodes)
            w = np.asarray(self.claim.power + 1j * math.pi / self.axis.spacing * shares, complex)
            parts = []
            for some in np.array_split(w, 1 + len(w) * len(self.variances) ** 2 // ENTRIES_AT_ONCE):
                self.deadline.check()
                parts.append(matrix_exponentials(length * self._generators(some[:, None, None])))
            self.steps[length] = (
                np.concatenate(parts) * np.exp(-36 * shares**FILTER_ORDER)[:, None, None]
            )
        return self.steps[length]

    def _generators(self, w: Complex) -> Complex:
        """Gives the generator of exp(w·x)·f(v), as a matrix on f."""
        model, v = self.claim.asset, self.variances
        along_v, mixed = variance_terms(model, v, stencils(v, v, 1), stencils(v, v, 2))
        own = self.claim.power * model.drift(1.0) - model.jumps.intensity
        generators = along_v + own * np.eye(len(v)) + w * mixed + w * (w - 1) / 2 * np.diag(v)
        for chance, rise, shift in jump_mixture(model, len(v)):
            jumps = model.jumps.intensity * chance * np.exp(model.jumps.exponent(w) + w * shift)
            generators += jumps * stencils(v, np.minimum(v + rise, v[-1]), 0)
        return np.asarray(generators)


def _rounded(length: float) -> float:
    """Makes steps that differ by rounding share their matrices."""
    return float(f"{length:.10e}")
