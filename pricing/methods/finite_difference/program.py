"""Programs on one asset with a finite state, as a stack of lines on a fitted grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from pathprice.pricing.market.curves import ZERO, piece_ends
from pathprice.pricing.methods.common.stack import Ledger
from pathprice.pricing.methods.finite_difference.adjoint import EquationTape
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils
from pathprice.pricing.methods.pde.domain import BEYOND
from pathprice.pricing.methods.pde.drop import Drop
from pathprice.pricing.methods.pde.equation import Equation, Roll
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.pieces import Series
from pathprice.pricing.payoff.program import best_variant
from pathprice.pricing.requests.problem import Problem


class ProgramEquation(Equation):
    """Its values are in today's money, so the equation does not discount."""

    def __init__(self, problem: Problem) -> None:
        (asset,), self.expiry = problem.assets, problem.contract.expiry
        self.ledger = ledger = Ledger(problem, piece_ends([asset.carry, asset.pieces], self.expiry))
        ends, dividends = ledger.times, problem.dividends
        sizes = dividends.on(ends)[:, 0] / asset.spot if dividends else np.zeros(len(ends))
        drifts = asset.carry.rates_before(ends) + asset.drift(1.0)
        variances = getattr(asset, "variance", ZERO).rates_before(ends)
        rows = np.array([np.diff(ends, prepend=0.0), drifts, variances, ends, sizes]).T.tolist()
        self.periods = [
            Period(length, 0.0, drift, variance, False, -math.inf, math.inf, end, Drop(size))
            for length, drift, variance, end, size in rows
        ]
        self.spots, self.digital = problem.readings[:, 0], ledger.jumps
        self.levels = [asset.log_ratio(level) for level in ledger.commonest_levels]
        self.lines = ledger.figures * ledger.lines / len(ledger.stages)
        self.lay_out(asset, ledger.program.times)
        self.bound = ledger.bound(*(asset.spot * np.exp(np.clip([self.low, self.high], -300, 300))))

    @property
    def truncation(self) -> float:
        payments = self.ledger.problem.payments
        return super().truncation + (payments.hidden(2 * BEYOND) if payments else 0.0)


class FittedSheet:
    """Each state's values have the shape (rows, nodes), with a row for each variance node."""

    def __init__(
        self, claim: ProgramEquation, grid: PriceGrid, steps: int, roll: Roll, weights: Array
    ) -> None:
        """`weights` take the rows to the value at today's variance."""
        self.claim, self.grid, self.roll, self.weights = claim, grid, roll, weights
        self.periods, self.log_spot = claim.backwards(steps)[::-1], math.log(claim.asset.spot)

    def amount(self, series: Series, date: int) -> Array:
        logs = self._drop(date).after(self.grid.x) + self.log_spot
        terms = (size * np.exp(np.minimum(p * logs, 600.0)) * logs**q for (p, q), size in series)
        return sum(terms, np.zeros((len(self.weights), len(logs))))

    def before_dividend(self, line: Array, date: int) -> Array:
        drop = self._drop(date)
        return CubicSpline(self.grid.x, line, axis=-1)(self.grid.lands(drop)) if drop else line

    def cut(self, line: Array, low: float, high: float, date: int) -> Array:
        return line * self._shares(low, high, date) if low or high < math.inf else line

    def choice_weights(
        self, lines: Sequence[Array], sides: Sequence[int], low: float, high: float, date: int
    ) -> Sequence[Array]:
        values, shares = np.array(lines), self._shares(low, high, date)
        used = best_variant(values, sides)
        if self.claim.ledger.figures == 1:
            return [(used == variant) * shares for variant in range(len(lines))]
        # A figure other than the value jumps where the choice changes, so cells are shared out.
        parts = np.linspace(-0.5, 0.5, 129)[1::2, None, None, None]
        between = (values + parts * np.gradient(values, axis=-1)).swapaxes(0, 1)
        used = best_variant(between, sides)
        return [(used == variant).mean(axis=0) * shares for variant in range(len(lines))]

    def step(self, lines: Sequence[Array], date: int) -> Sequence[Array]:
        if self.claim.stochastic or not lines:
            return [self.roll(line.copy(), *self.periods[date]) for line in lines]
        return list(self.roll(np.vstack(lines), *self.periods[date])[:, None])

    def at_spots(self, line: Array) -> Array:
        return np.asarray(stencils(self.grid.x, self.claim.spots, 0) @ (self.weights @ line))

    def _drop(self, date: int) -> Drop:
        return self.periods[date][0].drop

    def _shares(self, low: float, high: float, date: int) -> Array:
        ends = (self._drop(date).before(self.claim.asset.log_ratio(level)) for level in (low, high))
        return self.grid.within(*ends)


class TapedFittedSheet(FittedSheet):
    """Its `roll` records on the same tape. There is no axis of variance."""

    def __init__(
        self, claim: ProgramEquation, grid: PriceGrid, steps: int, roll: Roll, tape: EquationTape
    ) -> None:
        super().__init__(claim, grid, steps, roll, np.ones(1))
        self.tape = tape

    def step(self, lines: Sequence[Array], date: int) -> Sequence[Array]:
        if not lines:
            return lines
        self.tape.record(lambda densities: list(densities[:, None]))
        if drop := self._drop(date):
            self.tape.dividend(self.periods[date][0].end, drop, np.vstack(lines))
        stepped = super().step(lines, date)
        self.tape.record(np.vstack)
        return stepped

    def after_dividend(self, density: Array, date: int) -> Array:
        drop = self._drop(date)
        return self.grid.spread(density, self.grid.lands(drop)) if drop else density
