"""Runs an audit's trials on all cores, prints their table, and holds them to the targets."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.stats import binom

from pathprice.pricing.methods.common.outcome import CONFIDENCE

COVERAGE, WORST_MISS, WIDEST = 0.999, 2, 30
HEADER = "| Cases | Outside truth | Decisive | Missed | Worst | Tolerance met | Median |"


def in_parallel(trials_of, tasks):
    os.environ |= {"PATHPRICE_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return [t for trials in pool.map(trials_of, *zip(*tasks, strict=True)) for t in trials]


def table(title, groups):
    """Prints a row for each group that has trials, and tells whether all hold their targets."""
    print(f"| {title} {HEADER}")
    return all([_row(name, trials) for name, trials in groups.items() if trials])  # noqa: C419


def _row(name, trials):
    """Prints a row, and tells whether the targets hold. Only decisive cases count as covered."""
    decisive = sum(t.decisive for t in trials)
    missed, worst = sum(t.excess > 1 for t in trials), max(t.excess for t in trials)
    median = np.median([t.overstatement for t in trials if t.overstatement] or [1])
    independent, met = (
        np.mean([getattr(t, what) for t in trials]) for what in ("independent", "met")
    )
    print(
        f"| {name} | {len(trials):,} | {independent:.0%} | {decisive:,} | {missed} | {worst:.2f} "
        f"| {met:.0%} | {median:.1f} |"
    )
    if any(t.statistical for t in trials):
        return missed <= binom.ppf(0.99, decisive, 1 - CONFIDENCE) and median <= WIDEST
    return missed <= (1 - COVERAGE) * decisive and worst <= WORST_MISS and median <= WIDEST
