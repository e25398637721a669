"""Finite differences and collocation."""

import math

import pytest
import QuantLib as ql  # noqa: N813

import pathprice
from pathprice.service.operations.pricer import Pricer
from pathprice.service.settings import Settings
from tests import references
from tests.helpers import (
    AMERICAN,
    BARRIER,
    BATES,
    HESTON,
    MERTON,
    SVJJ,
    agree,
    assert_covers,
    price,
    request_for,
)
from tests.random_requests import random_request

VANILLA = {"type": "vanilla"}
BERMUDAN = {**VANILLA, "exercise": "bermudan", "exercise_times": 4}
SOLVERS = ("finite_difference", "pseudospectral")


@pytest.mark.parametrize("model", [HESTON, BATES], ids=["heston", "bates"])
@pytest.mark.parametrize(
    "volatility", [0.3, *(pytest.param(own, marks=pytest.mark.long) for own in (0.1, 0.2))]
)
def test_suhs_fifteen_puts(model, volatility):
    """Suh prints no parameters; these are HESTON's and BATES's, with his spots and volatilities."""
    for spot in (80, 90, 100, 110, 120) if model is HESTON else (100,):  # jumps take long
        options = {
            "market": {"spot": spot, "dividend_yield": 0},
            "model": model | {"v0": volatility**2},
        }
        results = [
            price({**VANILLA, "expiry": 0.5}, method=m, tolerance=0.01, **options)
            for m in (*SOLVERS, "fourier")
        ]
        truth = references.stochastic_volatility("put", 100, options["model"], 180, spot, 0.0)
        for result in results:
            assert result.error.tolerance_met
            assert_covers(result, truth, 1e-8)


@pytest.mark.parametrize("spot", [80, 90, 100, 110, 120])
def test_sixty_chebyshev_nodes_price_suhs_black_scholes_puts(spot):
    options = {"market": {"spot": spot, "dividend_yield": 0}, "model": {"volatility": 0.3}}
    put = {**VANILLA, "expiry": 0.5}
    result = price(put, method={"type": "pseudospectral", "nodes": 60}, **options)
    forward, discount = spot * math.exp(0.025), math.exp(-0.025)
    truth = ql.blackFormula(ql.Option.Put, 100, forward, 0.3 * 0.5**0.5, discount)
    assert abs(result.price - truth) <= min(result.error.estimate + 1e-13, 1e-5)


@pytest.mark.parametrize(
    "terms", [AMERICAN, BERMUDAN, BARRIER], ids=["american", "bermudan", "barrier"]
)
@pytest.mark.parametrize("right", ["call", "put"])
def test_heston_against_quantlib(terms, right):
    truth = references.heston_by_differences(right, HESTON, terms)
    for method, tolerance in zip(SOLVERS, (5e-3, 0.05), strict=True):
        result = price({**terms, "right": right}, model=HESTON, method=method, tolerance=tolerance)
        assert result.error.tolerance_met
        assert_covers(result, truth, 5e-3)


@pytest.mark.parametrize("terms", [AMERICAN, BERMUDAN, BARRIER | {"knock": "in", "rebate": 2}])
@pytest.mark.parametrize(
    ("model", "tolerance"), [(MERTON, 5e-3), (BATES, 0.05)], ids=["merton", "bates"]
)
def test_the_two_solvers_agree_under_jumps(terms, model, tolerance):
    results = [price(terms, model=model, method=m, tolerance=tolerance) for m in SOLVERS]
    assert all(result.error.tolerance_met for result in results)
    agree(*results)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(("method", "tolerance"), [(SOLVERS[0], 5e-3), (SOLVERS[1], 0.05)])
def test_svjj_against_fourier(method, tolerance, right):
    terms, options = {**VANILLA, "right": right}, {"model": SVJJ, "market": {"dividend_yield": 0}}
    exact = price(terms, **options)
    if right == "call":  # with no dividend it is never exercised early
        terms |= AMERICAN
    result = price(terms, method=method, tolerance=tolerance, **options)
    assert result.error.tolerance_met
    agree(*[result, exact])


