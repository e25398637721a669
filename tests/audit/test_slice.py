"""One case of each entry of the table of methods, in little time."""

import pytest

from tests.audit.cases import cells
from tests.audit.trials import trials_of


@pytest.mark.parametrize("cell", cells(), ids=" ".join)
def test_the_estimate_covers(cell):
    (trial,) = trials_of(cell, 1, seconds=0.06)
    assert trial.excess <= (1.6 if trial.statistical else 1)
