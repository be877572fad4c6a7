"""The scatter that is learnt from runs, against that which was added."""

import numpy as np
import pytest
from helpers import scatter as draws
from parts import search_at, surround

from penaltydfo.solver.roughness import scatter

STARTS = np.random.default_rng(0).uniform(-0.1, 0.1, (12, 3))


def sampled(function, x):
    search = search_at(function, x)
    for distance in (0.01, 0.03, 0.1):
        surround(search, distance)
    return search


def unexplained(function):
    return np.array([scatter.unexplained(sampled(function, x).view())[0] for x in STARTS])


def remeshed(x):
    return np.exp(x).sum() + 0.02 * draws(np.floor(200 * x), 1)[0]


def test_it_bounds_the_error_of_a_mesh():
    assert 0.01 < np.median(unexplained(remeshed)) < 0.04


def test_a_smooth_output_has_none_and_a_kink_far_less_than_its_bend():
    assert not unexplained(lambda x: np.exp(x).sum()).any()
    assert np.median(unexplained(lambda x: abs(x[0] - x[1]))) < 0.01


def test_only_confirmed_scatter_may_outweigh_the_gap():
    search = sampled(remeshed, STARTS[0])
    scatter.learn(search, wanted=0.01)
    assert search.noise.scatter[0] == pytest.approx(0.003)
    search.take_noise(search.noise.with_jump(0, 0.001))
    scatter.learn(search, wanted=0.01)
    assert search.noise.scatter[0] > 0.01
