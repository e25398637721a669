"""Valid but outlandish requests: every method that takes one agrees with every other."""

import itertools

import numpy as np
import pytest

import pathprice
from tests.helpers import BARRIER, SURFACE, request_for
from tests.random_requests import KINDS, MODELS, random_request

METHODS = (
    "auto",
    "path_integral",
    {"type": "path_integral", "nodes": 16, "steps": 300, "width": 40},
    {"type": "grid", "nodes": 41},
    {"type": "fourier", "scheme": "cos"},
    {"type": "fourier", "scheme": "gil_pelaez"},
    {"type": "finite_difference", "nodes": 50},
    "pseudospectral",
    {"type": "lattice", "scheme": "leisen_reimer", "steps": 51},
    {"type": "monte_carlo", "paths": 20_000, "steps": 1, "precision": "single"},
    {"type": "monte_carlo", "paths": 1000, "sampler": "pseudo"},
)
EXTREMES = {
    ("instrument", "strike"): (0, 1e-300, 1e30, -5),
    ("market", "rate"): (0, -1, 9),
    ("market", "dividend_yield"): (-2, 2),
    ("model", "volatility"): (0, 1e-45, 1e-6, 5, {"times": [0.05, 9], "instantaneous": [0, 0.3]}),
}


def assert_methods_agree(request):
    results = pathprice.price_batch(request | {"method": m, "time_limit": 0.1} for m in METHODS)
    priced = [result for result in results if isinstance(result, pathprice.PriceResult)]
    for failure in (result for result in results if isinstance(result, pathprice.Failure)):
        assert failure.detail[0].type != "internal_error", request
    for one, other in itertools.combinations(priced, 2):
        allowed = 1.6 * (one.error.estimate + other.error.estimate)
        assert abs(one.price - other.price) <= allowed, (request, one, other)
    return len(priced)


@pytest.mark.parametrize("count", [3, pytest.param(32, marks=pytest.mark.long)])
@pytest.mark.parametrize("kind", KINDS)
def test_random_extremes(kind, count):
    random, priced = np.random.default_rng(KINDS.index(kind)), 0
    for seed in range(count):
        request = random_request(kind, seed)
        for index in random.choice(len(EXTREMES), 2):
            (part, field), values = list(EXTREMES.items())[index]
            request[part][field] = values[random.integers(len(values))]
        priced += assert_methods_agree(request)
    assert priced >= count


@pytest.mark.parametrize("model", MODELS)
def test_each_parameter_of_a_model_at_zero(model):
    request = random_request("european", 1, model)
    for name in list(request["model"])[1:]:
        priced = assert_methods_agree(request | {"model": request["model"] | {name: 0}})
        assert priced >= 3 or name in ("up_rate", "down_rate", "alpha", "g", "m")


@pytest.mark.parametrize(
    "request_",
    [
        request_for(  # worth less than nothing
            {"type": "digital", "pays": "asset", "strike": 0},
            model={"type": "bachelier", "volatility": 90},
        ),
        request_for({"type": "basket", "combine": "geometric", "strike": -5}, assets=2),
        request_for(
            {"type": "asian", "right": "call", "average": "geometric", "fixings": "continuous"},
            market={"dividend_yield": 1.3},
            model={"volatility": {"times": [0.45, 1], "instantaneous": [0.6, 0.3]}},
        ),
        request_for({**BARRIER, "lower": 97, "rebate": 3}, market={"rate": -1}),
        request_for({**BARRIER, "lower": 100 - 1e-12, "upper": 100 + 1e-9, "rebate": 3}),
    ],
)
def test_hard_cases(request_):
    assert assert_methods_agree(request_) >= 3


@pytest.mark.parametrize(
    "request_",
    [
        request_for({"type": "digital", "expiry": 5e-324}, method="fourier", greeks=["theta"]),
        request_for({**BARRIER, "expiry": 5e-324}, model={"type": "local_vol", **SURFACE}),
        request_for(
            {"type": "asian", "fixings": "continuous"}, method="monte_carlo", tolerance=5e-324
        ),
    ],
)
def test_the_smallest_numbers(request_):
    assert 0 <= pathprice.price(request_ | {"time_limit": 0.1}).price < 100


@pytest.mark.parametrize("strike", [30, 40, 50, 70])
def test_two_steps_of_an_average_far_out_of_the_money_have_a_true_error(strike):
    terms = {"type": "asian", "average": "geometric", "fixings": "continuous", "strike": strike}
    request = request_for(terms)
    found = pathprice.price(
        request | {"method": {"type": "monte_carlo", "paths": 8192, "steps": 2}}
    )
    truth = pathprice.price(request).price
    assert abs(found.price - truth) <= found.error.estimate < 10 * truth
