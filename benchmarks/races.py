"""pathprice beside QuantLib, on the same requests in the same process."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from benchmarks import quantlib, work
from benchmarks.timing import ours, shown, timed

THEIR_PATHS = 2**14


class Race(NamedTuple):
    name: str
    work: Callable
    rival: Callable
    target: float
    their_error: float
    """The most by which the rival's grid may be off, before the contracts count as different."""
    repeats: int = 15
    share: float = 1.0
    """Of our work, that the rival does."""
    rounds: int = 5
    """The two take turns, as a shared machine's speed drifts."""


RACES = (
    Race(
        "Asian, 252 fixings, plain paths",
        work.simulated_asian,
        partial(quantlib.simulated_asian, paths=THEIR_PATHS),
        200,
        0,
        3,
        THEIR_PATHS / 2**20,
        11,
    ),
    Race(
        "Asian, 252 fixings, default settings",
        work.default_asian,
        partial(quantlib.simulated_asian, paths=THEIR_PATHS),
        0,
        0,
        3,
        THEIR_PATHS / 2**20,
    ),
    Race("Down-and-out put, 126 dates", work.barrier, quantlib.barrier, 300, 0),
    Race("Arithmetic Asian, 36 fixings", work.asian, quantlib.asian, 200, 5e-3),
    Race("Bermudan max-call", work.max_call, quantlib.max_call, 50, 5e-3),
    Race("American put under Heston", work.heston_american, quantlib.heston_american, 20, 3e-3, 5),
    Race("Bermudan put, 12 dates", work.bermudan, quantlib.bermudan, 5, 1e-4),
    Race("1,000 American puts", work.americans, quantlib.americans, 2, 1e-3, 5),
    Race("10,000 Europeans", work.europeans, quantlib.europeans, 1.5, 1e-11, 3),
    Race("Heston chain, 100 × 10", work.heston_chain, quantlib.heston_chain, 1.5, 1e-6, 9),
    Race("One American put", lambda spot: work.americans(spot)[:1], quantlib.americans, 0, 1e-3),
    Race(
        "One Heston call", lambda spot: work.heston_chain(spot)[:1], quantlib.heston_chain, 0, 1e-6
    ),
)


def run(race):
    """Prints a row for each device that takes the work, and gives the CPU's verdict."""
    rounds = [
        (timed(lambda requests: race.rival(*requests), race.work, 1), ours(race.work, race.repeats))
        for _ in range(race.rounds)
    ]
    (_, (prices, noise)), (_, results) = rounds[-1]
    theirs = statistics.median(seconds for (seconds, _), _ in rounds) / race.share
    on_cpu = statistics.median(seconds for _, (seconds, _) in rounds)
    target = f"{race.target:g}×" if race.target else "none"
    gap = max(abs(result.price - price) for result, price in zip(results, prices, strict=True))
    estimate = max(result.error.estimate for result in results)
    assert gap <= estimate + 4 * noise + race.their_error, f"{race.name}: {gap:.1e} apart"
    for seconds, found in filter(None, [(on_cpu, results), ours(race.work, race.repeats, "gpu")]):
        print(
            f"| {race.name} | {shown(theirs)} | {shown(seconds)} | {theirs / seconds:.3g}× "
            f"| {target} | {estimate:.0e} | {gap:.0e} "
            f"| `{found[0].method.type}`, {found[0].device.name} |",
            flush=True,
        )
    met = race.share < 1 or all(result.error.tolerance_met for result in results)
    return f"{race.name}: {target}", met and theirs >= race.target * on_cpu


def verdicts(words=()):
    print("| Work | QuantLib | pathprice | Ratio | Target | Our estimate | Gap | By |")
    return [run(race) for race in RACES if all(word in race.name for word in words)]
