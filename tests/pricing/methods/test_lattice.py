import math
import re

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import pathprice
from tests import references
from tests.helpers import AMERICAN, BARRIER, assert_covers, price

SCHEMES = ("crr", "jarrow_rudd", "leisen_reimer", "trinomial_crr", "trinomial_3dt")
CALL = {"type": "vanilla", "right": "call"}


def tree(terms, scheme, steps, smoothing=None, **options):
    method = {"type": "lattice", "scheme": scheme, "steps": steps, "smoothing": smoothing}
    return price(terms, method=method, **options)


@pytest.mark.parametrize(
    ("scheme", "steps", "printed"),
    [
        ("crr", 100, 4.76182),
        ("crr", 500, 4.75934),
        ("trinomial_crr", 100, 4.76136),
        ("trinomial_3dt", 100, 4.75426),
    ],
)
def test_changs_table(scheme, steps, printed):
    """Chang (2011), table 3.1."""
    options = {
        "market": {"spot": 42, "rate": 0.1, "dividend_yield": 0},
        "model": {"volatility": 0.2},
    }
    terms = {**CALL, "strike": 40, "expiry": 0.5}
    result = tree(terms, scheme, steps, **options)
    assert result.price == pytest.approx(printed, abs=1.5e-5)
    assert result.amplification_factor == pytest.approx(math.exp(-0.05 / steps), rel=1e-14)
    truth = ql.blackFormula(
        ql.Option.Call, 40, 42 * math.exp(0.05), 0.2 * 0.5**0.5, math.exp(-0.05)
    )
    assert_covers(result, truth, 1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_order_of_each_tree(scheme):
    """The error swings with the strike's place among the nodes, so take its mean over strikes."""
    strikes = np.linspace(90, 110, 15).tolist()

    def error(steps, smoothing=None):
        prices = [tree({**CALL, "strike": k}, scheme, steps, smoothing).price for k in strikes]
        return np.abs(np.subtract(prices, [references.european("call", k) for k in strikes])).mean()

    observed = math.log(error(51) / error(801)) / math.log(801 / 51)
    assert observed == pytest.approx(2 if scheme == "leisen_reimer" else 1, abs=0.2)
    if scheme != "leisen_reimer":  # which is of second order as it is
        assert error(200, smoothing=True) < error(200) / 20


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("smoothing", [False, True])
def test_early_exercise_digitals_and_barriers_are_close_and_truly_estimated(scheme, smoothing):
    for terms, truth, within in (
        (AMERICAN, references.american("put", 100), 0.01),
        ({"type": "digital"}, references.european("put", 100, "cash"), 0.03),
        (BARRIER, references.barrier("put", 100, "out", lower=80), 0.3),
    ):
        result = tree(terms, scheme, 601, smoothing)
        assert result.error.estimate < within
        assert_covers(result, truth, 1e-7)


@pytest.mark.parametrize("scheme", ["crr", "trinomial_crr", "trinomial_3dt"])
def test_a_negative_probability_is_refused_with_the_least_count_that_works(scheme):
    options = {"market": {"rate": 0.2}, "model": {"volatility": 0.011}}
    with pytest.raises(pathprice.RequestError, match="negative probability") as refused:
        tree(CALL, scheme, 4, **options)
    least = int(re.search(r"use (\d+) steps", str(refused.value)).group(1))
    assert tree(CALL, scheme, least, **options).method.steps == least
    with pytest.raises(pathprice.RequestError):
        tree(CALL, scheme, least - 1, **options)


def test_leisen_reimer_says_when_it_adds_a_step():
    result = tree(CALL, "leisen_reimer", 100, tolerance=1e-3)
    assert result.method.steps == 101
    assert "odd" in result.warnings[0]


@pytest.mark.parametrize("smoothing", [False, True])
def test_smoothing_lifts_a_barriers_order_from_a_half_towards_one(smoothing):
    def error(steps):
        trees = (
            tree(BARRIER | {"lower": x}, "trinomial_3dt", steps, smoothing)
            for x in range(75, 90, 2)
        )
        return np.mean([result.error.estimate for result in trees])

    observed = math.log(error(100) / error(1600), 16)
    assert observed == pytest.approx(1 if smoothing else 0.5, abs=0.2)
