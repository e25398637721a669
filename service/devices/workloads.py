"""A desk's usual work, small enough to time in some seconds on any device."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.solver import Job, solve
from pathprice.pricing.pipeline import columns
from pathprice.pricing.pipeline.flat import Flat, Style
from pathprice.pricing.requests.validation import validate

GREEKS = ("delta", "gamma", "vega", "theta", "rho")
NOTE = {
    "instrument": {
        "type": "autocallable",
        "notional": 10_000,
        "observations": [{"time": k / 2, "barrier": 0.9, "coupon": 0.03 * k} for k in range(1, 7)],
        "knock_in": {"level": 0.55, "monitoring": 756},
    },
    "market": {"spot": [100, 100, 100], "rate": 0.03},
    "model": {"type": "black_scholes", "volatility": [0.24, 0.19, 0.2], "correlation": 0.55},
    "method": "monte_carlo",
    "tolerance": 3,
}

Workload = Callable[[Dispatcher], object]


def workloads(share: float = 1.0) -> Iterator[tuple[str, Workload]]:
    """Gives each with its name. `share` scales their sizes."""
    many, some = round(1e6 * share), round(2000 * share)
    flat, every = _options(many), np.ones(many, bool)
    europeans = np.array([Style.EUROPEAN])
    yield (
        f"{many:,} Europeans with five Greeks",
        partial(columns.price_columns, flat, europeans, every, GREEKS),
    )
    prices = np.maximum(flat.strike - flat.spot, 0) + 0.2 * flat.spot * flat.volatility
    yield (
        f"{many:,} implied volatilities",
        partial(columns.invert_columns, flat, europeans, every, prices),
    )
    flat, every = _options(some), np.ones(some, bool)
    yield (
        f"{some:,} American puts",
        partial(columns.price_columns, flat, np.array([Style.AMERICAN]), every, ()),
    )
    flat = flat._replace(lower=0.7 * flat.strike, dates=np.array([126.0]))
    yield (
        f"{some:,} barriers of 126 dates",
        partial(columns.price_columns, flat, np.array([Style.BARRIER]), every, ()),
    )
    job = Job.of(validate(NOTE | {"tolerance": 3 / share}))
    yield "a daily note on three assets", partial(solve, [job])


def seconds(workload: Workload, devices: Callable[[], Dispatcher]) -> float:
    """Times the second of two runs, as the first compiles its kernels."""
    workload(devices())
    start = time.perf_counter()
    workload(devices())
    return time.perf_counter() - start


def _options(count: int) -> Flat:
    strikes, years, volatilities = (
        np.random.default_rng(1).uniform([80.0, 0.25, 0.15], [120.0, 2.0, 0.4], (count, 3)).T.copy()
    )
    terms: Any = Flat(-1.0, 100.0, strikes, years, 0.05, 0.03, volatilities, 0.0, 1e-4)
    return Flat._make(map(np.atleast_1d, terms))
