"""Theorem 2 against theorem 3, and both against the process itself, simulated."""

import numpy as np

import pathprice
from benchmarks.papers.runs import exact, panels, request, table

CALL = {"type": "asian", "expiry": 1, "average": "geometric", "fixings": "continuous"}
SIMULATED = (0.3, 0.5, 0.7, 0.9)


def case(hurst, convention="distribution"):
    model = {"type": "fractional", "volatility": 0.2, "hurst": hurst, "convention": convention}
    return request(CALL, 100, 0.05, model)


def reproduce():
    (figure, ((prices, by_paths, by_time),)), rows = panels(1, 3), []
    hursts = np.linspace(0.05, 0.95, 37)
    for convention, label in (("pde", "theorem 2"), ("distribution", "theorem 3")):
        prices.plot(hursts, [exact(case(hurst, convention)) for hurst in hursts], label=label)
    for hurst in SIMULATED:
        truth, counts = exact(case(hurst)), [4**power for power in range(5, 10)]
        methods = ({"type": "monte_carlo", "paths": n, "steps": 128} for n in counts)
        results = [pathprice.price(case(hurst) | {"method": method}) for method in methods]
        errors, last = [abs(result.price - truth) for result in results], results[-1]
        prices.errorbar(hurst, last.price, last.error.estimate, fmt="k.")
        by_paths.loglog(counts, errors, ".-", label=f"H = {hurst}")
        by_time.loglog([result.timing.compute_ms for result in results], errors, ".-")
        simulated = f"{last.price:.4f} ± {last.error.estimate:.4f}"
        rows.append([hurst, f"{exact(case(hurst, 'pde')):.5f}", f"{truth:.5f}", simulated])
    prices.set(xlabel="H (simulated prices dotted)", ylabel="price")
    by_paths.set(xlabel="paths", ylabel="distance from theorem 3")
    by_time.set(xlabel="ms", ylabel="distance from theorem 3")
    prices.legend()
    by_paths.legend()
    return table(
        ["H", "Theorem 2 (`pde`)", "Theorem 3 (`distribution`)", "Simulated"], rows
    ), figure
