"""The long commands are not run by `make test`, so their parts are kept working here."""

import pytest

from benchmarks import races
from benchmarks.papers import runs
from benchmarks.timing import SPOT, ours


@pytest.mark.parametrize("race", races.RACES[1:], ids=lambda race: race.name)
def test_each_race_is_priced_to_its_tolerance(race):
    _, results = ours(lambda spot: race.work(SPOT)[:20], repeats=1)
    assert all(result.error.tolerance_met for result in results)


def test_the_papers_schemes_agree_on_a_call():
    case = runs.request({}, 100, 0.1, 0.25)
    solved = [runs.solved(case, method, 100, 100) for method in runs.SOLVERS]
    for found in (*solved, runs.convolved(case, 200), runs.tree(case, 1000)):
        assert found.price == pytest.approx(runs.exact(case), abs=5e-3)
