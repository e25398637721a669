"""Bonds and their options under Vasicek and CIR."""

import math

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from scipy.linalg import solve_banded

import pathprice
from tests.helpers import agree, assert_covers
from tests.references import RIGHTS

VASICEK = {"type": "vasicek", "r0": 0.03, "kappa": 0.3, "theta": 0.05, "sigma": 0.02}
CIR = VASICEK | {"type": "cir", "sigma": 0.1}
WILD = CIR | {"sigma": 0.45}  # far outside the Feller condition
OPTION = {
    "type": "bond_option",
    "right": "put",
    "strike": 88,
    "expiry": 2,
    "maturity": 5,
    "face": 100,
}


def price(instrument, model, **fields):
    return pathprice.price({"instrument": instrument, "model": model, **fields})


@pytest.mark.parametrize("method", ["analytic", "path_integral"])
@pytest.mark.parametrize(
    ("model", "theirs"),
    [
        (VASICEK, ql.Vasicek(0.03, 0.3, 0.05, 0.02)),
        (CIR, ql.CoxIngersollRoss(0.03, 0.05, 0.3, 0.1)),
    ],
    ids=["vasicek", "cir"],
)
def test_against_quantlib(model, theirs, method):
    bond = price({"type": "zero_bond", "maturity": 5}, model, method=method)
    assert_covers(bond, theirs.discountBond(0, 5, 0.03), 1e-14)
    for right, kind in RIGHTS.items():
        result = price(OPTION | {"right": right}, model, method=method)
        assert result.error.tolerance_met
        assert_covers(result, 100 * theirs.discountBondOption(kind, 0.88, 2, 5), 1e-10)


@pytest.mark.parametrize("change", [{}, {"r0": 0}, {"theta": 0}, {"kappa": 0}])
def test_the_path_integral_holds_where_the_rate_reaches_zero(change):
    agree(*(price(OPTION, WILD | change, method=m) for m in ("analytic", "path_integral")))


def test_no_mean_reversion_is_the_limit_of_little():
    for kappa in (0, 1e-12):
        result = price({"type": "zero_bond", "maturity": 10}, VASICEK | {"kappa": kappa})
        assert result.price == pytest.approx(math.exp(-0.3 + 0.02**2 * 1000 / 6), rel=1e-10)


@pytest.mark.parametrize("model", [VASICEK, CIR], ids=["vasicek", "cir"])
@pytest.mark.parametrize("sigma", [0, 1e-9])
def test_without_noise_the_best_date_is_known(model, sigma):
    def bond(t):
        return math.exp(-0.05 * t + 0.02 * -math.expm1(-0.3 * t) / 0.3)

    option = OPTION | ({"exercise": "american"} if not sigma else {})
    wanted = 88 * bond(2 if sigma else 0) - 100 * bond(5)
    assert price(option, model | {"sigma": sigma}).price == pytest.approx(max(wanted, 0), abs=1e-9)


def by_implicit_differences(model, dates, steps):
    """The bond and the put on it, rolled back side by side."""
    root = model["type"] == "cir"
    r = np.linspace(0, 1.2, 1201) if root else np.linspace(-0.17, 0.23, 401)
    h, step = r[1] - r[0], 1 / steps
    spread = model["sigma"] ** 2 * (r if root else 1) / (2 * h * h) + 0 * r
    drift = model["kappa"] * (model["theta"] - r) / (2 * h)
    below, above = spread - drift, spread + drift
    below[0], above[0], below[-1], above[-1] = 0, 2 * drift[0], -2 * drift[-1], 0
    bands = np.array(
        [np.roll(-step * above, 1), 1 + step * (below + above + r), np.roll(-step * below, -1)]
    )
    values = np.column_stack((np.full(len(r), 100.0), 0 * r))
    for left in range(5 * steps, 0, -1):
        if left <= 2 * steps and left * dates % (2 * steps) == 0:
            values[:, 1] = np.maximum(values[:, 1], 80 - values[:, 0])
        values = solve_banded((1, 1), bands, values)
    return np.interp(model["r0"], r, values[:, 1])


@pytest.mark.parametrize("model", [VASICEK, CIR, WILD], ids=["vasicek", "cir", "wild"])
@pytest.mark.parametrize("dates", [4, 0], ids=["bermudan", "american"])
def test_early_exercise_against_finite_differences(model, dates):
    early = {"exercise": "bermudan", "exercise_times": dates} if dates else {"exercise": "american"}
    result = price(OPTION | early | {"strike": 80}, model, tolerance=2e-3)
    coarse, fine = (by_implicit_differences(model, dates, steps) for steps in (200, 400))
    assert result.error.tolerance_met
    assert_covers(result, 2 * fine - coarse, 3e-3)


def test_dates_need_only_a_valuation_date():
    market = {"valuation_date": "2027-01-01"}
    dated = price({"type": "zero_bond", "maturity": "2028-01-01"}, CIR, market=market)
    assert dated.price == price({"type": "zero_bond", "maturity": 1}, CIR, market={}).price


def test_an_option_cannot_outlive_its_bond():
    with pytest.raises(pathprice.RequestError, match=r"instrument\.expiry: is after the bond's"):
        price(OPTION | {"expiry": 6}, CIR)
