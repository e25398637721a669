"""The characteristic functions and their four inversions."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

import pathprice
from pathprice.pricing.methods.fourier.transform import Law
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from tests import references
from tests.helpers import BATES, HESTON, MERTON, SVJJ, assert_covers, price, request_for

SCHEMES = ("gil_pelaez", "lewis", "carr_madan", "cos")
CALL = {"type": "vanilla", "right": "call"}
KOU = {
    "type": "kou",
    "volatility": 0.15,
    "jump_intensity": 3,
    "up_probability": 0.2,
    "up_rate": 25,
    "down_rate": 10,
}
GAMMA = {"type": "variance_gamma", "sigma": 0.12, "theta": -0.14, "nu": 0.2}
CGMY = {"type": "cgmy", "c": 1, "g": 5, "m": 5, "y": 1.5}


def check(scheme, instrument, truth, uncertainty, tolerance=1e-8, **options):
    result = price(
        instrument, method={"type": "fourier", "scheme": scheme}, tolerance=tolerance, **options
    )
    assert result.error.tolerance_met
    assert_covers(result, truth, uncertainty)


def lognormal_call(forward, strike, variance):
    d = math.log(forward / strike) / math.sqrt(variance) + math.sqrt(variance) / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - math.sqrt(variance))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("days", [1, 360, 30 * 360])
@pytest.mark.parametrize("model", [HESTON, BATES, HESTON | {"kappa": 0.5, "xi": 1.0, "rho": -0.9}])
def test_heston_and_bates_against_quantlib(scheme, days, model):
    for strike in (90, 100, 103):
        truth = references.stochastic_volatility("call", strike, model, days)
        check(
            scheme, {**CALL, "strike": strike, "expiry": days / 360}, truth, 1e-8, 1e-7, model=model
        )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("model", "strike", "rate", "dividend", "published"),
    [
        (GAMMA, 90, 0.1, 0, 19.099354724),  # Fang and Oosterlee (2008), table 7
        (CGMY, 100, 0.1, 0, 49.790905469),  # and table 9
        (KOU, 100, 0.05, 0.01, 11.92430307601936),  # the tests of Kirkby's fypy
    ],
)
def test_published_levy_prices(scheme, model, strike, rate, dividend, published):
    market = {"rate": rate, "dividend_yield": dividend}
    check(scheme, {**CALL, "strike": strike}, published, 1e-8, market=market, model=model)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("volatility", "std"), [(0.2, 0.15), (0.005, 0.0)])
def test_merton_against_his_series_even_when_the_transform_comes_back(scheme, volatility, std):
    model = MERTON | {"volatility": volatility, "jump_std": std, "jump_intensity": 12}
    growth = -0.1 + std**2 / 2
    forward = 100 * math.exp(0.03 - 12 * math.expm1(growth))
    truth = math.exp(-0.05) * sum(
        stats.poisson.pmf(n, 12)
        * lognormal_call(forward * math.exp(n * growth), 100, volatility**2 + n * std**2)
        for n in range(80)
    )
    check(scheme, CALL, truth, 1e-12, model=model)


@pytest.mark.parametrize("scheme", SCHEMES[:3])
@pytest.mark.parametrize("strike", [99.7, 100.5])
def test_variance_gamma_over_a_day_against_its_gamma_mixture(scheme, strike):
    time, (sigma, theta, nu) = 1 / 360, list(GAMMA.values())[1:]
    forward = 100 * math.exp(time * (0.03 + math.log(1 - nu * (theta + sigma**2 / 2)) / nu))

    def given_the_clock(quantile):
        clock = max(stats.gamma.ppf(quantile, time / nu, scale=nu), 1e-200)
        return lognormal_call(
            forward * math.exp(clock * (theta + sigma**2 / 2)), strike, sigma**2 * clock
        )

    mean = quad(given_the_clock, 0, 1, points=[0.7, 0.9, 0.99, 0.9999], epsabs=1e-10, limit=200)[0]
    terms = {**CALL, "strike": strike, "expiry": time}
    check(scheme, terms, math.exp(-0.05 * time) * mean, 1e-8, model=GAMMA)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_nig_digital_against_scipys_distribution(scheme):
    alpha, beta, delta = 15, -5, 0.5
    drift = 0.03 - delta * (math.sqrt(alpha**2 - beta**2) - math.sqrt(alpha**2 - (beta + 1) ** 2))
    below = stats.norminvgauss.cdf(0.0, alpha * delta, beta * delta, loc=drift, scale=delta)
    model = {"type": "nig", "alpha": alpha, "beta": beta, "delta": delta}
    check(scheme, {"type": "digital"}, math.exp(-0.05) * below, 1e-9, model=model)


@pytest.mark.parametrize(
    "changes", [{}, {"xi": 0, "kappa": 0}, {"xi": 2, "rho": 0.9, "kappa": 0.1}]
)
def test_svjj_against_its_riccati_equations(changes):
    model = SVJJ | changes
    v0, kappa, theta, xi, rho, intensity, mean, std, size, lean = list(model.values())[1:]
    w = np.array([0.5 + 0.3j, 0.5 + 7j, 1 + 2j, 15j, 0.2 + 40j])
    compensator = math.exp(mean + std**2 / 2) / (1 - size * lean) - 1

    def slopes(time, state):
        loading = state[: len(w)]
        jump = np.exp(w * mean + (w * std) ** 2 / 2) / (1 - size * (lean * w + loading))
        riccati = w * (w - 1) / 2 - (kappa - rho * xi * w) * loading + (xi * loading) ** 2 / 2
        return np.append(
            riccati, kappa * theta * loading + intensity * (jump - 1 - compensator * w)
        )

    end = solve_ivp(slopes, (0, 8), np.zeros(10, complex), "DOP853", rtol=1e-12, atol=1e-13).y[
        :, -1
    ]
    law = Law(resolve(validate(request_for(CALL, model=model))).dynamics, 8)
    np.testing.assert_allclose(law.cumulant(w) + w * law.drift, v0 * end[:5] + end[5:], rtol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        *(HESTON | {"v0": 0.0625, "theta": 0.0625, "xi": xi} for xi in (0, 1e-300, 1e-12)),
        HESTON | {"v0": 0.0625, "kappa": 0, "xi": 0},
        SVJJ | {"v0": 0.0625, "theta": 0.0625, "xi": 0, "jump_intensity": 0},
        MERTON | {"volatility": 0.25, "jump_intensity": 0},
        KOU | {"volatility": 0.25, "jump_intensity": 0},
        *(GAMMA | {"sigma": 0.25, "nu": nu} for nu in (0, 1e-13)),
    ],
)
def test_models_that_are_black_scholes(model):
    for scheme in SCHEMES:
        check(scheme, CALL, references.european("call", 100), 1e-10, model=model)


@pytest.mark.parametrize("y", [0, 0.9, 1])
def test_cgmy_is_continuous_where_its_formula_changes(y):
    at, beside = (price(CALL, model=CGMY | {"y": v}, tolerance=1e-9).price for v in (y, y - 1e-10))
    assert at == pytest.approx(beside, abs=1e-7)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_convergence_is_faster_than_any_low_power(scheme):
    truth = references.stochastic_volatility("call", 100, HESTON)
    coarse, fine = (
        abs(
            price(
                CALL, model=HESTON, method={"type": "fourier", "scheme": scheme, "nodes": n}
            ).price
            - truth
        )
        for n in ((128, 256) if scheme == "cos" else (16, 32))
    )
    assert math.log2(coarse / fine) > 6


def test_a_chain_shares_the_transform_and_prices_as_singly(monkeypatch):
    chain = [
        request_for({**CALL, "strike": k, "expiry": t}, model=HESTON)
        for k in range(80, 120)
        for t in (0.5, 1)
    ]
    singly, calls, cumulant = [pathprice.price(request) for request in chain], [], Law.cumulant
    monkeypatch.setattr(Law, "cumulant", lambda law, w: calls.append(1) or cumulant(law, w))
    together = [result.price for result in pathprice.price_batch(chain)]
    assert together == pytest.approx([result.price for result in singly], abs=1e-10)
    assert len(calls) <= 12


def test_a_strike_that_runs_out_of_time_does_not_starve_its_chain():
    options = {"model": GAMMA | {"nu": 2}, "method": {"type": "fourier", "scheme": "cos"}}
    hog, other = (request_for(CALL, tolerance=t, time_limit=0.1, **options) for t in (1e-13, 1e-2))
    starved, spared = pathprice.price_batch([hog, other])
    assert not starved.error.tolerance_met
    assert spared.price == pathprice.price(other).price
