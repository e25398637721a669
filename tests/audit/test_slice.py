"""One case of each entry of the table of methods, in little time. A quarter are quick tests."""

import pytest

from pathprice import PriceRequest
from pathprice.pricing.requests.resolution import resolve
from tests import references
from tests.audit import greeks, ordinary
from tests.audit.cases import cells
from tests.audit.quadrature import transform_quadrature
from tests.audit.trials import trials_of
from tests.helpers import BATES, HESTON, every, request_for


@pytest.mark.parametrize("cell", every(4, cells()), ids=" ".join)
def test_the_estimate_covers(cell):
    (trial,) = trials_of(cell, 1, seconds=0.06)
    assert trial.excess <= (1.6 if trial.statistical else 1)


@pytest.mark.parametrize(
    "name", every(2, [n for n, p in ordinary.PRODUCTS.items() if p.share > 0.1])
)
def test_an_ordinary_trade_is_covered(name):
    assert max(trial.excess for trial in ordinary.trials_of(name, range(3))) <= 1


@pytest.mark.parametrize("model", [HESTON, BATES], ids=["heston", "bates"])
@pytest.mark.parametrize("right", ["call", "put"])
def test_the_audits_own_quadrature_agrees_with_quantlib(model, right):
    request = request_for({"type": "vanilla", "right": right, "strike": 90}, model=model)
    price, uncertainty = transform_quadrature(model, resolve(PriceRequest(**request)))
    assert uncertainty < 1e-9
    assert price == pytest.approx(references.stochastic_volatility(right, 90, model), abs=1e-9)


@pytest.mark.parametrize(
    "name", every(2, [name for name, row in greeks.ROWS.items() if row.product.share > 0.1])
)
def test_an_ordinary_trades_greeks_are_covered(name):
    for trial in greeks.trials_of(name, [1], seconds=0.4):
        assert trial.excess <= (1.6 if trial.statistical else 1)


def test_an_americans_greeks_are_covered_where_its_levels_agree_by_luck():
    """The first trade's theta rings unless it is damped. The others' rho hides a slow error."""
    trials = greeks.trials_of("finite_difference, American", [12000014, 13000067, 14000139], 1.0)
    assert max(trial.excess for trial in trials) <= 1
