"""Built-in trades beside the last release, and scripts beside the built-in trades."""

import json
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks import work
from benchmarks.timing import SPOT, shown

RELEASE = Path(sys.prefix, "release/bin/python")
TIMER = """
import json, sys, time, pathprice
for line in sys.stdin:
    requests, start = json.loads(line), time.perf_counter()
    results = pathprice.price_batch(requests)
    print(time.perf_counter() - start, results[0].price, results[0].error.estimate, flush=True)
"""
BUILT_IN = {
    "Asian, plain paths": partial(work.simulated_asian, paths=2**19),
    "Asian, default paths": partial(work.default_asian, paths=2**18),
    "Barrier, simulated": work.simulated_barrier,
    "Lookback, simulated": work.simulated_lookback,
    "Asian under Heston": work.heston_asian,
    "Basket of ten": work.large_basket,
    "Bermudan basket of five": work.bermudan_basket,
    "Three-index note": work.note,
    "Three-index note, local volatility": work.local_note,
    "Barrier by convolution": work.barrier,
    "Asian by convolution": work.asian,
    "Bermudan max-call": work.max_call,
    "American put under Heston": work.heston_american,
    "1,000 American puts": work.americans,
}
PLAIN_ASIAN = BUILT_IN["Asian, plain paths"]
# Each has its name, its work, the work that it is held to, whether that is the release's, and
# the most that it may take of that work's time.
ROWS = [(name, own, own, True, 1.25) for name, own in BUILT_IN.items()] + [
    ("The note as a script", work.scripted_note, work.note, True, 1.5),
    (
        "A capped Asian as a script",
        partial(work.capped_asian, paths=2**19),
        PLAIN_ASIAN,
        False,
        1.3,
    ),
    ("A daily barrier under Heston", work.heston_barrier, work.heston_american, False, 5),
]


def timer(python):
    """It starts outside the checkout, so that it imports what is installed."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([python, "-c", TIMER], cwd=sys.prefix, text=True, **pipes)


def ask(process, requests):
    print(json.dumps(requests), file=process.stdin, flush=True)
    return [float(word) for word in process.stdout.readline().split()]


def in_turns(first, second):
    """Gives each side's median seconds, and its price and estimate. One round warms them up."""
    rounds = []
    while len(rounds) < 4 or (len(rounds) < 30 and sum(a[0] + b[0] for a, b in rounds[1:]) < 3):
        spot = SPOT + 0.001 * len(rounds)
        rounds.append([ask(process, requests(spot)) for process, requests in (first, second)])
    return [
        (statistics.median(said[side][0] for said in rounds[1:]), *rounds[0][side][1:])
        for side in (0, 1)
    ]


def verdicts(words):
    rows = [row for row in ROWS if all(word in row[0] for word in words)]
    print("\n| Work | Time | Beside | Its time | Ratio | Most |")
    with timer(sys.executable) as ours, timer(RELEASE) as released:
        for name, own, other, by_release, most in rows:
            (seconds, price, error), (beside, their_price, their_error) = in_turns(
                (ours, own), (released if by_release else ours, other)
            )
            print(
                f"| {name} | {shown(seconds)} | {'release' if by_release else 'built-in'} "
                f"| {shown(beside)} | {seconds / beside:.2f} | {most} |"
            )
            yield f"{name} takes at most {most} times as long", seconds <= most * beside
            if by_release and abs(price - their_price) > error + their_error:
                yield f"{name} has the release's price", False
