"""Whole books: tables beside plain NumPy, and books beside the last release."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import pathprice
from benchmarks import quotes, release, work
from benchmarks.timing import in_turns, shown

MILLION, GREEKS = 1_000_000, ("delta", "gamma", "vega", "theta", "rho")
MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}


def europeans(count):
    draw = np.random.default_rng(1)
    return {
        "right": np.where(draw.random(count) < 0.5, "call", "put"),
        "strike": draw.uniform(70, 130, count).round(2),
        "expiry": draw.uniform(0.25, 2, count).round(4),
        "volatility": draw.uniform(0.15, 0.5, count).round(4),
    }


def by_numpy(table):
    """The textbook's formulas, with no checks and no errors."""
    spot, rate, paid = MARKET.values()
    sign = np.where(table["right"] == "call", 1.0, -1.0)
    strike, years, volatility = table["strike"], table["expiry"], table["volatility"]
    root = np.sqrt(years)
    deviation = volatility * root
    d1 = (np.log(spot / strike) + (rate - paid) * years) / deviation + deviation / 2
    asset, cash = spot * np.exp(-paid * years), strike * np.exp(-rate * years)
    held, owed = sign * asset * ndtr(sign * d1), sign * cash * ndtr(sign * (d1 - deviation))
    density = asset * np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
    theta = paid * held - rate * owed - density * volatility / (2 * root)
    return (
        held - owed,
        held / spot,
        density / (spot**2 * deviation),
        density * root,
        theta,
        owed * years,
    )


def table_prices():
    table = europeans(MILLION)
    (ours, found), (theirs, figures) = in_turns(
        lambda: pathprice.price_table(table, GREEKS, **MARKET), lambda: by_numpy(table), 9
    )
    gap = max(
        np.abs(found[name] - own).max()
        for name, own in zip(("price", *GREEKS), figures, strict=True)
    )
    return ours, theirs, f"largest gap {gap:.0e}", gap < 1e-11


def table_volatilities():
    table = europeans(MILLION)
    quoted = {name: table[name] for name in ("right", "strike", "expiry")} | {
        "price": by_numpy(table)[0]
    }
    (ours, found), (theirs, _) = in_turns(
        lambda: pathprice.implied_volatility_table(quoted, **MARKET), lambda: by_numpy(table), 9
    )
    gaps = np.abs(found["volatility"] - table["volatility"])
    return (
        ours,
        theirs,
        f"median gap {np.median(gaps):.0e}",
        bool((gaps <= 4 * found["error"]).all()),
    )


def barriers(spot):
    draw = np.random.default_rng(2)
    terms = draw.uniform([90, 70, 0.25, 0.15], [110, 92, 1.0, 0.4], (1000, 4)).tolist()
    return [
        work.request(
            spot,
            {
                "type": "barrier",
                "right": "put",
                "knock": "out",
                "monitoring": 126,
                "strike": strike,
                "lower": lower,
                "expiry": expiry,
            },
            model=work.lognormal(volatility),
        )
        for strike, lower, expiry, volatility in terms
    ]


def many_barriers():
    with release.timer(sys.executable) as ours, release.timer(release.RELEASE) as released:
        (seconds, price, error), (theirs, their_price, their_error) = release.in_turns(
            (ours, barriers), (released, barriers)
        )
    return seconds, theirs, "", abs(price - their_price) <= error + their_error


def many_notes():
    with release.timer(release.RELEASE) as released:
        release.ask(released, work.notes_one_by_one(1))
        theirs, price, error = release.ask(released, work.notes_one_by_one())
    pathprice.portfolio(work.book_of_notes(1))  # as for the release, the first call loads modules
    start, found = time.perf_counter(), pathprice.portfolio(work.book_of_notes())
    seconds, first = time.perf_counter() - start, found.trades[0]
    is_right = all(own.error.tolerance_met for own in found.trades)
    said = f"the whole's error is {found.error.estimate:.0f} of {found.error.tolerance:.0f}"
    return (
        seconds,
        theirs,
        said,
        is_right and abs(first.price - price) <= error + first.error.estimate,
    )


def run_book(python, rows):
    """Gives the seconds and the peak memory, in MB, of `pathprice book` in a new process."""
    table = europeans(rows) | {name: np.full(rows, value) for name, value in MARKET.items()}
    table = {
        "id": np.char.add("T", np.arange(rows).astype(str)),
        "quantity": np.arange(rows) % 41 - 20,
    } | table
    lines = map(
        ",".join, zip(*(map(str, column.tolist()) for column in table.values()), strict=True)
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "book.csv").write_text("\n".join([",".join(table), *lines]))
        command = [
            sys.executable,
            "-c",
            _MEASURED,
            python,
            "-m",
            "pathprice",
            "book",
            "book.csv",
            "-o",
            "prices.csv",
        ]
        limit = os.environ | {"PATHPRICE_MAX_BATCH": str(rows)}
        said = subprocess.run(
            command, cwd=folder, env=limit, capture_output=True, check=True
        ).stdout
    return [float(word) for word in said.split()]


# A child's peak starts at its parent's size, so a small process must start it.
_MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def csv_book():
    theirs, their_memory = run_book(release.RELEASE, 100_000)
    seconds, memory = sorted(run_book(sys.executable, 100_000) for _ in range(3))[1]
    return (
        seconds,
        theirs,
        f"{memory:.0f} MB, and the release {their_memory:.0f}",
        3 * memory <= their_memory,
    )


ROWS = (
    ("1,000,000 Europeans with Greeks", "NumPy", table_prices, 1),
    ("1,000,000 implied volatilities", "NumPy's prices", table_volatilities, 1 / 1.5),
    ("1,000 barriers", "The release", many_barriers, 5),
    ("60 daily notes", "The release", many_notes, 10),
    ("100,000 CSV rows", "The release", csv_book, 15),
)


def tenfold():
    small, large = (europeans(rows) for rows in (MILLION, 10 * MILLION))
    (short, _), (long, _) = in_turns(
        *(lambda t=t: len(pathprice.price_table(t, GREEKS, **MARKET)) for t in (small, large)), 3
    )
    print(f"\nA table of 1,000,000 rows takes {shown(short)}, and one of 10,000,000 {shown(long)}.")
    (first, low), (second, high) = (run_book(sys.executable, rows) for rows in (100_000, MILLION))
    print(f"A file of 100,000 rows takes {shown(first)} and {low:.0f} MB.")
    print(f"One of 1,000,000 takes {shown(second)} and {high:.0f} MB.")
    yield "a table's time grows with its rows", long < 12 * short
    yield "a file's time and memory grow with its rows", second < 10 * first and high < 10 * low


def verdicts(words):
    yield from quotes.verdicts(words, ROWS, "Books")
    if all(word in "Books tenfold" for word in words):
        yield from tenfold()
