"""python -m tests.audit.greeks TRADES [PATTERN] [SEED]: everyday Greeks and gradients.

The truth for an adjoint is differences of tight prices, which share none of its code. The truth for
a simulation, or for differences, is another method's Greeks.
"""

import re
import sys
from contextlib import nullcontext
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import pathprice
from pathprice.pricing.requests.numbers import numbers_of
from tests.audit.ordinary import Product, trade
from tests.audit.report import in_parallel, table
from tests.audit.trials import Trial

NAMED = ("delta", "gamma", "vega", "theta", "rho")
TRUTH_TOLERANCE, SECONDS = 1e-8, 3.0
LOT = 10  # trades in one task


class Row(NamedTuple):
    product: Product
    method: str = "auto"
    is_differenced: bool = True
    """Whether the truth is."""
    truth_method: str = "auto"
    greeks: tuple[str, ...] = (*NAMED, "gradient")


def by_paths(kind, model=None, share=0.2):
    return Row(Product(kind, model, share=share), "monte_carlo", is_differenced=False)


def on_a_grid(kind, model=None, share=0.2):
    return Row(Product(kind, model, share=share), "finite_difference", is_differenced=False)


ROWS = {
    "formula": Row(Product("european")),
    "formula, local_vol": Row(Product("european", "local_vol", share=0.1)),
    "boundary, American": Row(
        Product("american", share=0.3), "auto", False, "finite_difference", NAMED
    ),
    "fourier, Heston": Row(Product("european", "heston")),
    "fourier, Kou": Row(Product("european", "kou")),
    "path_integral, Bermudan": Row(Product("bermudan")),
    "path_integral, barrier": Row(Product("discrete_barrier")),
    "path_integral, Asian": Row(Product("arithmetic_asian", share=0.3)),
    "path_integral, note": Row(Product("note", share=0.3)),
    "path_integral, script": Row(Product("finite_script", share=0.2)),
    "path_integral, choices": Row(Product("choosing_script", share=0.2)),
    "path_integral, Kou": Row(Product("discrete_barrier", "kou", share=0.2)),
    "path_integral, dividends": Row(Product("discrete_barrier", "dividends", share=0.2)),
    "grid, basket": Row(Product("basket", combines=("sum", "max", "min"), share=0.3)),
    "grid, Bermudan": Row(Product("bermudan_basket", combines=("sum", "max", "min"), share=0.1)),
    "finite_difference, American": on_a_grid("american", share=0.5),
    "finite_difference, Bermudan": on_a_grid("bermudan"),
    "finite_difference, barrier": on_a_grid("continuous_barrier"),
    "finite_difference, note": on_a_grid("note", share=0.1),
    "finite_difference, Heston": on_a_grid("european", "heston"),
    "finite_difference, local_vol": on_a_grid("european", "local_vol"),
    "finite_difference, dividends": Row(Product("american", "dividends", share=0.1)),
    "finite_difference, Heston American": Row(Product("american", "heston", share=0.05)),
    "finite_difference, Heston Bermudan": Row(Product("bermudan", "heston", share=0.05)),
    "monte_carlo, barrier": by_paths("discrete_barrier"),
    "monte_carlo, Asian": by_paths("arithmetic_asian"),
    "monte_carlo, note": by_paths("note"),
    "monte_carlo, script": by_paths("finite_script"),
    "monte_carlo, basket": by_paths("basket"),
    "monte_carlo, dividends": by_paths("european", "dividends"),
    "monte_carlo, local_vol": by_paths("european", "local_vol", 0.1),
    "monte_carlo, local_vol note": by_paths("note", "local_vol", 0.1),
}


def figures_of(request, result):
    """Gives each kind's values and errors."""
    greeks, found = result.greeks or {}, {}
    for name, greek in greeks.items():
        paths = numbers_of(pathprice.PriceRequest(**request)) if name == "gradient" else [()]
        for path in paths:
            value, error = greek.value, greek.error
            for step in path:
                value, error = value[step], error[step]
            kind = ".".join(step for step in (name, *path) if isinstance(step, str))
            own = np.array([np.ravel(value), np.ravel(error)])
            found[kind] = np.hstack([found.get(kind, np.empty((2, 0))), own])
    return found


def trials_of(name, seeds, seconds=SECONDS):
    row, trials = ROWS[name], []
    for seed in seeds:
        request, _ = trade(row.product, seed)
        request |= {"greeks": row.greeks, "time_limit": seconds}
        is_simulated = row.method == "monte_carlo"
        method = {"type": row.method, "seed": seed} if is_simulated else row.method
        own = request | {"method": method, "time_limit": seconds / (4 if is_simulated else 1)}
        (result,) = pathprice.price_batch([own])
        if isinstance(result, pathprice.Failure):
            continue
        no_sweeps = patch("pathprice.pricing.risk.greeks.sweeps_for", return_value=None)
        with no_sweeps if row.is_differenced else nullcontext():
            tight = 1e-4 if is_simulated else TRUTH_TOLERANCE
            truth = request | {"greek_tolerance": tight, "method": row.truth_method}
            truths = figures_of(request, pathprice.price(truth))
        is_met = not any("aim" in text or "coarse" in text for text in result.warnings)
        for kind, (values, errors) in figures_of(request, result).items():
            if kind not in truths or not (size := np.abs(truths[kind][0]).max()):
                continue
            columns = np.array([np.abs(values - truths[kind][0]), errors, truths[kind][1]]) / size
            for figures in columns[:, truths[kind][0] != 0].T.tolist():
                trials.append(Trial(name, seed, *figures, is_met, is_simulated, True))
                if trials[-1].excess > (1.5 if is_simulated else 1):
                    print(kind, trials[-1], file=sys.stderr, flush=True)
    return trials


def main(trades, pattern="", seed="1"):
    lots = []
    for name, row in ROWS.items():
        first = int(seed) * 10**6
        seeds = range(first, first + max(round(int(trades) * row.product.share), 1))
        size = max(round(LOT * row.product.share), 1)
        lots += [(name, seeds[at : at + size]) for at in range(0, len(seeds), size)]
    trials = in_parallel(trials_of, [lot for lot in lots if re.search(pattern, lot[0])])
    return table("Greeks by", {name: [t for t in trials if t.cell == name] for name in ROWS})


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
