import statistics
import time

import pathprice

SPOT = 100.0


def timed(price, work, repeats):
    """The median seconds, with a new spot each time, and the last result, which is at SPOT."""
    seconds = []
    for repeat in reversed(range(repeats)):
        requests, result = work(SPOT + 0.001 * repeat), None
        start = time.perf_counter()
        result = price(requests)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def ours(work, repeats, device="cpu"):
    """From plain dicts to results. None if this device cannot take the work."""
    seconds, results = timed(
        pathprice.price_batch, lambda spot: [r | {"device": device} for r in work(spot)], repeats
    )
    return None if isinstance(results[0], pathprice.Failure) else (seconds, results)


def shown(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def in_turns(ours, theirs, rounds=5):
    """Gives each side's median seconds and its last result. A shared machine's speed drifts."""
    seconds, results = ([], []), [ours(), None]
    for _ in range(rounds):
        for side, run in enumerate((ours, theirs)):
            results[side], start = None, time.perf_counter()
            results[side] = run()
            seconds[side].append(time.perf_counter() - start)
    return [(statistics.median(own), result) for own, result in zip(seconds, results, strict=True)]
