"""The random numbers against published values and SciPy."""

from itertools import islice

import numpy as np
import pytest
from scipy.stats import kstest, qmc

from pathprice.cpu_fallback.draws import normals, philox, sobol_words
from pathprice.pricing.methods.monte_carlo.sampling import (
    bridge_walk,
    reversed_bits,
    sobol_table,
    stepwise_walk,
)
from pathprice.service.devices.self_test import sample_problem
from tests.helpers import simulation_of


def simulation(dates, sampler):
    problem = sample_problem(type="asian", fixings=dates)
    return simulation_of(problem, sampler=sampler)


@pytest.mark.parametrize(
    ("counter", "key", "wanted"),
    [  # Random123's known answers
        ([0] * 4, 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    ],
)
def test_philox(counter, key, wanted):
    assert np.ravel(philox(np.array(counter, np.uint64)[:, None], key)).tolist() == wanted


def test_the_direction_numbers_give_scipys_public_points():
    directions = reversed_bits(sobol_table(np.arange(300), 0)[:, :32])
    points = qmc.Sobol(300, scramble=False).random(1024)
    for bit in range(10):  # SciPy's order is the Gray code's
        assert (directions[:, bit] / 2**32 == points[2 ** (bit + 1) - 1]).all()


def test_a_scramble_keeps_the_net():
    points = np.arange(256, dtype=np.uint64)
    x, y, z = sobol_words(sobol_table(np.arange(3), 5), points, np.full(256, 9)).astype(np.int64)
    assert len(set(z >> 24)) == 256
    assert len(set(zip(x >> 28, y >> 28, strict=True))) == 256


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_draws_are_independent_normals(sampler):
    draws = normals(simulation(7, sampler), np.arange(2**15, dtype=np.uint64))
    assert all(kstest(row, "norm").pvalue > 1e-3 for row in draws)
    assert np.abs(np.corrcoef(draws) - np.eye(7)).max() < 4 / 2**7.5


@pytest.mark.parametrize("knots", [None, [], [0], [1, 2]])
@pytest.mark.parametrize("variances", [np.arange(1.0, 14), np.array([0.01, 0.02, 0.02, 0.9, 1])])
def test_a_walk_has_the_covariance_of_brownian_motion(knots, variances):
    walk = (
        stepwise_walk(variances) if knots is None else bridge_walk(variances, np.array(knots, int))
    )
    points, draws = iter(walk.points), iter(np.eye(len(variances)))
    reached, ahead = [np.zeros(len(variances))], [np.zeros(len(variances))]
    for count in walk.draws:
        for last, following, deviation in islice(points, count):
            ahead.append(last * reached[-1] + following * ahead[-1] + deviation * next(draws))
        reached.append(ahead.pop())
    loadings = np.array(reached[1:])
    np.testing.assert_allclose(
        loadings @ loadings.T, np.minimum.outer(variances, variances), atol=1e-14
    )
