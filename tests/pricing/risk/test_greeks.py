"""Greeks against QuantLib, against differences of closed forms, and method against method."""

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import pathprice
from tests.helpers import AMERICAN, BARRIER, HESTON, MERTON, note_request, price, request_for

ALL = ["delta", "gamma", "vega", "theta", "rho", "vanna", "volga", "dividend_rho"]
FLAT_CURVE = {"volatility": {"times": [5], "instantaneous": [0.25]}}  # which has no closed form


def assert_alike(one, other, usable):
    """The Greeks agree within their errors, and the first's are small enough to use."""
    slack = 1.6 if one.error.kind == "statistical" else 1.0
    assert one.greeks
    for name, greek in one.greeks.items():
        truth = other.greeks[name]
        off = np.abs(np.subtract(greek.value, truth.value))
        assert (off <= slack * np.array(greek.error) + truth.error).all(), (name, greek, truth)
        assert np.max(greek.error) <= usable * np.abs(truth.value).max(), (name, greek)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("pays", [None, "cash", "asset"])
def test_closed_forms_against_quantlib_and_against_differences(right, pays):
    kind = {"type": "digital", "pays": pays} if pays else {"type": "vanilla"}
    instrument = kind | {"right": right, "strike": 110, "expiry": 2}
    exact = price(instrument, greeks=ALL)
    side = ql.Option.Call if right == "call" else ql.Option.Put
    payoff = {
        None: ql.PlainVanillaPayoff(side, 110),
        "cash": ql.CashOrNothingPayoff(side, 110, 1),
        "asset": ql.AssetOrNothingPayoff(side, 110),
    }[pays]
    black = ql.BlackCalculator(payoff, 100 * np.exp(0.06), 0.25 * 2**0.5, np.exp(-0.1))
    theirs = {"delta": black.delta(100), "gamma": black.gamma(100), "vega": black.vega(2)}
    theirs |= {"theta": black.theta(100, 2), "rho": black.rho(2)}
    for name, value in (theirs | {"dividend_rho": black.dividendRho(2)}).items():
        assert exact.greeks[name].value == pytest.approx(value, rel=1e-11)
    assert_alike(price(instrument, model=FLAT_CURVE, greeks=ALL), exact, 1e-4)


@pytest.mark.parametrize(
    ("method", "usable"),
    [
        ("fourier", 1e-2),
        ("path_integral", 1e-2),
        ("finite_difference", 0.05),
        ("pseudospectral", 0.05),
        ("forward_equation", 0.05),
        ("monte_carlo", 0.5),
    ],
)
def test_every_method_differences_a_digital(method, usable):
    digital, names = {"type": "digital", "strike": 85}, ALL[:5]
    result = price(digital, model=FLAT_CURVE, method=method, greeks=names, tolerance=1e-4)
    assert_alike(result, price(digital, greeks=names), usable)


@pytest.mark.parametrize("spot", [80.001, 80.5, 100])
def test_greeks_stay_usable_beside_a_barrier(spot):
    options = {"market": {"spot": spot}, "greeks": ALL[:5]}
    call = BARRIER | {"right": "call"}
    exact = price(call, **options)
    assert_alike(price(call, method="path_integral", **options), exact, 0.02)
    # The pricing equation ties three of them to the price.
    delta, gamma, _, theta, _ = (greek.value for greek in exact.greeks.values())
    change = theta + 0.03 * spot * delta + 0.25**2 / 2 * spot**2 * gamma
    assert change == pytest.approx(0.05 * exact.price, abs=1e-5)


@pytest.mark.parametrize("spot", [60, 71, 100])
def test_an_american_on_either_side_of_its_boundary(spot):
    options = {"market": {"spot": spot}, "greeks": ["delta", "gamma"]}
    grid = price(AMERICAN, method="finite_difference", tolerance=1e-3, **options)
    exact = price(AMERICAN, **options)
    for name, greek in grid.greeks.items():
        assert abs(greek.value - exact.greeks[name].value) <= greek.error + exact.greeks[name].error
        assert exact.greeks[name].error < 1e-3


