"""The noise and the variances of the models, against what was put into their runs."""

import numpy as np
import pytest
from helpers import scatter
from parts import search_at, surround

STARTS = np.random.default_rng(0).uniform(-0.1, 0.1, (12, 3))


def sampled(function, x, has_process=True, distances=(0.01, 0.03, 0.1)):
    search = search_at(function, x)
    search.use_process(has_process)
    for distance in distances:
        surround(search, distance)
    return search


def inferred(function):
    return np.array([sampled(function, x).noise.inferred[0] for x in STARTS])


def remeshed(x):
    return np.exp(x).sum() + 0.02 * scatter(np.floor(200 * x), 1)[0]


def test_the_likelihood_finds_the_error_of_a_mesh():
    assert 0.01 < np.median(inferred(remeshed)) < 0.04


def test_a_smooth_output_has_no_noise_and_a_kink_far_less_than_its_bend():
    assert not inferred(lambda x: np.exp(x).sum()).any()
    assert np.median(inferred(lambda x: abs(x[0] - x[1]))) < 0.02


def test_noise_counts_as_seen_only_after_a_jump_and_keeps_below_a_ceiling():
    search = sampled(remeshed, STARTS[0])
    assert search.noise.unseen(search.values)[0] > 0.01
    search.take_noise(search.noise.with_ceiling(0, 0.001))
    assert search.noise.level(search.values)[0] < 0.0011
    search.take_noise(search.noise.with_jump(0, 0.002))
    assert search.noise.inferred[0] > 0.01
    assert not search.noise.unseen(search.values).any()


@pytest.mark.parametrize(("has_process", "typical"), [(True, 1), (False, 3)])
def test_the_deviations_are_about_the_size_of_the_errors(has_process, typical):
    """Polynomials alone are too sure of themselves, and rest on the probes that validate them."""

    def function(x):
        return np.sin(3 * x).prod() + np.exp(x @ [1, -2, 1.5])

    ratios = []
    for x in STARTS:
        search = sampled(function, x, has_process, distances=(0.15,))
        origin, *steps = 0.15 * np.random.default_rng(1).normal(size=(21, 3))
        ends, models = np.array([origin, *steps]), search.models
        errors = [function(search.point(each)) for each in ends] - models.change(ends)[:, 0]
        variances = models.variances(ends[1:], models.is_fitted, origin)[:, 0]
        ratios += list(np.abs(errors[1:] - errors[0]) / np.sqrt(variances))
    assert 0.1 < np.median(ratios) < typical
    assert np.mean(np.array(ratios) < 4 * typical) > 0.9


def test_points_that_join_a_large_fit_lose_their_variance():
    search = search_at(lambda x: np.cosh(x).sum(), np.full(30, 0.5))
    steps = 0.1 * np.random.default_rng(0).normal(size=(2, 30))
    before = search.models.variances(steps, search.models.is_fitted)[:, 0]
    search.learn(*search.evaluate(steps[:1], "step"))
    after = search.models.variances(steps, search.models.is_fitted)[:, 0]
    assert after[0] < 1e-3 * before[0] and after[1] > 0.01 * before[1]
