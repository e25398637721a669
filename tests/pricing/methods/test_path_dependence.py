"""Asians, lookbacks, step options and Lévy kernels, against published and independent prices."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import pathprice
from tests import references
from tests.helpers import AMERICAN, BARRIER, KOU, MERTON, agree, assert_covers, price, request_for

GAMMA = {"type": "variance_gamma", "sigma": 0.12, "theta": -0.14, "nu": 0.2}
CURVE = {"volatility": {"times": [0.3, 0.7, 1], "instantaneous": [0.4, 0.15, 0.25]}}
SIMULATED = {"method": "monte_carlo", "tolerance": 0.03}


@pytest.mark.parametrize(
    ("rate", "volatility", "expiry", "spot", "truth"),
    [  # Linetsky (2004), table 3
        (0.02, 0.1, 1, 2, 0.0559860415),
        (0.18, 0.3, 1, 2, 0.2183875466),
        (0.05, 0.5, 1, 1.9, 0.1931737903),
        (0.05, 0.5, 2, 2, 0.3500952199),
    ],
)
def test_linetskys_continuous_asians(rate, volatility, expiry, spot, truth):
    call = {
        "type": "asian",
        "right": "call",
        "strike": 2,
        "expiry": expiry,
        "fixings": "continuous",
    }
    market = {"spot": spot, "rate": rate, "dividend_yield": 0}
    result = price(call, market=market, model={"volatility": volatility}, tolerance=1e-8)
    assert result.error.tolerance_met
    assert_covers(result, truth, 2e-9)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("past", [(), (97, 108)])
def test_a_dated_asian_against_quantlib(right, past):
    result = price({"type": "asian", "right": right, "fixings": 6, "past_fixings": past})
    assert result.method.type == "path_integral"
    assert_covers(result, references.asian(right, 100, 6, "arithmetic", past), 1e-6)


def test_a_floating_strike_is_a_fixed_one_with_the_rates_swapped():
    """Henderson and Wojakowski (2002)."""
    average = {"type": "asian", "fixings": "continuous"}
    floating = price(average | {"right": "call", "strike": None}, tolerance=1e-8)
    agree(floating, price(average, market={"rate": 0.02, "dividend_yield": 0.05}, tolerance=1e-8))


@pytest.mark.parametrize("method", ["analytic", "path_integral", "monte_carlo"])
@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("strike", [None, 85, 120])
def test_a_continuous_lookback_against_quantlib(method, right, strike):
    terms = {
        "type": "lookback",
        "right": right,
        "strike": strike,
        "running_min": 90,
        "running_max": 112,
    }
    result = price(terms, method=method, tolerance=0.01)
    assert result.error.tolerance_met
    assert_covers(result, references.lookback(right, strike, 90, 112), 1e-12)


@pytest.mark.parametrize("carry", [0, 1e-12, 1e-6, 0.02])
def test_the_lookback_formula_holds_where_it_divides_by_the_carry(carry):
    options = {"market": {"dividend_yield": 0.05 - carry}, "tolerance": 1e-4}
    agree(
        *(price({"type": "lookback"}, method=m, **options) for m in ("analytic", "path_integral"))
    )


def test_a_level_beside_the_spot_is_not_taken_for_the_spot():
    """Extrapolation from steps too long to tell them apart settles on a wrong price."""
    call = {"type": "lookback", "right": "call", "running_max": 100.2}
    agree(price(call), price(call, method="path_integral", tolerance=1e-4, time_limit=0.5))


def test_a_dated_lookback_by_spitzers_identity():
    """With aₙ = E[max(1, Sₙ)], the mean peak bₙ has n·bₙ = Σ aₖ·bₙ₋ₖ."""
    times = np.arange(1, 25) / 24
    d = (0.03 / 0.25 - 0.125) * np.sqrt(times)
    a, peaks = ndtr(-d) + np.exp(0.03 * times) * ndtr(d + 0.25 * np.sqrt(times)), [1.0]
    for n in range(1, 25):
        peaks.append(a[:n] @ peaks[::-1] / n)
    result = price({"type": "lookback", "right": "call", "monitoring": 24}, tolerance=1e-9)
    assert_covers(result, 100 * math.exp(-0.05) * (peaks[-1] - 1), 1e-12)


def test_linetskys_step_option_lies_between_its_vanilla_and_its_barrier():
    """With a vast rate, what is left beyond the barrier goes as one over the rate's root."""
    barrier, rates = references.barrier("put", 100, "out", lower=80), (1e-9, 1e4, 1e6)
    steps = [price({"type": "step", "lower": 80, "knockout_rate": rate}).price for rate in rates]
    assert steps[0] == pytest.approx(references.european("put", 100), abs=1e-7)
    assert (steps[1] - barrier) / (steps[2] - barrier) == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("levels", [{"lower": 90}, {"upper": 95}, {"lower": 80, "upper": 115}])
