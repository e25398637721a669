"""How time and memory grow with the size of a job."""

import tracemalloc
from functools import partial

import pathprice
from benchmarks import work
from benchmarks.timing import SPOT, ours, shown, timed


def _asian(spot, paths=2**18, fixings=100):
    (request,) = work.simulated_asian(spot, paths)
    return [request | {"instrument": request["instrument"] | {"fixings": fixings}}]


def _barrier(spot, dates=126, nodes=2**13):
    method = {"type": "path_integral", "nodes": nodes}
    return [work.barrier(spot, dates)[0] | {"method": method, "tolerance": 1e-2}]


def _grid(spot, nodes):
    return [work.max_call(spot)[0] | {"method": {"type": "grid", "nodes": nodes}, "tolerance": 1}]


GROWTHS = (
    ("Simulated Asian", _asian, "paths", 2**18, 10 * 2**18),
    ("Simulated Asian", _asian, "fixings", 100, 1000),
    ("Barrier by convolution", _barrier, "dates", 126, 1260),
    ("Barrier by convolution", _barrier, "nodes", 2**13, 10 * 2**13),
    ("Max-call on a grid", _grid, "nodes", 256, 810),  # on each of two axes
)


def _peak(requests):
    """Of what Python and NumPy allocate."""
    tracemalloc.start()
    pathprice.price_batch([request | {"device": "cpu"} for request in requests])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def tenfold():
    print("\n| Work | Grows | Time | Peak memory |")
    for name, make, what, *sizes in GROWTHS:
        jobs = [partial(make, **{what: size}) for size in sizes]
        (short, long), (low, high) = [ours(j, 3)[0] for j in jobs], [_peak(j(SPOT)) for j in jobs]
        print(
            f"| {name} | {what}, {sizes[0]:,} to {sizes[1]:,} | {shown(short)} to {shown(long)} "
            f"| {low:.1f} to {high:.1f} MB |"
        )
        if what == "paths":
            yield "memory does not grow with the paths", high < low + 1


def ladder():
    ladders = {"spot": [k / 100 for k in range(-10, 11)]}
    single, _ = ours(work.barrier, 31)
    seconds, _ = timed(
        lambda r: pathprice.scenarios({"trades": r, "ladders": ladders}), work.barrier, 31
    )
    print(f"\nThe barrier's 21-point spot ladder takes {seconds / single:.1f} single prices.")
    yield "a ladder takes under 3 prices", seconds < 3 * single
