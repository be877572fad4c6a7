"""Measured noise, against the noise that was added."""

import numpy as np
import pytest
from helpers import scatter
from parts import search_at

from penaltydfo.solver.roughness import noise_probe

STARTS = np.random.default_rng(0).uniform(1, 2, (15, 3))


def measured(function, x):
    search = search_at(function, x)
    noise_probe.measure(search)
    return search.noise.beyond_rounding(search.values)[0]


@pytest.mark.parametrize("level", [1e-10, 1e-6, 1e-3])
def test_random_noise(level):
    found = [measured(lambda x: x @ x + level * scatter(x, 1), x) for x in STARTS]
    assert level < np.median(found) < 2 * level
    assert level / 10 < min(found) <= max(found) < 4 * level


def test_rounding():
    assert 0.5e-5 < np.median([measured(lambda x: round(x @ x, 5), x) for x in STARTS]) < 1e-5


def test_a_smooth_function_has_none():
    assert not any(measured(lambda x: np.exp(x @ x), x) for x in STARTS)
