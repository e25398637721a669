"""The fractional model, against the covariance matrix of its increments."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from pathprice.pricing.methods.monte_carlo.planning import plan_of
from pathprice.service.devices.self_test import sample_problem
from tests.helpers import BARRIER, agree, assert_covers, price

GEOMETRIC = {"type": "asian", "right": "call", "average": "geometric", "fixings": "continuous"}
CURVE = {"times": [0.25, 0.5, 1], "instantaneous": [0.3, 0.15, 0.25]}


def model(hurst, volatility=0.2, convention="distribution"):
    return {
        "type": "fractional",
        "volatility": volatility,
        "hurst": hurst,
        "convention": convention,
    }


def covariance(hurst, cells):
    """Of the noise at the ends of equal cells, under CURVE."""
    t = np.arange(1, cells + 1) / cells
    of_b = (
        t[:, None] ** (2 * hurst) + t ** (2 * hurst) - np.abs(t[:, None] - t) ** (2 * hurst)
    ) / 2
    levels = np.array(CURVE["instantaneous"])[np.searchsorted(CURVE["times"], t - 1e-9)]
    loadings = np.cumsum(levels[:, None] * np.diff(np.eye(cells), axis=0, prepend=0), axis=0)
    return t, loadings @ of_b @ loadings.T


def exchange(mean, variance, strike):
    d = (mean - math.log(strike)) / math.sqrt(variance)
    return math.exp(mean + variance / 2) * ndtr(d + math.sqrt(variance)) - strike * ndtr(d)


@pytest.mark.parametrize(("convention", "truth"), [("pde", 4.92351), ("distribution", 5.33514)])
def test_the_two_theorems_differ(convention, truth):
    result = price(GEOMETRIC, model=model(0.7, 0.2, convention), market={"dividend_yield": 0})
    assert result.price == pytest.approx(truth, abs=5e-6)


@pytest.mark.parametrize("convention", ["pde", "distribution"])
@pytest.mark.parametrize("terms", [{}, {"strike": None}, {"fixings": 5}, {"type": "vanilla"}])
def test_one_half_is_black_scholes(convention, terms):
    terms = terms if "type" in terms else GEOMETRIC | terms
    agree(
        price(terms, model=model(0.5, CURVE, convention)), price(terms, model={"volatility": CURVE})
    )


@pytest.mark.parametrize("hurst", [0.05, 0.3, 0.9])
def test_a_dated_average_and_its_limit(hurst):
    t, matrix = covariance(hurst, 8)
    mean = math.log(100) + (0.03 * t - matrix.diagonal() / 2).mean()
    result = price(GEOMETRIC | {"fixings": 8}, model=model(hurst, CURVE))
    assert_covers(result, math.exp(-0.05) * exchange(mean, matrix.mean(), 100), 1e-12)
    coarse, fine, limit = (
        price(GEOMETRIC | {"fixings": n}, model=model(hurst, CURVE)).price
        for n in (800, 1600, "continuous")
    )
    assert 2 * fine - coarse == pytest.approx(limit, abs=1e-3)


def test_theorem_two_seasoned():
    """Half a year into a year and a half, with the paper's integrals taken by quadrature."""

    def half_variance(t):
        return 0.7 * 0.2**2 * t**0.4

    alpha = quad(lambda t: (0.03 - half_variance(t)) * (1.5 - t) / 1.5, 0.5, 1.5)[0]
    gamma = quad(lambda t: 2 * half_variance(t) * ((1.5 - t) / 1.5) ** 2, 0.5, 1.5)[0]
    truth = math.exp(-0.05) * exchange(math.log(96 * 100**2) / 3 + alpha, gamma, 100)
    seasoned = GEOMETRIC | {"elapsed": 0.5, "running_average": 96}
    assert_covers(price(seasoned, model=model(0.7, 0.2, "pde")), truth, 1e-11)


@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.95])
@pytest.mark.parametrize(
    "cells", [[1, 2, 3, 4, 5, 6, 7, 8], [1, 3, 8]], ids=["circulant", "uneven"]
)
def test_simulated_paths_have_the_exact_covariance(hurst, cells):
    problem = sample_problem(
        model=model(hurst, CURVE), type="asian", fixings=[k / 8 for k in cells]
    )
    shaping = plan_of(problem, 1).steps.shaping
    assert type(shaping).__name__ == ("Circulant" if len(cells) == 8 else "Components")
    loadings = shaping.increments(np.eye(shaping.draws), shaping.tables, np.fft).cumsum(axis=0)
    wanted = covariance(hurst, 8)[1][np.ix_(np.array(cells) - 1, np.array(cells) - 1)]
    np.testing.assert_allclose(loadings @ loadings.T, wanted, atol=1e-14)
    assert shaping.variance(np.ones(len(cells))) == pytest.approx(wanted[-1, -1])


@pytest.mark.parametrize("hurst", [0.2, 0.8])
@pytest.mark.parametrize("terms", [{"type": "asian", "fixings": 8}, {**BARRIER, "monitoring": 8}])
def test_simulation_against_cholesky_paths(hurst, terms):
    t, matrix = covariance(hurst, 8)
    noise = np.random.default_rng(1).multivariate_normal(0 * t, matrix, 400_000)
    paths = 100 * np.exp(0.03 * t - matrix.diagonal() / 2 + noise)
    level = (
        paths.mean(axis=1)
        if "fixings" in terms
        else np.where(paths.min(axis=1) > 80, paths[:, -1], 100)
    )
    paid = math.exp(-0.05) * np.maximum(100 - level, 0)
    result = price(terms, model=model(hurst, CURVE))
    assert result.error.tolerance_met
    assert_covers(result, paid.mean(), 4 * paid.std() / 400_000**0.5)
