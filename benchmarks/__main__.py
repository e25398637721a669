"""Prints each ratio with its target, and fails if one is missed.

Our times run from a plain dict to the result, and each repeat has a new spot. Both sides' times are
medians. With a usable GPU the simulation is timed there too.
"""

import statistics
import subprocess
import sys
import time

import pathprice
from benchmarks import quantlib

FIXINGS, DATES = 252, 126
PLAIN = {"type": "monte_carlo", "sampler": "pseudo", "variance_reduction": False}

MEMORY_PROBE = """
import pathprice
result = pathprice.price({
    "instrument": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1},
    "market": {"spot": 100, "rate": 0.05},
    "model": {"type": "black_scholes", "volatility": 0.2},
    "method": {"type": "monte_carlo", "paths": 100_000_000},
    "device": "cpu",
    "time_limit": 120,
})
assert result.method.paths == 100_000_000
status = dict(line.split(":") for line in open("/proc/self/status"))
print(int(status["VmHWM"].split()[0]) * 1024 / 1e6, result.timing.total_ms / 1e3)
"""


def timed(price, spot, repeats):
    """The median seconds, and the result at `spot` itself."""
    seconds = []
    for repeat in reversed(range(repeats)):
        start = time.perf_counter()
        result = price(spot + 0.001 * repeat)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def our_asian(spot, paths, **options):
    request = {
        "instrument": {
            "type": "asian",
            "right": "call",
            "strike": 100,
            "expiry": FIXINGS / 360,
            "fixings": FIXINGS,
        },
        "market": {"spot": spot, "rate": 0.05},
        "model": {"type": "black_scholes", "volatility": 0.2},
        "method": {**PLAIN, "paths": paths, "precision": options.pop("precision", "double")},
    }
    return pathprice.price({**request, **options})


def barrier_request(spot):
    return {
        "instrument": {
            "type": "barrier",
            "right": "put",
            "strike": 100,
            "expiry": 0.5,
            "knock": "out",
            "lower": 50,
            "monitoring": DATES,
        },
        "market": {"spot": spot, "rate": 0.1},
        "model": {"type": "black_scholes", "volatility": 0.25},
        "tolerance": 1e-7,
        "device": "cpu",
    }


def agree(ours, theirs):
    price, standard_error = theirs
    if abs(ours.price - price) > 4 * standard_error + ours.error.estimate:
        sys.exit(f"the two do not price the same contract: {ours.price} against {price}")


def asian_rows():
    their_paths, our_paths = 30_000, 2**20
    seconds, theirs = timed(lambda spot: quantlib.asian(spot, FIXINGS, their_paths), 100, 3)
    their_rate = their_paths * FIXINGS / seconds
    print(f"Asian, {FIXINGS} fixings, plain pseudo-random paths, in path-steps a second")
    print(f"  QuantLib: {their_rate:.3g}")
    for device, precision in ((d, p) for d in ("cpu", "gpu") for p in ("double", "single")):
        options = {"device": device, "precision": precision}
        try:
            seconds, ours = timed(lambda s, o=options: our_asian(s, our_paths, **o), 100, 5)
        except pathprice.RequestError as refusal:
            print(f"  GPU: not measured ({refusal.detail[0].msg})")
            return
        agree(ours, theirs)
        rate = our_paths * FIXINGS / seconds
        print(f"  {ours.device.name}, {precision}: {rate:.3g}, {rate / their_rate:.0f}×")
        if options == {"device": "cpu", "precision": "double"}:
            yield "Asian path-steps a second ≥ 60× QuantLib's", rate / their_rate >= 60


def barrier_rows():
    their_seconds, theirs = timed(lambda spot: quantlib.barrier(spot, DATES, 100_000), 53, 3)
    seconds, ours = timed(lambda spot: pathprice.price(barrier_request(spot)), 53, 51)
    agree(ours, theirs)
    print(f"Down-and-out put, {DATES} dates")
    print(
        f"  QuantLib: {theirs[0]:.4f}, standard error {theirs[1]:.2g}, {1e3 * their_seconds:.0f} ms"
    )
    print(
        f"  {ours.method.type}: {ours.price:.8f} ± {ours.error.estimate:.1e}, "
        f"{1e3 * seconds:.1f} ms, {their_seconds / seconds:.0f}×"
    )
    yield (
        "barrier at 1e-7 ≥ 100× sooner",
        ours.error.tolerance_met and their_seconds >= 100 * seconds,
    )


