"""Prices whole columns of options on flat markets, or finds their implied volatilities.

A row that this cannot serve is left out of `is_done`, and its caller sends it the full way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.compute.lots import LARGEST_BLOCK, LotRunner, in_blocks
from pathprice.pricing.methods.analytic.vanillas import (
    INVERSION_COST,
    PRICE_COST,
    Vanillas,
    inversion_lot,
    price_lot,
)
from pathprice.pricing.methods.common.side_by_side import work_of
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.pipeline.flat import (
    Flat,
    Style,
    is_usual,
    is_usual_market,
    price_flat,
    style_of_an_american,
    takes,
)
from pathprice.pricing.requests.units import USUAL_VOLATILITY
from pathprice.pricing.schema.result import Device

MOST_REFINED = 2**14  # Americans or barriers at once, so that a time limit leaves some finished
LOOSEST_VOLATILITY = 1e-9  # an error past this is left to the full way, which says why


class Figures(NamedTuple):
    values: Array
    """The price or volatility, and then each Greek, each followed by its error."""
    is_done: Mask
    styles: Any
    devices: dict[Style, Device]


def price_columns(
    flat: Flat,
    styles: Any,
    wanted: Mask,
    greeks: Sequence[str],
    devices: Dispatcher,
    count_done: Callable[[int], None] = lambda rows: None,
) -> Figures:
    """Prices the `wanted` rows. A column with one entry serves every row.

    `count_done` is told how many more rows are done.
    """
    styles, width = _settled(flat, styles), 2 + 2 * len(greeks)
    found = Figures(np.empty((width, len(wanted))), np.zeros(len(wanted), bool), styles, {})

    def europeans(own: Flat, _: Any, backend: LotRunner) -> tuple[Array, Mask]:
        lot = price_lot(Vanillas(*own[:6]), own.volatility, own.is_future, greeks)
        figures = backend.run_lot(lot)
        return figures, is_usual(own) & (figures[1] <= own.tolerance)

    with np.errstate(all="ignore"), suppress(OutOfTime, TooLarge):
        if takes(Style.EUROPEAN, greeks):
            _by_formula(europeans, PRICE_COST, flat, wanted, found, devices)
            count_done(int(np.count_nonzero(found.is_done)))
        for style in (Style.AMERICAN, Style.BARRIER):
            if takes(style, greeks) and (styles == style).any():
                rows = np.flatnonzero(wanted & (styles == style) & is_usual(flat))
                most = MOST_REFINED // (1 + 3 * len(greeks))
                for first in range(0, len(rows), most):
                    some = rows[first : first + most]
                    own = _rows(flat, some)._replace(
                        sign=np.broadcast_to(flat.sign, len(wanted))[some]
                    )
                    prices, risk, found.devices[style] = price_flat(style, own, greeks, devices)
                    found.values[:, some] = prices.values, prices.errors, *risk
                    found.is_done[some] = is_met = prices.errors <= own.tolerance
                    count_done(int(np.count_nonzero(is_met)))
    return found


def invert_columns(
    flat: Flat, styles: Any, wanted: Mask, prices: Array, devices: Dispatcher
) -> Figures:
    """Finds the volatilities of the `wanted` rows that are never exercised early."""
    styles = _settled(flat, styles)
    found = Figures(np.empty((2, len(wanted))), np.zeros(len(wanted), bool), styles, {})

    def inverted(own: Flat, rows: Any, backend: LotRunner) -> tuple[Array, Mask]:
        figures = backend.run_lot(inversion_lot(Vanillas(*own[:6]), prices[rows]))
        is_sharp = (figures[1] <= LOOSEST_VOLATILITY) & (figures[0] <= USUAL_VOLATILITY)
        return figures, is_sharp & is_usual_market(own)

    with np.errstate(all="ignore"), suppress(OutOfTime, TooLarge):
        _by_formula(inverted, INVERSION_COST, flat, wanted, found, devices)
    return found


def _settled(flat: Flat, styles: Any) -> Any:
    is_american = styles == Style.AMERICAN
    return (
        np.where(is_american, style_of_an_american(flat), styles) if is_american.any() else styles
    )


def _rows(flat: Flat, rows: Any) -> Flat:
    return Flat._make(column[rows] if len(column) > 1 else column for column in flat)


def _by_formula(
    run: Callable[[Flat, Any, LotRunner], tuple[Array, Mask]],
    cost: float,
    flat: Flat,
    wanted: Mask,
    found: Figures,
    devices: Dispatcher,
) -> None:
    """Fills in the Europeans. Blocks that fit a core's cache go through all their steps at once."""
    wanted = wanted & (found.styles == Style.EUROPEAN)
    if not (count := int(np.count_nonzero(wanted))):
        return
    # Picking out the wanted rows costs more than computing a few that are not.
    places = None if 2 * count > len(wanted) else np.flatnonzero(wanted)

    def task(backend: LotRunner) -> None:
        def block(some: slice) -> None:
            rows = some if places is None else places[some]
            with np.errstate(all="ignore"):
                found.values[:, rows], is_good = run(_rows(flat, rows), rows, backend)
            found.is_done[rows] = is_good & wanted[rows]

        in_blocks(block, len(wanted) if places is None else count, backend, devices.deadline)

    work = replace(work_of(cost, count), memory=work_of(cost, min(count, LARGEST_BLOCK)).memory)
    _, found.devices[Style.EUROPEAN] = devices.run(work, task)
