"""python -m tests.audit CASES [PATTERN]: the pattern picks among "method model kind"."""

import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.stats import binom

from pricing.methods.table import BY_NAME
from pricing.outcome import CONFIDENCE
from tests.audit.cases import cells
from tests.audit.trials import trials_of

COVERAGE, WORST_MISS, WIDEST = 0.999, 2, 30
HEADER = (
    "| Method | Cases | By another method | Decisive | Missed | Worst | Tolerance met | Median |"
)


def run(cases, pattern=""):
    chosen = [cell for cell in cells() if re.search(pattern, " ".join(cell))]
    weights = np.array([cell.effort[1] for cell in chosen])
    counts = np.ceil(cases * weights / weights.sum()).astype(int).tolist()
    os.environ |= {"PATHPRICE_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return [t for trials in pool.map(trials_of, chosen, counts) for t in trials]


def report(name, trials):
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


def main(trials):
    print(HEADER)
    groups = {f"`{name}`": [t for t in trials if t.cell.method == name] for name in BY_NAME}
    groups["All deterministic"] = [t for t in trials if t.cell.method != "monte_carlo"]
    held = [report(name, some) for name, some in groups.items() if some]
    return all(held)


if __name__ == "__main__":
    sys.exit(not main(run(int(sys.argv[1]), *sys.argv[2:3])))
