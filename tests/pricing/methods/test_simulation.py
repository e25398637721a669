"""Monte Carlo under every model, between two bounds, and with a change of drift."""

import pytest

import pathprice
from tests import references
from tests.helpers import (
    BARRIER,
    BATES,
    HESTON,
    KOU,
    MERTON,
    SVJJ,
    agree,
    assert_covers,
    price,
    request_for,
)

WILD = HESTON | {"kappa": 0.5, "xi": 1, "rho": -0.9}
MAX_CALL = {
    "type": "basket",
    "right": "call",
    "combine": "max",
    "expiry": 3,
    "exercise": "bermudan",
    "exercise_times": 9,
}
ANDERSEN_BROADIE = {
    "market": {"dividend_yield": 0.1},
    "model": {"volatility": 0.2, "correlation": 0},
}


@pytest.mark.parametrize(
    "model",
    [HESTON, WILD, HESTON | {"rho": 0.8}, HESTON | {"xi": 0}, BATES, SVJJ, MERTON, KOU],
    ids=lambda model: model["type"],
)
@pytest.mark.parametrize(
    "terms", [{"type": "vanilla", "strike": 110}, {"type": "digital", "cash": 20}]
)
def test_a_european_against_its_transform(model, terms):
    result = price(terms, model=model, method="monte_carlo", tolerance=0.03)
    assert result.error.tolerance_met
    agree(result, price(terms, model=model))


@pytest.mark.parametrize("steps", [2, 4, 8])
def test_the_bias_of_a_long_step_is_in_the_estimate(steps):
    method = {"type": "monte_carlo", "steps": steps, "paths": 2**19}
    result = price({"type": "vanilla"}, model=WILD, method=method)
    assert_covers(result, references.stochastic_volatility("put", 100, WILD))


def test_long_steps_keep_the_forward():
    share = {"type": "vanilla", "right": "call", "strike": 0}
    result = price(share, model=WILD, method={"type": "monte_carlo", "steps": 2, "paths": 2**19})
    assert abs(result.price - references.european("call", 1e-9)) <= 4 * result.error.standard_error


@pytest.mark.parametrize(
    "terms", [BARRIER, {**BARRIER, "knock": "in", "monitoring": 4, "rebate": 1}]
)
def test_a_heston_barrier_against_finite_differences(terms):
    methods = ("monte_carlo", "finite_difference")
    agree(*(price(terms, model=HESTON, method=m, tolerance=0.03) for m in methods))


def test_kim_and_wees_geometric_asian():
    terms = {
        "type": "asian",
        "right": "call",
        "expiry": 0.2,
        "average": "geometric",
        "fixings": "continuous",
    }
    model = {"type": "heston", "v0": 0.09, "kappa": 1.15, "theta": 0.348, "xi": 0.39, "rho": -0.64}
    assert_covers(price(terms, model=model, market={"dividend_yield": 0}), 3.4478, 2e-4)


@pytest.mark.long
def test_five_assets_lie_within_andersen_and_broadies_interval():
    result = price(MAX_CALL, assets=5, tolerance=0.1, time_limit=120, **ANDERSEN_BROADIE)
    assert result.error.tolerance_met
    assert 26.109 <= result.price <= 26.292


@pytest.mark.parametrize(
    ("assets", "terms"),
    [
        (2, {}),
        (3, {}),
        (2, {"combine": "min", "right": "put"}),
        (2, {"combine": "sum", "right": "put"}),
    ],
)
def test_the_two_bounds_hold_the_grids_price(assets, terms):
    request = request_for(MAX_CALL | terms, assets=assets, tolerance=0.25, **ANDERSEN_BROADIE)
    simulated, on_grid = (pathprice.price(request | {"method": m}) for m in ("monte_carlo", "grid"))
    assert simulated.error.tolerance_met
    assert abs(simulated.price - on_grid.price) <= simulated.error.estimate


def test_a_poor_rule_only_widens_the_interval():
    put = {"type": "vanilla", "exercise": "bermudan", "exercise_times": 6}
    request = request_for(put, method={"type": "monte_carlo", "paths": 256})
    result = pathprice.price(request)
    assert_covers(result, references.bermudan("put", 100, 6), 1e-4)
    assert pathprice.price(request | {"method": result.method.model_dump()}).price == result.price


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ({"type": "vanilla", "right": "call", "strike": 400}, {}),
        ({"type": "digital", "strike": 25}, {}),
        ({"type": "vanilla", "strike": -30}, {"model": {"type": "bachelier", "volatility": 25}}),
        ({**BARRIER, "right": "call", "strike": 300, "lower": 97, "monitoring": 5}, {}),
        ({**BARRIER, "right": "call", "strike": 300, "lower": 97}, {}),
        ({"type": "asian", "right": "call", "strike": 200, "fixings": 12}, {}),
        ({"type": "asian", "strike": 50, "fixings": 12}, {}),
        ({"type": "asian", "strike": 50, "fixings": 12, "average": "geometric"}, {}),
        ({"type": "basket", "combine": "sum", "strike": 40}, {"assets": 2}),
    ],
)
def test_a_change_of_drift_prices_what_no_plain_path_reaches(terms, options, precision):
    truth = price(terms, tolerance=1e-10, **options)
    method = {"type": "monte_carlo", "paths": 2**14, "precision": precision}
    result = price(terms, method=method, **options)
    assert truth.price < 1e-4
    assert result.error.estimate < 0.1 * truth.price
    agree(result, truth)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize(
    "terms",
    [
        {"fixings": 250},
        {"fixings": 203, "right": "call", "past_fixings": [95] * 50},
        {"fixings": [day / 365 for day in range(1, 360)]},
        {"fixings": 250, "strike": None},
    ],
)
def test_a_daily_average_on_pseudo_random_paths(terms, reduced):
    terms = {"type": "asian"} | terms
    method = {"type": "monte_carlo", "sampler": "pseudo", "variance_reduction": reduced}
    agree(price(terms, method=method | {"paths": 2**17}), price(terms, tolerance=1e-3))
