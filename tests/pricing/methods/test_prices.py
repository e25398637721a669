"""Every method against independent values: the estimate covers, and the tolerance is met."""

import itertools

import pytest

from tests import references
from tests.helpers import assert_covers, price

TOLERANCES = {
    "fourier": 1e-9,
    "finite_difference": 1e-3,
    "pseudospectral": 1e-4,
    "lattice": 5e-3,
    "analytic": 1e-10,
    "path_integral": 1e-8,
    "grid": 1e-5,
    "monte_carlo": 5e-3,
}
ONE_ASSET = ("analytic", "path_integral", "monte_carlo")
ON_A_MESH = ("finite_difference", "pseudospectral", "lattice")
RIGHTS = ("call", "put")


def check(method, instrument, truth, uncertainty=1e-12, **options):
    result = price(instrument, method=method, tolerance=TOLERANCES[method], **options)
    assert result.method.type == method
    assert result.error.tolerance_met
    assert result.warnings == []
    assert_covers(result, truth, uncertainty)


@pytest.mark.parametrize("method", [*ONE_ASSET, *ON_A_MESH, "fourier"])
@pytest.mark.parametrize("pays", [None, "cash", "asset"])
def test_europeans_and_digitals(method, pays):
    kind = {"type": "digital", "pays": pays} if pays else {"type": "vanilla"}
    for right, strike in itertools.product(RIGHTS, (40, 100, 117, 300)):
        truth = references.european(right, strike, pays)
        check(method, {**kind, "right": right, "strike": strike}, truth)


@pytest.mark.parametrize("method", [*ONE_ASSET, "fourier"])
def test_bachelier_with_negative_prices(method):
    for right, strike in itertools.product(RIGHTS, (-20, 0, 5)):
        check(
            method,
            {"type": "vanilla", "right": right, "strike": strike},
            references.bachelier(right, strike, -3, 12),
            market={"spot": -3},
            model={"type": "bachelier", "volatility": 12},
        )


@pytest.mark.parametrize("method", [*ONE_ASSET, *ON_A_MESH])
@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize(
    "levels",
    [
        {"lower": 90, "rebate": 3},
        {"upper": 115, "rebate": 3},
        {"lower": 99.9},
        {"lower": 75, "upper": 140},
        {"lower": 92, "upper": 108},
    ],
    ids=str,
)
def test_continuous_barriers(method, knock, levels):
    for right in RIGHTS:
        terms = {"right": right, "strike": 102, "knock": knock, **levels}
        check(method, {"type": "barrier", **terms}, references.barrier(**terms))


@pytest.mark.parametrize("method", ["path_integral", "monte_carlo", "finite_difference", "lattice"])
def test_a_moving_double_barrier_with_a_rebate(method):
    terms = {"lower": [85, 70], "upper": [112, 99], "rebate": 2}
    truth = references.two_date_knock_out_put(100, 0.3, **terms)
    check(method, {"type": "barrier", "knock": "out", "monitoring": [0.3, 1], **terms}, truth)


@pytest.mark.parametrize("first", [0.01, 0.5, 0.99])
def test_a_two_date_bermudan(first):
    instrument = {
        "type": "vanilla",
        "strike": 115,
        "exercise": "bermudan",
        "exercise_times": [first],
    }
    check("path_integral", instrument, references.two_date_bermudan_put(115, first), 1e-11)


@pytest.mark.parametrize("method", ["path_integral", *ON_A_MESH])
@pytest.mark.parametrize("right", RIGHTS)
def test_a_monthly_bermudan(method, right):
    instrument = {"type": "vanilla", "right": right, "exercise": "bermudan", "exercise_times": 12}
    check(method, instrument, references.bermudan(right, 100, 12), 2e-5)


@pytest.mark.parametrize("method", ["analytic", "monte_carlo"])
@pytest.mark.parametrize(("fixings", "past"), [(12, ()), (4, (93, 108)), ("continuous", ())])
def test_geometric_asians(method, fixings, past):
    for right in RIGHTS:
        terms = {"right": right, "average": "geometric", "fixings": fixings, "past_fixings": past}
        check(method, {"type": "asian", **terms}, references.asian(right, 100, fixings, past=past))


@pytest.mark.parametrize("past", [(), (93, 108)])
def test_arithmetic_asians(past):
    for right in RIGHTS:
        truth = references.asian(right, 100, 6, "arithmetic", past)
        instrument = {"type": "asian", "right": right, "fixings": 6, "past_fixings": past}
        check("monte_carlo", instrument, truth, 1e-5)


@pytest.mark.parametrize("method", ["grid", "monte_carlo"])
@pytest.mark.parametrize("combine", ["max", "min"])
@pytest.mark.parametrize("correlation", [-0.6, 0.3, 0.95])
def test_the_better_or_worse_of_two(method, combine, correlation):
    spots, volatilities = [95, 104], [0.2, 0.3]
    for right in RIGHTS:
        check(
            method,
            {"type": "basket", "right": right, "combine": combine},
            references.basket(right, 100, combine, spots, volatilities, correlation),
            1e-4,  # QuantLib's bivariate normal
            market={"spot": spots},
            model={"volatility": volatilities, "correlation": correlation},
        )


@pytest.mark.parametrize(
    ("method", "weights", "strike"),
    [
        *((m, [1, -1], 4) for m in ("grid", "monte_carlo")),
        *((m, [0.5, 0.3, 0.2], 100) for m in ("grid", "monte_carlo")),
        ("monte_carlo", [0.2] * 5, 100),
    ],
)
def test_sums_and_spreads(method, weights, strike):
    spots, volatilities = [104, 95, 100, 90, 111][: len(weights)], [0.2, 0.3, 0.25, 0.4, 0.1]
    volatilities = volatilities[: len(weights)]
    for right in RIGHTS:
        check(
            method,
            {
                "type": "basket",
                "right": right,
                "strike": strike,
                "combine": "sum",
                "weights": weights,
            },
            references.basket(right, strike, "sum", spots, volatilities, 0.4, weights),
            1e-6,
            market={"spot": spots},
            model={"volatility": volatilities, "correlation": 0.4},
        )
