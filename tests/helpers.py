"""Requests and a running service for the tests."""

import itertools
import time
from contextlib import contextmanager
from functools import cache

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

import pathprice
from pathprice.cpu_fallback.compiled import CompiledBackend
from pathprice.pricing.methods.monte_carlo.planning import plan_of, reduced
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.service.http.app import create_app
from pathprice.service.settings import Settings

BARRIER = {"type": "barrier", "knock": "out", "lower": 80}
AMERICAN = {"type": "vanilla", "exercise": "american"}
JUMPS = {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.15}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.4, "rho": -0.6}
MERTON = {"type": "merton", "volatility": 0.2, **JUMPS}
KOU = {
    "type": "kou",
    "volatility": 0.15,
    "jump_intensity": 2,
    "up_probability": 0.3,
    "up_rate": 15,
    "down_rate": 8,
}
BATES = HESTON | JUMPS | {"type": "bates"}
SVJJ = BATES | {"type": "svjj", "variance_jump_mean": 0.05, "jump_correlation": -0.4}
SURFACE = {
    "times": [0.5, 1],
    "strikes": [70, 85, 100, 115, 130],
    "implied_vols": [[0.29, 0.245, 0.205, 0.18, 0.172], [0.27, 0.237, 0.208, 0.187, 0.176]],
}


def request_for(instrument, *, assets=1, market=None, model=None, **fields):
    """A one-year put at 100 on spots of 100, with r = 5%, q = 2% and σ = 25%, unless overridden."""
    several = {"correlation": 0.3} if assets > 1 else {}
    spot = [100] * assets if several else 100
    if (model or {}).get("type") in (None, "bachelier"):
        model = {"type": "black_scholes", "volatility": 0.25, **several, **(model or {})}
    return {
        "instrument": {"right": "put", "strike": 100, "expiry": 1, **instrument},
        "market": {"spot": spot, "rate": 0.05, "dividend_yield": 0.02, **(market or {})},
        "model": model,
        **fields,
    }


def note_request(*, note=None, **options):
    """Two years, with a date each half year and a monthly knock-in."""
    observations = [
        {"time": k / 2, "barrier": 1 - k / 20, "coupon": 0.03 * k} for k in (1, 2, 3, 4)
    ]
    terms = {"type": "autocallable", "notional": 100, "observations": observations}
    terms |= {"knock_in": {"level": 0.7, "monitoring": 24}, **(note or {})}
    return request_for({}, **({"statistics": False} | options)) | {"instrument": terms}


def script_request(*events, **options):
    """A one-year script with these (at, do) events, in the market of `request_for`."""
    script = {"type": "script", "expiry": 1, "events": [{"at": at, "do": do} for at, do in events]}
    script |= {name: options.pop(name) for name in ("terms", "state", "history") if name in options}
    return request_for({}, **options) | {"instrument": script}


def price(instrument, **options):
    return pathprice.price(request_for(instrument, **options))


def assert_covers(result, truth, uncertainty=0.0):
    """The promise. A 99% interval gets 1.6 times its width, which one run in 27,000 exceeds."""
    slack = 1.6 if result.error.kind == "statistical" else 1.0
    off = abs(result.price - truth)
    assert off <= slack * result.error.estimate + uncertainty, f"off by {off:.2e}: {result}"


def agree(*results):
    for one, other in itertools.combinations(results, 2):
        statistical = other.error.kind == "statistical"
        assert_covers(one, other.price, (1.6 if statistical else 1.0) * other.error.estimate)


@cache
def _self_tested(threads, simulate):
    """Lets services share the CPU's slow self-test, unless a test has spoilt `simulate`."""
    return {}


def every(nth, cases):
    """Keeps every nth case among the quick tests, and leaves the others to `make audit`."""
    return [
        pytest.param(case, marks=[pytest.mark.long] * bool(k % nth)) for k, case in enumerate(cases)
    ]


@contextmanager
def serving(**settings):
    """Yields a function that posts a request and checks the status."""
    app = create_app(Settings(**settings))
    hardware = app.state.node.pricer.hardware
    hardware._compiled = _self_tested(hardware.threads, CompiledBackend.simulate)
    with TestClient(app) as client:

        def post(request, status=200, route="/v1/price"):
            reply = client.post(route, json=request)
            assert status in (None, reply.status_code), reply.text
            return reply.json()

        post.client = client
        yield post


def metrics_of(client):
    """Each sample by its name and its labels' values, the labels in alphabetical order."""
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }


def until(condition, seconds=60):
    """Waits for it, and gives its value."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.02)
    return value


def simulation_of(problem, steps=1, **settings):
    plan = plan_of(reduced(problem), steps)
    return SimulationRun.of(plan, MonteCarlo(**settings)).simulation


def simulated_portfolio(tolerance):
    """Gives three trades on four assets, which share their paths."""
    best = {"type": "basket", "combine": "max", "right": "call", "strike": 100}
    trades = [{"instrument": best | {"expiry": t}, "tolerance": tolerance} for t in (0.5, 0.8, 1)]
    model = {"type": "black_scholes", "volatility": 0.2, "correlation": 0.4}
    return {"market": {"spot": [100, 95, 90, 105], "rate": 0.03}, "model": model, "trades": trades}