def ladder_rows():
    def ladder(spot):
        moves = [k / 100 for k in range(-10, 11)]
        return pathprice.scenarios({"trades": [barrier_request(spot)], "ladders": {"spot": moves}})

    single, one = timed(lambda spot: pathprice.price(barrier_request(spot)), 53, 51)
    seconds, result = timed(ladder, 53, 51)
    agree(one, (result.trades[0].prices[10], 1e-7))
    print(f"Its 21-point spot ladder: {1e3 * seconds:.1f} ms, {seconds / single:.1f} single prices")
    yield "a ladder < 3 prices", result.trades[0].tolerance_met and seconds < 3 * single


def convolved_asian_rows():
    def our_call(spot):
        call = {"type": "asian", "right": "call", "strike": 100, "expiry": 1, "fixings": 36}
        return pathprice.price(
            {
                "instrument": call,
                "market": {"spot": spot, "rate": 0.05},
                "model": {"type": "black_scholes", "volatility": 0.2},
                "tolerance": 1e-5,
                "device": "cpu",
            }
        )

    their_seconds, theirs = timed(lambda spot: quantlib.asian_by_differences(spot, 36), 100, 3)
    seconds, ours = timed(our_call, 100, 51)
    agree(ours, (theirs, 1e-3))
    print("Arithmetic Asian, 36 fixings")
    off = abs(theirs - ours.price)
    print(f"  QuantLib: {theirs:.6f}, off by {off:.1e}, {1e3 * their_seconds:.0f} ms")
    print(
        f"  {ours.method.type}: {ours.price:.6f} ± {ours.error.estimate:.1e}, "
        f"{1e3 * seconds:.1f} ms, {their_seconds / seconds:.0f}×"
    )
    yield "Asian at 1e-5 ≥ 50× sooner", ours.error.tolerance_met and their_seconds >= 50 * seconds


def heston_rows():
    model = {"v0": 0.0625, "kappa": 5, "theta": 0.16, "xi": 0.9, "rho": 0.1}

    def our_put(spot, tolerance=1e-3):
        put = {"type": "vanilla", "right": "put", "strike": 100, "expiry": 0.25}
        return pathprice.price(
            {
                "instrument": {**put, "exercise": "american"},
                "market": {"spot": spot, "rate": 0.1},
                "model": {"type": "heston", **model},
                "tolerance": tolerance,
                "device": "cpu",
            }
        )

    their_seconds, theirs = timed(lambda spot: quantlib.heston_american(spot, model), 100, 3)
    seconds, ours = timed(our_put, 100, 7)
    agree(ours, (theirs, 1e-3))
    off = abs(theirs - our_put(100, 1e-4).price)
    print("American put under Heston")
    print(f"  QuantLib: {theirs:.5f}, off by {off:.1e}, {1e3 * their_seconds:.0f} ms")
    print(
        f"  {ours.method.type}: {ours.price:.5f} ± {ours.error.estimate:.1e}, "
        f"{1e3 * seconds:.0f} ms, {their_seconds / seconds:.1f}×"
    )
    yield (
        "Heston American at 1e-3 ≥ 5× sooner",
        ours.error.tolerance_met and their_seconds >= 5 * seconds,
    )


def memory_rows():
    output = subprocess.run([sys.executable, "-c", MEMORY_PROBE], check=True, capture_output=True)
    megabytes, seconds = map(float, output.stdout.split())
    print(
        f"European, 100 million paths, in a new process: peak {megabytes:.0f} MB, {seconds:.1f} s"
    )
    yield "100 million paths < 300 MB", megabytes < 300


if __name__ == "__main__":
    verdicts = [
        *asian_rows(),
        *barrier_rows(),
        *ladder_rows(),
        *convolved_asian_rows(),
        *heston_rows(),
        *memory_rows(),
    ]
    for target, held in verdicts:
        print("holds: " if held else "MISSED:", target)
    sys.exit(not all(held for _, held in verdicts))
