"""Draws a fitted surface's smiles against their quotes."""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pathprice.pricing.requests.surfaces import FittedQuote, SurfaceResult

MOST_PANELS, PANELS_ACROSS = 60, 4
_COLOURS = {"inside": "#4477aa", "outside": "#ee7733", "dropped": "#bbbbbb"}


def draw_smiles(surface: SurfaceResult, file: Path) -> None:
    """Gives each expiry a panel, with the quotes that are out of the money."""
    forwards = {own.expiry: own.forward for own in surface.forwards}
    smiles: dict[Any, list[FittedQuote]] = defaultdict(list)
    for quote in surface.quotes:
        if quote.expiry in forwards and quote.model_vol and quote.implied_vol:
            is_above = quote.strike >= forwards[quote.expiry]
            if quote.right in (None, "call" if is_above else "put"):
                smiles[quote.expiry].append(quote)
    expiries = [expiry for expiry in forwards if expiry in smiles]
    expiries = expiries[:: math.ceil(len(expiries) / MOST_PANELS) or 1]
    across = min(len(expiries), PANELS_ACROSS) or 1
    down = math.ceil(len(expiries) / across) or 1
    figure = Figure(figsize=(4 * across + 1, 2.8 * down + 1))
    for place, expiry in enumerate(expiries, 1):
        axes = figure.add_subplot(down, across, place)
        _draw_one(axes, sorted(smiles[expiry], key=lambda quote: quote.strike))
        axes.set_title(
            f"{expiry:g} years" if isinstance(expiry, float) else str(expiry)[:16], size=10
        )
        axes.locator_params(nbins=5)
        if place == 1:
            axes.legend(fontsize=8)
            axes.set(xlabel="strike", ylabel="implied volatility, %")
    margin = 0.6 / figure.get_figheight()
    figure.subplots_adjust(0.9 / figure.get_figwidth(), margin, 0.98, 1 - margin, 0.2, 0.4)
    figure.savefig(file, dpi=90)


def _draw_one(axes: Any, quotes: list[FittedQuote]) -> None:
    """A quote without a bid is drawn as its ask."""
    for kind, colour in _COLOURS.items():
        if some := [quote for quote in quotes if _kind_of(quote) == kind]:
            strikes = [quote.strike for quote in some]
            bids = [
                100 * (quote.bid_vol or quote.ask_vol or quote.implied_vol or 0) for quote in some
            ]
            asks = [100 * (quote.ask_vol or quote.implied_vol or 0) for quote in some]
            axes.vlines(strikes, bids, asks, colour, linewidth=1)
            axes.plot(strikes * 2, bids + asks, "_", color=colour, markersize=4, label=kind)
    fitted = [100 * (quote.model_vol or 0) for quote in quotes]
    axes.plot([quote.strike for quote in quotes], fitted, "k", linewidth=0.8, label="surface")


def _kind_of(quote: FittedQuote) -> str:
    return "dropped" if quote.dropped else "outside" if quote.inside is False else "inside"
