"""The promise itself: estimates cover, are of use, and stay true when the tolerance is missed."""

import math
from itertools import product

import numpy as np
import pytest

import pathprice
from pathprice.pricing.numerics.convergence import Level, discretization_error
from tests import references
from tests.audit.cases import Cell, case
from tests.helpers import BARRIER, assert_covers, price, request_for
from tests.random_requests import random_request

VANILLA = {"type": "vanilla"}
PUT = references.european("put", 100)
BERMUDAN_MAX = {"type": "basket", "combine": "max", "exercise": "bermudan", "exercise_times": 4}


COVERAGE = {
    "call": ({**VANILLA, "right": "call"}, references.european("call", 100)),
    "far call": ({**VANILLA, "right": "call", "strike": 220}, references.european("call", 220)),
    "digital": ({"type": "digital"}, references.european("put", 100, "cash")),
    "continuous barrier": (BARRIER, references.barrier("put", 100, "out", lower=80)),
    "dated barrier": (
        {**BARRIER, "upper": 130, "monitoring": [0.5, 1]},
        references.two_date_knock_out_put(100, 0.5, [80, 80], [130, 130], 0),
    ),
    "asian": ({"type": "asian", "fixings": 6}, references.asian("put", 100, 6, "arithmetic")),
}


QUICK_COVERAGE = [
    ("digital", "at a tolerance", "sobol"),
    ("far call", "at a tolerance", "sobol"),
    ("call", "at given paths", "pseudo"),
    ("dated barrier", "at given paths", "pseudo"),
]


@pytest.mark.parametrize(
    ("name", "stop", "sampler"),
    [
        pytest.param(*case, marks=() if case in QUICK_COVERAGE else pytest.mark.long)
        for case in product(COVERAGE, ("at a tolerance", "at given paths"), ("sobol", "pseudo"))
    ],
)
def test_the_interval_covers_over_a_thousand_seeds(name, stop, sampler):
    instrument, truth = COVERAGE[name]
    method = {"type": "monte_carlo", "sampler": sampler, "paths": 4096}
    request = request_for(instrument, method=method)
    if stop == "at a tolerance":
        request["tolerance"] = pathprice.price(request).error.estimate / 2
        del method["paths"]
    results = pathprice.price_batch(request | {"method": method | {"seed": s}} for s in range(1000))
    misses = np.array([abs(result.price - truth) for result in results])
    estimates = np.array([result.error.estimate for result in results])
    print(f"{name}, {stop}, {sampler}: {np.mean(misses <= estimates):.1%} covered")
    assert np.mean(misses <= estimates) >= 0.98
    # One bridged step, or a far call with its change of drift, is a smooth integral on a line.
    # Sobol points outrun the bound on rare outcomes, which must still beat plain sampling by far.
    if name in ("continuous barrier", "far call") and sampler == "sobol":
        plain = {"type": "monte_carlo", "sampler": "pseudo", "paths": 2**18}
        errors = [
            price(instrument, method=plain | {"sampler": s}).error for s in ("sobol", "pseudo")
        ]
        assert errors[0].estimate < errors[1].estimate / 10
    else:
        assert np.median(estimates) <= 30 * np.median(misses)


def test_when_no_path_pays_the_error_is_not_zero():
    far = {**VANILLA, "right": "call", "strike": 350}
    result = price(far, method={"type": "monte_carlo", "paths": 64, "variance_reduction": False})
    assert result.price == 0
    assert_covers(result, references.european("call", 350))


@pytest.mark.parametrize("steps", [1, 2, 3, 8])
def test_a_coarse_time_step_is_in_the_estimate(steps):
    terms = {"type": "asian", "average": "geometric", "fixings": "continuous"}
    result = price(terms, method={"type": "monte_carlo", "steps": steps, "paths": 2**18})
    truth = references.asian("put", 100, "continuous")
    assert abs(result.price - truth) > 4 * result.error.standard_error
    assert_covers(result, truth)


def test_single_precision_has_a_floor_and_says_so():
    result = price(VANILLA, method={"type": "monte_carlo", "precision": "single"}, tolerance=1e-6)
    assert not result.error.tolerance_met
    assert "single precision" in result.warnings[0]
    assert_covers(result, PUT)


@pytest.mark.parametrize("method", ["analytic", "path_integral"])
def test_a_tolerance_below_rounding_is_honestly_unmet(method):
    result = price(VANILLA, method=method, tolerance=1e-18)
    assert not result.error.tolerance_met
    assert "was not met" in result.warnings[0]
    assert result.error.estimate < 1e-10
    assert_covers(result, PUT, 2e-14)


@pytest.mark.parametrize("nodes", [16, 33, 64, 100, 257, 1024])
def test_a_given_resolution_is_kept_and_its_error_is_true(nodes):
    terms = {**BARRIER, "monitoring": 52}
    truth = price(terms, tolerance=1e-10)
    result = price(terms, method={"type": "path_integral", "nodes": nodes})
    assert result.method.nodes == nodes
    assert_covers(result, truth.price, truth.error.estimate)
    assert result.error.estimate <= 2 * abs(result.price - truth.price) + result.error.tolerance


@pytest.mark.parametrize(
    "terms",
    [{**BARRIER, "monitoring": 12}, {**VANILLA, "exercise": "bermudan", "exercise_times": 12}],
)
def test_the_path_integral_is_of_high_order(terms):
    coarse, fine, truth = (
        price(terms, method={"type": "path_integral", "nodes": nodes, "width": 9}).price
        for nodes in (128, 256, 2048)
    )
    assert math.log2(abs(coarse - truth) / abs(fine - truth)) > 8