def test_three_methods_agree_on_a_step_option(right, levels):
    step = {"type": "step", "right": right, "knockout_rate": 4, **levels}
    convolved = price(step, method="path_integral", tolerance=1e-3)
    assert convolved.error.tolerance_met
    agree(price(step, method="analytic"), convolved, price(step, **SIMULATED))


@pytest.mark.parametrize(
    ("model", "terms", "truth"),
    [  # Fang and Oosterlee (2009)
        (GAMMA, {"strike": 110, "exercise": "bermudan", "exercise_times": 10}, 9.040646119),
        (
            {"type": "cgmy", "c": 1, "g": 5, "m": 5, "y": 1.5},
            {"strike": 80, "exercise": "bermudan", "exercise_times": 10},
            28.829781986,
        ),
    ],
)
def test_published_levy_bermudans(model, terms, truth):
    result = price(
        {"type": "vanilla", **terms}, model=model, market={"rate": 0.1, "dividend_yield": 0}
    )
    assert result.error.tolerance_met
    assert_covers(result, truth, 1e-8)


@pytest.mark.parametrize("model", [KOU, CURVE], ids=["kou", "curve"])
@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(
    "terms",
    [
        {**BARRIER, "upper": 140, "monitoring": 6, "rebate": 2},
        {"type": "asian", "strike": None, "fixings": [0.1, 0.15, 0.8], "past_fixings": [90]},
        {"type": "asian", "fixings": "continuous", "elapsed": 0.5, "running_average": 104},
        {"type": "lookback", "monitoring": [0.2, 0.3, 0.9], "running_min": 103},
        {"type": "lookback", "strike": None},
    ],
    ids=lambda terms: terms["type"],
)
def test_convolution_agrees_with_simulation(model, right, terms):
    terms = terms | {"right": right}
    convolved = price(terms, model=model, method="path_integral", tolerance=5e-3)
    assert convolved.error.tolerance_met
    agree(convolved, price(terms, model=model, method={"type": "monte_carlo", "paths": 2**17}))


@pytest.mark.parametrize("gap", [0, 1e-9, -1e-6, 1e-4, -1e-2])
def test_a_spike_beside_a_jump_gives_no_false_estimate(gap):
    """Over a day, most paths of variance gamma lie within any cell of their drift."""
    drift = 0.03 + math.log(1 + 0.14 * 0.2 - 0.12**2 * 0.1) / 0.2
    digital = {
        "type": "digital",
        "expiry": 1 / 365,
        "strike": 100 * math.exp(drift / 365 + gap + 1e-12),
    }
    options = {"model": GAMMA, "tolerance": 1e-3, "time_limit": 0.3}
    agree(*(price(digital, method=m, **options) for m in ("fourier", "path_integral")))


@pytest.mark.parametrize("spot", [70, 73, 100])
def test_extrapolated_bermudans_give_the_american(spot):
    result = price(AMERICAN, market={"spot": spot}, method="path_integral", tolerance=3e-3)
    assert result.error.tolerance_met
    exercised_now = spot == 70  # where QuantLib is 4e-8 from the payoff
    assert_covers(result, 30 if exercised_now else references.american("put", 100, spot), 1e-8)


@pytest.mark.parametrize("terms", [AMERICAN, BARRIER], ids=["american", "barrier"])
def test_limits_under_jumps_agree_with_finite_differences(terms):
    methods = ("path_integral", "finite_difference")
    agree(*(price(terms, model=MERTON, method=m, tolerance=3e-3) for m in methods))


def test_an_american_on_the_grid():
    geometric = {"type": "basket", "combine": "geometric", "exercise": "american"}
    result = price(geometric, assets=2, method="grid", tolerance=0.03)
    assert result.error.tolerance_met
    agree(result, price(geometric, assets=2))


@pytest.mark.parametrize("given", [{}, {"steps": 1}, {"steps": 7}, {"nodes": 40}])
def test_a_limits_settings_are_kept_truly_estimated_and_repeatable(given):
    request = request_for(AMERICAN, method={"type": "path_integral", **given}, tolerance=0.01)
    result = pathprice.price(request)
    assert result.method.model_dump().items() >= given.items()
    assert_covers(result, references.american("put", 100), 1e-8)
    assert pathprice.price(request | {"method": result.method.model_dump()}).price == result.price


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ({"type": "lookback", "strike": None, "right": "call"}, 100 * math.expm1(0.03)),
        ({"type": "lookback", "right": "call", "monitoring": [0.5]}, 100 * math.expm1(0.015)),
        (
            {"type": "step", "right": "call", "upper": 100 * math.exp(0.012), "knockout_rate": 2},
            100 * math.expm1(0.03) * math.exp(-2 * 0.6),
        ),
    ],
)
def test_without_volatility_the_path_is_the_forward(terms, paid):
    assert price(terms, model={"volatility": 0}).price == pytest.approx(paid * math.exp(-0.05))
