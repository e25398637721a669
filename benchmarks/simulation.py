"""Monte Carlo beside FinancePy and plain NumPy, and the three-index note."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import work
from benchmarks.timing import ours, shown, timed

PATHS, THEIR_PATHS = 2**20, 2**16
FINANCEPY = Path(sys.prefix, "financepy/bin/python")
# It takes each draw both ways, and both count as paths here.
IN_FINANCEPY = f"""
import statistics, time
from financepy.models.equity_asian_option_mc import equity_asian_value_mc_fast_numba as value
from financepy.utils.global_types import OptionTypes
call, expiry, seconds = OptionTypes.EUROPEAN_CALL.value, {work.FIXINGS / 360}, []
for spot in (100.003, 100.002, 100.001, 100.0):
    start = time.perf_counter()
    terms = 0.0, expiry, expiry, 100.0, {work.FIXINGS}, call
    price = value(*terms, spot, 0.05, 0.0, 0.2, {THEIR_PATHS // 2}, 1, 0.0)
    seconds.append(time.perf_counter() - start)
print(statistics.median(seconds[1:]), price)
"""


def in_numpy(requests):
    """In blocks that fit the cache."""
    random, step, paid = np.random.default_rng(1), 1 / 360, 0.0
    for _ in range(THEIR_PATHS // 256):
        moves = random.normal((0.05 - 0.2**2 / 2) * step, 0.2 * step**0.5, (work.FIXINGS, 256))
        averages = requests[0]["market"]["spot"] * np.exp(moves.cumsum(axis=0)).mean(axis=0)
        paid += np.maximum(averages - 100, 0).sum()
    return np.exp(-0.05 * work.FIXINGS * step) * paid / THEIR_PATHS


def beside_others():
    rows = [("Plain NumPy, one core", THEIR_PATHS, *timed(in_numpy, work.simulated_asian, 3))]
    if FINANCEPY.exists():
        said = subprocess.run([FINANCEPY, "-c", IN_FINANCEPY], capture_output=True, check=True)
        rows.append(
            ("FinancePy (Numba), one core", THEIR_PATHS, *map(float, said.stdout.split()[-2:]))
        )
    else:
        print("\nFinancePy is not measured; `make bench` installs it.")
    for precision, seconds, result in on_each_device(partial(work.simulated_asian, paths=PATHS), 5):
        rows.append((f"pathprice, {result.device.name}, {precision}", PATHS, seconds, result.price))
    print("\n| Engine | Path-steps a second | Price |")
    for name, paths, seconds, price in rows:
        print(f"| {name} | {paths * work.FIXINGS / seconds:.2g} | {price:.2f} |")


def note():
    print("\n| The note | Time | Price | Paths |")
    for precision, seconds, result in on_each_device(work.note, 3):
        print(
            f"| {result.device.name}, {precision} | {shown(seconds)} "
            f"| {result.price:.2f} ± {result.error.estimate:.2f} | {result.method.paths:,} |"
        )


def on_each_device(requests, repeats):
    for device in ("cpu", "gpu"):
        for precision in ("double", "single"):
            if found := ours(partial(requests, precision=precision), repeats, device):
                yield precision, found[0], found[1][0]