@pytest.mark.parametrize(
    "request_",
    [
        request_for({**BARRIER, "monitoring": 12}),
        request_for(BERMUDAN_MAX, assets=2),
        request_for({"type": "asian", "fixings": "continuous"}, tolerance=1e-3),
        request_for(BARRIER | {"rebate": 2}, method={"type": "monte_carlo", "sampler": "pseudo"}),
    ],
)
def test_the_method_sent_back_gives_the_same_price(request_):
    first = pathprice.price(request_)
    again = pathprice.price(request_ | {"method": first.method.model_dump(), "tolerance": 1e-2})
    assert again.price == pytest.approx(first.price, rel=1e-12)


@pytest.mark.parametrize("time_limit", [1e-9, 0.1])
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ({**BARRIER, "monitoring": 52}, {"method": "monte_carlo"}),
        ({**BARRIER, "monitoring": 52}, {"method": {"type": "monte_carlo", "paths": 2**36}}),
        ({**BARRIER, "monitoring": 52}, {"method": {"type": "path_integral", "nodes": 2**21}}),
        (BERMUDAN_MAX, {"assets": 3}),
    ],
)
def test_out_of_time_the_best_price_so_far_is_true(terms, options, time_limit):
    result = price(terms, tolerance=1e-13, time_limit=time_limit, **options)
    truth = price(terms, assets=options.get("assets", 1))
    assert not result.error.tolerance_met
    assert all("time limit" in warning for warning in result.warnings)
    assert_covers(result, truth.price, truth.error.estimate)


def test_levels_that_agree_by_luck_are_not_believed():
    levels = [Level(n, value, 0.0) for n, value in ((16, 1.1), (32, 1.01), (64, 1.01))]
    assert discretization_error(levels, order=2) >= 0.09 / 4


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("basket", 81), ("basket", 397), ("basket", 1147), ("basket", 3051), ("bermudan_basket", 21)],
)
def test_baskets_whose_levels_agree_by_luck_are_covered(kind, seed):
    request, _ = case(Cell("grid", "black_scholes", kind), seed)
    result = pathprice.price(request)
    truth = pathprice.price(request | {"tolerance": result.error.estimate / 30})
    assert abs(result.price - truth.price) <= result.error.estimate - truth.error.estimate


def test_a_basket_in_a_hard_corner_agrees_with_simulation():
    request, scale = case(Cell("grid", "black_scholes", "basket"), 7584)
    result = pathprice.price(request)
    truth = pathprice.price(request | {"method": "monte_carlo", "tolerance": 5e-6 * scale})
    assert abs(result.price - truth.price) <= result.error.estimate - truth.error.estimate


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_scheme_slower_than_its_order_is_still_covered(order):
    levels = [Level(n, n**-order, 0.0) for n in (16, 20, 25, 32)]
    assert discretization_error(levels, order=4) >= levels[-1].value


def test_the_rule_gives_each_entry_of_a_vector_its_own_error():
    table = np.random.default_rng(1).normal(size=(4, 50)) / 8.0 ** np.arange(4)[:, None]
    levels = [Level(16 << k, row, 0.0) for k, row in enumerate(table)]
    alone = [
        discretization_error([level._replace(value=level.value[i]) for level in levels], 2, 4)
        for i in range(50)
    ]
    assert discretization_error(levels, 2, 4).tolist() == pytest.approx(alone, rel=1e-14)


def test_three_levels_of_high_order_must_converge_as_they_should():
    def error(*values):
        pairs = zip((64, 80, 100), values, strict=True)
        return discretization_error([Level(n, value, 0.0) for n, value in pairs], order=10)

    assert 1 < error(210, 14.5, 1) < 30
    assert error(-5.6, 3.6, 3.3) == math.inf


@pytest.mark.parametrize("combine", ["sum", "max", "min"])
@pytest.mark.parametrize("correlation", [-0.7, 0.6])
def test_a_european_basket_is_of_high_order(combine, correlation):
    terms, model = {"type": "basket", "combine": combine}, {"volatility": [0.25, 0.4]}
    request = request_for(terms, assets=2, model=model | {"correlation": correlation})
    fine = pathprice.price(request | {"method": {"type": "grid", "nodes": 200, "width": 8}})
    assert fine.price == pytest.approx(references.two_asset_basket(request), abs=1e-8)


def test_an_exercise_boundary_beside_the_diagonal_leaves_no_plateau():
    request = random_request("bermudan_basket", 1947)
    scale = max(request["market"]["spot"])
    coarse, fine = (
        pathprice.price(request | {"method": {"type": "grid", "nodes": n, "width": 7.5}}).price
        for n in (80, 400)
    )
    assert abs(coarse - fine) < 2e-6 * scale


def test_a_dividend_of_a_whole_cell_at_the_strike_is_covered():
    dividends = [{"time": t, "amount": a} for t, a in ((0.456, 0.38), (0.588, 0.5), (1.414, 2.31))]
    market = {"rate": 0.055, "dividend_yield": 0.006, "dividends": dividends}
    terms, model = {**VANILLA, "strike": 101.3, "expiry": 1.5}, {"volatility": 0.365}
    loose, tight = (price(terms, market=market, model=model, tolerance=t) for t in (1e-4, 1e-11))
    assert_covers(loose, tight.price, tight.error.estimate)