def order(terms, model, settings, name, counts):
    """Observed from three counts, each twice the last, of one setting."""
    a, b, c = (
        price(terms, model=model, method=settings | {name: n}, tolerance=1).price for n in counts
    )
    return math.log2(abs(a - b) / abs(b - c))


@pytest.mark.parametrize(
    ("terms", "model", "fixed", "name", "counts", "wanted"),
    [
        (VANILLA, None, {"steps": 400}, "nodes", (65, 129, 257), 2),
        (VANILLA, None, {"nodes": 400}, "steps", (64, 128, 256), 2),
        (BARRIER, None, {"steps": 400}, "nodes", (101, 201, 401), 2),
        (AMERICAN, None, {"steps": 1000}, "nodes", (101, 201, 401), 2),
        (VANILLA, MERTON, {"nodes": 200}, "steps", (64, 128, 256), 2),
        (VANILLA, BATES, {"steps": 50, "variance_nodes": 24}, "nodes", (65, 129, 257), 2),
        (VANILLA, HESTON, {"nodes": 100, "variance_nodes": 16}, "steps", (128, 256, 512), 2),
        (VANILLA, HESTON, {"nodes": 100, "steps": 50}, "variance_nodes", (20, 40, 80), 4),
    ],
)
def test_the_order_of_finite_differences(terms, model, fixed, name, counts, wanted):
    observed = order(terms, model, {"type": "finite_difference", **fixed}, name, counts)
    assert observed >= wanted - 0.35


def test_the_order_of_collocation():
    settings = {"type": "pseudospectral"}
    assert order(VANILLA, None, settings | {"steps": 200}, "nodes", (12, 24, 48)) > 6
    assert order(VANILLA, None, settings | {"nodes": 48}, "steps", (8, 16, 32)) > 3.5
    assert order(VANILLA, HESTON, settings | {"steps": 20}, "nodes", (16, 32, 64)) > 2


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("given", [{}, {"nodes": 24}, {"steps": 3}, {"variance_nodes": 7}])
def test_given_settings_are_kept_truly_estimated_and_repeatable(method, given):
    request = request_for(VANILLA, model=HESTON, method={"type": method, **given}, tolerance=0.05)
    result = pathprice.price(request)
    assert result.method.model_dump().items() >= given.items()
    assert_covers(result, references.stochastic_volatility("put", 100, HESTON), 1e-10)
    assert pathprice.price(request | {"method": result.method.model_dump()}).price == result.price


@pytest.mark.parametrize(
    "options", [{"model": HESTON}, {"market": {"rate": -0.01, "dividend_yield": -0.04}}]
)
def test_the_compiled_sweep_agrees_with_numpys(options):
    request = request_for(
        AMERICAN, method={"type": "finite_difference", "nodes": 90}, tolerance=1, **options
    )
    compiled, plain = (Pricer(Settings(compiled_work=work)).price(request) for work in (0, 1e30))
    assert (compiled.device.name[:8], plain.device.name) == ("compiled", "numpy")
    assert compiled.price == pytest.approx(plain.price, rel=1e-10)


def test_an_american_far_outside_the_feller_condition_converges_on_a_modest_grid():
    model = HESTON | {"v0": 0.05, "kappa": 0.6, "theta": 0.03, "xi": 0.67, "rho": -0.3}
    terms = {**AMERICAN, "strike": 105, "expiry": 0.5}
    result = price(terms, model=model, market={"rate": 0.08}, tolerance=2e-3)
    assert result.error.tolerance_met
    assert result.method.nodes <= 720


@pytest.mark.parametrize(("seed", "model", "tolerance"), [(2613, None, 3e-3), (158, "heston", 700)])
def test_an_error_that_peaks_across_the_first_levels_is_covered(seed, model, tolerance):
    request = random_request("european", seed, model)
    first = pathprice.price(request | {"method": "finite_difference", "tolerance": tolerance})
    truth = pathprice.price(request)
    assert_covers(first, truth.price, truth.error.estimate)
