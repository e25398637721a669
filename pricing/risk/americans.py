"""Greeks of many Americans on flat markets, by differences, side by side.

An option's shifted copies are solved at one number of nodes, so most of their errors cancel. The
Greek itself is then refined level by level. Its stencil's truncation counts as a hidden error, and
is large if the exercise boundary falls among the shifts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.analytic.american_refinement import LADDER, ManyPuts, american_puts
from pathprice.pricing.methods.analytic.vanillas import Vanillas
from pathprice.pricing.methods.common import side_by_side
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.together import Places
from pathprice.pricing.risk.figures import COARSEST, FINEST, NEGLIGIBLE
from pathprice.pricing.risk.stencils import Stencil, stencil


class Derivative(NamedTuple):
    factor: str
    order: int = 1
    sign: int = 1


DERIVATIVES = {
    "delta": Derivative("spot"),
    "gamma": Derivative("spot", order=2),
    "vega": Derivative("volatility"),
    "theta": Derivative("time", sign=-1),
    "rho": Derivative("rate"),
    "dividend_rho": Derivative("yield"),
}
WIDTHS = {1: 0.001, 2: 0.025}  # of a stencil for each order, as a share of a usual move
NARROWINGS = (1.0, 0.15)  # each is tried on the options that the last one left


def american_greek(
    name: str, options: Vanillas, volatility: Array, tolerances: Array, devices: Dispatcher
) -> Array:
    """Gives a Greek's values and errors; shape (2, options). `tolerances` are the prices'.

    The aim is that of `Figures.allowed`. An error that would miss it is infinite.
    """
    found = np.full((2, len(volatility)), np.inf)
    for narrowing in NARROWINGS:
        left = np.isinf(found[1])
        own = Vanillas(*(column[left] for column in options)), volatility[left], tolerances[left]
        found[:, left] = _by_one_stencil(DERIVATIVES[name], narrowing, *own, devices)
    return found


def _by_one_stencil(
    derivative: Derivative,
    narrowing: float,
    options: Vanillas,
    volatility: Array,
    tolerances: Array,
    devices: Dispatcher,
) -> Array:
    factor, order, sign = derivative
    move = _usual_move(factor, options, volatility)
    rule, width = stencil(True, order - 1, order, rough=True), narrowing * WIDTHS[order] * move
    fit, puts = _shifted(options, volatility, factor, np.outer(width, rule.nodes))
    greeks = _Differences(puts, rule, sign / width[fit] ** order)
    shares = np.clip(100 * tolerances / options.spot, FINEST, COARSEST)[fit]
    floors = (NEGLIGIBLE * tolerances / move**order)[fit]
    found = np.full((2, len(fit)), np.inf)

    def refine(backend: Backend) -> None:
        roughly = greeks.level(greeks.ladder[0], np.arange(len(shares)), backend, devices.deadline)
        aims = np.maximum(shares * np.abs(roughly[0]) / 2, floors)
        values, errors, _ = side_by_side.refined(greeks, aims, backend, devices.deadline)
        is_met = errors <= np.maximum(shares * np.abs(values), floors)
        found[:, fit] = values + 0.0, np.where(is_met, errors, np.inf)

    if fit.any():
        devices.run(side_by_side.usual_work(greeks, len(shares)), refine)
    return found


def _usual_move(factor: str, options: Vanillas, volatility: Array) -> Array:
    """Gives what `UsualMoves.of` would, for each option."""
    deviation = volatility * np.sqrt(options.time)
    of_a_rate = np.minimum(deviation / options.time / 3, 0.1)
    moves = {
        "spot": options.spot * np.minimum(deviation, 0.5) / 2,
        "volatility": volatility / 5,
        "time": options.time / 4,
    }
    return np.asarray(moves.get(factor, of_a_rate))


def _shifted(
    options: Vanillas, volatility: Array, factor: str, shifts: Array
) -> tuple[Mask, ManyPuts]:
    """Tells which options can go as arrays with all their shifts, and gives those copies."""
    by_column = {"rate": {"rate": 1, "carry": 1}, "yield": {"carry": -1}}.get(factor, {factor: 1})
    given = options._asdict() | {"volatility": volatility}
    columns = [own[:, None] + by_column.get(name, 0) * shifts for name, own in given.items()]

    def puts_of(rows: Mask | slice) -> tuple[Mask, ManyPuts]:
        *terms, volatilities = (column[rows].ravel() for column in columns)
        return american_puts(Vanillas(*terms), volatilities)

    fit = np.asarray(puts_of(slice(None))[0].reshape(shifts.shape).all(axis=1))
    return fit, puts_of(fit)[1]


@dataclass(frozen=True, slots=True)
class _Differences:
    """Gives each option's Greek as if it were a trade's price."""

    puts: ManyPuts
    rule: Stencil
    scales: Array
    ladder = LADDER[:7]
    order = 4.5  # a derivative converges more slowly than the price
    least_levels = 4

    def cost(self, nodes: int) -> float:
        return len(self.rule.nodes) * self.puts.cost(nodes)

    def level(
        self, nodes: int, some: Places, backend: Backend, deadline: Deadline
    ) -> tuple[Array, Array, Array]:
        rule, scales, count = self.rule, self.scales[some], len(self.rule.nodes)
        copies = (count * some[:, None] + np.arange(count)).ravel()
        values, floors, undone = (
            own.reshape(-1, count) for own in self.puts.level(nodes, copies, backend, deadline)
        )
        changes, sizes = values - values[:, count // 2, None], np.abs(rule.weights)
        hidden = np.abs(changes @ rule.highest.T).sum(axis=1) + undone @ sizes
        return changes @ rule.weights * scales, floors @ sizes * abs(scales), hidden * abs(scales)
