"""Searches for many Americans' implied volatilities side by side.

Newton's method finds each root on coarse levels. Refined prices on either side of it, with their
own errors, then prove that the true root lies between them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.compute.lots import ENDLESS
from pathprice.pricing.methods.analytic.vanillas import Vanillas, inversion_lot
from pathprice.pricing.methods.common import side_by_side
from pathprice.pricing.methods.common.side_by_side import Trades
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.together import Places

TradesAt: TypeAlias = Callable[[Places, Array], tuple[Mask, Trades]]
"""Gives some of the options at trial volatilities, and tells which of those it can price."""

MOST_STEPS, MOST_PROOFS = 10, 3
NUDGE = 0.01  # of the volatility, for its slope
PRICES_A_SEARCH = 3
USUAL_VOLATILITY = 0.3


class QuotedAmericans(NamedTuple):
    europeans: Vanillas
    """Their implied volatilities are the first guesses."""
    prices: Array
    tolerances: Array
    trades_at: TradesAt


def searched(quoted: QuotedAmericans, devices: Dispatcher) -> tuple[Array, Array]:
    """Gives the volatilities and their errors. An error is infinite where nothing was proved."""
    count = len(quoted.prices)
    _, usual = quoted.trades_at(np.arange(count), np.full(count, USUAL_VOLATILITY))
    work = side_by_side.usual_work(usual, PRICES_A_SEARCH * count)

    def task(backend: Backend) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # NaN marks a trial that cannot be priced
            return _Search(quoted, backend, devices.deadline).run()

    return devices.run(work, task)[0]


class _Search:
    def __init__(self, quoted: QuotedAmericans, backend: Backend, deadline: Deadline) -> None:
        self.quoted, self.backend, self.deadline = quoted, backend, deadline
        guess, error = inversion_lot(quoted.europeans, quoted.prices).results(backend, deadline)
        self.roots = np.where(error < ENDLESS, guess, USUAL_VOLATILITY)
        self.slopes = np.full(len(guess), np.nan)

    def run(self) -> tuple[Array, Array]:
        left = every = np.arange(len(self.roots))
        for _ in range(MOST_STEPS):
            if not len(left := left[self._newton(left)]):
                break
        left = every[self.slopes > 0]
        self.roots[left] -= np.nan_to_num(
            self._excess(left, self.roots[left], 3) / self.slopes[left]
        )
        errors, widths = np.full(len(every), np.inf), 0.8 * self.quoted.tolerances
        for _ in range(MOST_PROOFS):
            if len(left):
                left = self._prove(left, widths, errors)
        return self.roots, errors

    def _excess(self, some: Places, volatilities: Array, level: int) -> Array:
        self.deadline.check()
        (fit, trades), values = (
            self.quoted.trades_at(some, volatilities),
            np.full(len(some), np.nan),
        )
        if count := int(fit.sum()):
            nodes = trades.ladder[level]
            values[fit] = trades.level(nodes, np.arange(count), self.backend, self.deadline)[0]
        return np.asarray(values - self.quoted.prices[some])

    def _newton(self, some: Places) -> Mask:
        """Takes one step, and tells which still need another."""
        roots = self.roots[some]
        trials = np.outer([1 - NUDGE, 1 + NUDGE], roots).ravel()
        lower, upper = self._excess(np.tile(some, 2), trials, 1).reshape(2, -1)
        self.slopes[some] = slopes = (upper - lower) / (2 * NUDGE * roots)
        # Where the option is exercised at once its price is flat, and the root lies higher.
        steps = -(upper + lower) / 2 / np.maximum(slopes, 1e-300)
        self.roots[some] += np.nan_to_num(np.clip(steps, -roots / 3, roots / 2))
        return np.asarray(np.abs(steps) > NUDGE * roots)

    def _prove(self, some: Places, widths: Array, errors: Array) -> Places:
        """Prices either side of each root, and gives the options that need another try."""
        roots, own, slopes = self.roots[some], widths[some], self.slopes[some]
        both = np.tile(some, 2)
        fit, trades = self.quoted.trades_at(both, np.append(roots - own, roots + own))
        aims, found = np.tile(own * slopes / 2, 2), np.full((2, len(both)), np.nan)
        found[:, fit] = side_by_side.refined(trades, aims[fit], self.backend, self.deadline)[:2]
        (lower, upper), blurs = (
            (found[0] - self.quoted.prices[both]).reshape(2, -1),
            found[1].reshape(2, -1),
        )
        is_proved = (lower < -blurs[0]) & (upper > blurs[1])
        moves = np.nan_to_num(-(lower + upper) / 2 / slopes)
        moves = np.where(is_proved, np.clip(moves, -own / 5, own / 5), moves)
        self.roots[some] += moves
        errors[some[is_proved]] = (own + np.abs(moves))[is_proved]
        widths[some] = np.maximum(own, 2 * blurs.max(axis=0) / slopes)
        return np.asarray(some[~is_proved & (widths[some] < roots / 4)])
