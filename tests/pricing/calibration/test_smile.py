"""Local volatility, calibration and the density."""

import math

import numpy as np
import pytest
from scipy.stats import lognorm

import pathprice
from tests.helpers import (
    AMERICAN,
    BARRIER,
    BATES,
    HESTON,
    KOU,
    MERTON,
    SURFACE,
    agree,
    price,
    request_for,
)

LOCAL = {"type": "local_vol", **SURFACE}
MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}


def option(strike, expiry):
    right = "call" if strike >= 100 else "put"
    return {"type": "vanilla", "right": right, "strike": strike, "expiry": expiry}


def quotes_of(model, strikes, expiries):
    options = [option(strike, expiry) for expiry in expiries for strike in strikes]
    results = pathprice.price_batch(
        [{"instrument": o, "tolerance": 1e-10} for o in options], market=MARKET, model=model
    )
    return [
        {"right": o["right"], "strike": o["strike"], "expiry": o["expiry"], "price": result.price}
        for o, result in zip(options, results, strict=True)
    ]


@pytest.mark.parametrize("method", ["finite_difference", "forward_equation"])
def test_local_volatility_gives_its_surface_back(method):
    options = [option(strike, time) for time in SURFACE["times"] for strike in SURFACE["strikes"]]
    requests = [request_for(o, model=LOCAL, method=method, tolerance=1e-3) for o in options]
    pairs = zip(options, pathprice.price_batch(requests), strict=True)
    found = pathprice.implied_volatilities(
        [{"instrument": o, "price": result.price} for o, result in pairs], market=MARKET
    )
    misses = [result.volatility for result in found] - np.ravel(SURFACE["implied_vols"])
    assert np.abs(misses).max() < 5e-4


@pytest.mark.parametrize(
    "instrument", [option(85, 0.7), {"type": "digital"}, BARRIER, BARRIER | {"monitoring": 6}]
)
def test_paths_and_the_equation_agree_on_a_smile(instrument):
    tolerance = 3e-3 if instrument["type"] == "digital" else 0.03
    methods = ("auto", "finite_difference", "monte_carlo")
    agree(*(price(instrument, model=LOCAL, method=m, tolerance=tolerance) for m in methods))


def test_a_surface_without_a_smile_is_a_curve():
    model = {
        "type": "local_vol",
        "times": [0.5, 1],
        "strikes": [100],
        "implied_vols": [[0.3], [0.25]],
    }
    curve = {"volatility": {"times": [0.5, 1], "implied": [0.3, 0.25]}}
    agree(*(price(AMERICAN, model=m, tolerance=1e-3) for m in (model, curve)))


@pytest.mark.parametrize(
    ("place", "factor", "words"),
    [
        ((1, 2), 1.25, "butterfly arbitrage at strike 100 and time 1"),
        (0, 1.6, "calendar .* time 1"),
    ],
)
def test_arbitrage_is_reported_by_strike_and_time(place, factor, words):
    table = np.array(SURFACE["implied_vols"])
    table[place] *= factor
    with pytest.raises(pathprice.RequestError, match=rf"model\.implied_vols\.1\.\d: {words}"):
        price({"type": "vanilla"}, model=LOCAL | {"implied_vols": table.tolist()})


@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        HESTON | {"v0": 0.16, "kappa": 0.6, "theta": 0.03, "xi": 0.9, "rho": 0.3},
        {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5},
        {"type": "variance_gamma", "sigma": 0.2, "theta": -0.14, "nu": 0.2},
    ],
)
def test_calibration_recovers_known_parameters(model):
    quotes = quotes_of(model, (80, 90, 100, 110, 120), (0.25, 1, 2))
    result = pathprice.calibrate({"market": MARKET, "model": model["type"], "quotes": quotes})
    assert result.converged
    for name in model.keys() - {"type"}:
        assert getattr(result.model, name) == pytest.approx(model[name], rel=1e-4)
    assert max(abs(quote.vol_miss) for quote in result.quotes) < 1e-7


