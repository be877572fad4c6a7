"""Measured noise, against the noise that was added."""

import numpy as np
import pytest
from helpers import scatter
from parts import search_at

from penaltydfo.solver.roughness import noise_probe

STARTS = np.random.default_rng(0).uniform(1, 2, (15, 3))


def measured(function, x):
    return noise_probe.measure(search_at(function, x)).noise[0]


@pytest.mark.parametrize("level", [1e-10, 1e-6, 1e-3])
def test_random_noise(level):
    found = [measured(lambda x: x @ x + level * scatter(x, 1), x) for x in STARTS]
    assert level < np.median(found) < 2 * level
    assert level / 10 < min(found) <= max(found) < 4 * level


def test_rounding():
    assert 0.5e-5 < np.median([measured(lambda x: round(x @ x, 5), x) for x in STARTS]) < 1e-5


def test_a_smooth_function_has_none():
    assert all(measured(lambda x: np.exp(x @ x), x) < 1e-13 * np.exp(x @ x) for x in STARTS)


def test_one_jump_is_not_noise():
    search = search_at(lambda x: x @ x + 3 * (x[0] > 1 + 2e-7), [1, 1])
    found = noise_probe.measure(search)
    assert found.jumps[0] == pytest.approx(3)
    assert found.noise[0] < 1e-12


def test_an_infinite_slope_is_not_noise():
    found = noise_probe.measure(search_at(lambda x: np.sqrt(x[0]), [0], lower=0))
    assert (found.is_continuous[0], found.noise[0]) == (True, 0)


def test_noise_that_all_but_repeats_by_chance_is_still_noise():
    search = search_at(lambda x: x @ x + 1e-6 * scatter(x, 300), [1.3, 1.7])
    assert noise_probe.measure(search).noise.all()
