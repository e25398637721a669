"""One case of each entry of the table of methods, in little time."""

import pytest

from tests.audit import ordinary
from tests.audit.cases import cells
from tests.audit.trials import trials_of


@pytest.mark.parametrize("cell", cells(), ids=" ".join)
def test_the_estimate_covers(cell):
    (trial,) = trials_of(cell, 1, seconds=0.06)
    assert trial.excess <= (1.6 if trial.statistical else 1)


@pytest.mark.parametrize("name", [n for n, p in ordinary.PRODUCTS.items() if p.share > 0.1])
def test_an_ordinary_trade_is_covered(name):
    assert max(trial.excess for trial in ordinary.trials_of(name, range(3))) <= 1