def test_a_tree_takes_its_greeks_from_another_method_and_says_so():
    result = price(AMERICAN, method={"type": "lattice", "steps": 50}, greeks=["delta"])
    assert "the Greeks are from analytic" in result.warnings
    assert_alike(result, price(AMERICAN, greeks=["delta"]), 1e-3)


@pytest.mark.parametrize("model", [HESTON, MERTON])
def test_vega_moves_what_the_docs_say(model):
    def at(move):
        names = ("v0", "theta") if model is HESTON else ()
        moved = {name: (model[name] ** 0.5 + move) ** 2 for name in names}
        moved = moved or {"volatility": model["volatility"] + move}
        return price({"type": "vanilla"}, model=model | moved, tolerance=1e-11).price

    vega = price({"type": "vanilla"}, model=model, greeks=["vega"]).greeks["vega"]
    assert vega.value == pytest.approx((at(1e-4) - at(-1e-4)) / 2e-4, abs=vega.error + 1e-5)


def test_pairs_of_assets_on_the_grid_and_by_paths():
    basket = {"type": "basket", "combine": "geometric", "weights": [0.7, 0.3]}
    options = {"assets": 2, "greeks": ["delta", "vega", "cross_gamma", "correlation"]}
    exact = price(basket, **options)
    assert np.shape(exact.greeks["cross_gamma"].value) == (2, 2)
    # The mean's variance holds 2·w₁·w₂·ρ·σ², and a geometric mean's price depends on ρ only so.
    mixed = exact.greeks["cross_gamma"].value[0][1] * 100**2 * 0.25**2
    assert exact.greeks["correlation"].value[0] == pytest.approx([0, mixed], rel=1e-5)
    assert_alike(price(basket, method="monte_carlo", **options), exact, 0.1)
    basket = {"type": "basket", "combine": "min"}
    assert_alike(price(basket, method="monte_carlo", **options), price(basket, **options), 0.3)


def test_a_notes_greeks_by_paths():
    request = note_request(greeks=["delta", "gamma", "vega", "rho"])
    simulated = pathprice.price(request | {"method": "monte_carlo", "tolerance": 0.02})
    assert_alike(simulated, pathprice.price(request), 0.3)


def test_a_bonds_delta_is_by_the_short_rate():
    model = {"type": "vasicek", "r0": 0.03, "kappa": 0.5, "theta": 0.04, "sigma": 0.01}
    bond = {"instrument": {"type": "zero_bond", "maturity": 4}, "model": model}
    result = pathprice.price(bond | {"greeks": ["delta", "rho"]})
    duration = (1 - np.exp(-2)) / 0.5
    assert result.greeks["delta"].value == pytest.approx(-duration * result.price, rel=1e-6)
    assert result.greeks["rho"].value == pytest.approx(-4 * result.price, rel=1e-6)


def test_greeks_with_no_time_are_left_out_and_not_guessed():
    request = request_for(AMERICAN, model=HESTON, greeks=["vega"], time_limit=1e-4)
    result = pathprice.price(request)
    assert result.greeks == {}
    assert any("left out" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("right", "strike", "delta", "rho"),
    [
        ("put", 120, -1, 0),
        ("put", 80, 0, 0),
        ("call", 80, np.exp(-0.02), 80 * np.exp(-0.05)),
        ("call", 120, 0, 0),
    ],
)
def test_an_american_with_nearly_no_volatility_has_sharp_greeks(right, strike, delta, rho):
    terms, names = AMERICAN | {"right": right, "strike": strike}, ["delta", "gamma", "vega", "rho"]
    result = price(terms, model={"volatility": 1e-5}, greeks=names)
    assert not result.warnings
    for greek, truth in zip(result.greeks.values(), (delta, 0, 0, rho), strict=True):
        assert abs(greek.value - truth) <= greek.error < 1e-4
