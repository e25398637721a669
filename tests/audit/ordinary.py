"""python -m tests.audit.ordinary TRADES [PATTERN] [SEED]: everyday trades, product by product.

Each trade is priced by `auto` at three everyday tolerances. There are enough of each product to see
one false estimate in a thousand, which the audit of all methods, spread thin, cannot.
"""

import re
import sys
from typing import NamedTuple

import numpy as np

import pathprice
from tests import references
from tests.audit.report import in_parallel, table
from tests.audit.trials import ROUNDING, Trial
from tests.random_requests import random_request

LOOSEST, TIGHTEST = 1e-4, 1e-6  # tolerances, as shares of the scale
TRUTH_SECONDS = 2.0
QUADRATURE_ERROR = 3e-14  # of the scale
LOT = 50  # trades in one task


class Product(NamedTuple):
    kind: str
    model: str | None = None
    combines: tuple[str, ...] = ()
    share: float = 1.0
    """Of the number of trades. It is less where one truth takes about a second."""


PRODUCTS = {
    "vanilla: american": Product("american"),
    "vanilla: bermudan": Product("bermudan"),
    "barrier: discrete": Product("discrete_barrier"),
    "asian: arithmetic": Product("arithmetic_asian"),
    "lookback: discrete": Product("discrete_lookback"),
    "step": Product("step"),
    "basket: european sum": Product("basket", combines=("sum",)),
    "basket: european max, min": Product("basket", combines=("max", "min")),
    "basket: bermudan sum": Product("bermudan_basket", combines=("sum",), share=1 / 3),
    "basket: bermudan max, min": Product("bermudan_basket", combines=("max", "min"), share=1 / 3),
    "autocallable": Product("note"),
    "script: finite state": Product("finite_script", share=1 / 3),
    "script: with choices": Product("choosing_script", share=1 / 3),
    "bond_option: bermudan": Product("bermudan_bond", share=1 / 3),
    "Kou barrier: discrete": Product("discrete_barrier", "kou", share=1 / 3),
    "Kou vanilla: bermudan": Product("bermudan", "kou", share=1 / 3),
    "cash dividends: european": Product("european", "dividends", share=1 / 3),
    "cash dividends: american": Product("american", "dividends", share=1 / 30),
    "local_vol vanilla: american": Product("american", "local_vol", share=1 / 30),
    "Heston barrier: discrete": Product("discrete_barrier", "heston", share=1 / 10),
    "Heston script: finite state": Product("finite_script", "heston", share=1 / 30),
    "Heston vanilla: american": Product("american", "heston", share=1 / 100),
}


def trade(product, seed):
    """Gives the request and its scale. A basket has two assets."""
    request = random_request(product.kind, seed, product.model, ordinary=True)
    terms = request["instrument"]
    if product.combines and (
        len(request["market"]["spot"]) > 2 or terms["combine"] not in product.combines
    ):
        return trade(product, seed + 2**40)
    in_cash = terms.get("pays") == "cash" or "market" not in request or "note" in product.kind
    scale = 1.0 if in_cash else float(np.max(request["market"]["spot"]))
    return request | {"statistics": False, "time_limit": TRUTH_SECONDS}, scale


def truth_of(request, scale, sharpest):
    """Gives the price, its uncertainty, and whether it comes from outside pathprice."""
    terms = request["instrument"]
    if terms["type"] == "basket" and "exercise" not in terms:
        numbers = [request["market"]["rate"], *request["model"]["volatility"]]
        if not any(isinstance(number, dict) for number in numbers):
            return references.two_asset_basket(request), QUADRATURE_ERROR * scale, True
    tight = pathprice.price(request | {"tolerance": max(sharpest / 100, ROUNDING * scale / 10)})
    return tight.price, tight.error.estimate, False


def trials_of(name, seeds):
    trials = []
    for seed in seeds:
        request, scale = trade(PRODUCTS[name], seed)
        shares = np.exp(np.random.default_rng(seed).uniform(*np.log([TIGHTEST, LOOSEST]), 3))
        results = [pathprice.price(request | {"tolerance": scale * share}) for share in shares]
        sharpest = min(result.error.estimate for result in results)
        truth, uncertainty, independent = truth_of(request, scale, sharpest)
        # Tolerances that end on the same level count once.
        for result in {str(r.method.model_dump(exclude={"width"})): r for r in results}.values():
            figures = np.array([abs(result.price - truth), result.error.estimate, uncertainty])
            kinds = result.error.tolerance_met, result.error.kind == "statistical", independent
            trials.append(Trial(name, seed, *(figures / scale).tolist(), *kinds))
            if trials[-1].excess > 1:
                print(trials[-1], file=sys.stderr, flush=True)
    return trials


def main(trades, pattern="", seed="1"):
    lots = []
    for name, product in PRODUCTS.items():
        first = int(seed) * 10**6
        seeds = range(first, first + max(round(int(trades) * product.share), 1))
        size = max(round(LOT * product.share), 1)
        lots += [(name, seeds[at : at + size]) for at in range(0, len(seeds), size)]
    trials = in_parallel(trials_of, [lot for lot in lots if re.search(pattern, lot[0])])
    return table("Product", {name: [t for t in trials if t.cell == name] for name in PRODUCTS})


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