def test_calibration_holds_what_is_fixed_and_reports_each_miss():
    quotes = quotes_of(KOU, (80, 100, 120), (0.5, 1))
    request = {"market": MARKET, "model": "heston", "quotes": quotes, "fixed": {"kappa": 3}}
    result = pathprice.calibrate(request)
    assert result.model.kappa == 3
    again = price(option(80, 0.5), model=result.model.model_dump()).price
    assert result.quotes[0].miss == pytest.approx(again - quotes[0]["price"], abs=1e-6)
    assert result.rms_vol_miss > 1e-5


def test_a_prior_that_fits_is_returned_unchanged():
    quotes = [{"strike": strike, "implied_vol": 0.25} for strike in (80, 100, 120)]
    prior = {"type": "black_scholes", "volatility": 0.25}
    result = pathprice.density({"market": MARKET, "expiry": 1, "quotes": quotes, "prior": prior})
    law = lognorm(0.25, scale=100 * math.exp(0.03 - 0.25**2 / 2))
    assert result.density == pytest.approx(law.pdf(result.spots), abs=1e-9)
    assert result.cumulative == pytest.approx(law.cdf(result.spots), abs=1e-8)
    assert result.entropy == pytest.approx(law.entropy())
    assert result.relative_entropy < 1e-12


def test_the_greatest_entropy_prices_the_quotes_and_beats_their_own_model():
    quotes = [{"strike": strike, "implied_vol": 0.25} for strike in (70, 85, 100, 115, 140)]
    result = pathprice.density({"market": MARKET, "expiry": 1, "quotes": quotes, "points": 5000})
    spots = np.array(result.spots)
    call = math.exp(-0.05) * np.trapezoid(np.maximum(spots - 115, 0) * result.density, spots)
    assert call == pytest.approx(price(option(115, 1)).price, abs=1e-3)
    assert np.abs(result.misses).max() < 1e-8
    own = lognorm(0.25, scale=100 * math.exp(0.03 - 0.25**2 / 2)).entropy()
    assert own < result.entropy < own + 0.02


def test_quotes_with_arbitrage_have_no_density():
    quotes = [
        {"right": "call", "strike": k, "price": p} for k, p in ((90, 16), (100, 12), (110, 5))
    ]
    with pytest.raises(pathprice.RequestError, match=r"quotes\.1: .*strike 100"):
        pathprice.density({"market": MARKET, "expiry": 1, "quotes": quotes})


def test_calibration_says_when_a_parameter_ends_on_a_bound_or_the_fit_is_poor():
    frown = zip((80, 90, 100, 110, 120), (0.15, 0.22, 0.25, 0.22, 0.15), strict=True)
    quotes = [{"strike": k, "expiry": t, "implied_vol": v} for k, v in frown for t in (0.5, 1)]
    fitted = pathprice.calibrate({"market": MARKET, "model": "merton", "quotes": quotes})
    assert "the fit is poor" in str(fitted.warnings)
    quotes = [own | {"implied_vol": 0.2 + (100 - own["strike"]) / 200} for own in quotes]
    held = {"v0": 0.04, "theta": 0.04, "kappa": 1, "xi": 0.1}
    fitted = pathprice.calibrate(
        {"market": MARKET, "model": "heston", "quotes": quotes, "fixed": held}
    )
    assert "rho ended on its bound" in str(fitted.warnings)


@pytest.mark.parametrize(
    "model", [BATES, MERTON, KOU, {"type": "cgmy", "c": 0.5, "g": 6, "m": 12, "y": 0.7}], ids=str
)
def test_the_fits_own_transform_is_the_models(model):
    held = {name: value for name, value in model.items() if name != "type"}
    quotes = quotes_of(model, (80, 100, 120), (0.25, 1))
    request = {"market": MARKET, "model": model["type"], "quotes": quotes, "fixed": held}
    assert pathprice.calibrate(request).rms_vol_miss < 1e-6
