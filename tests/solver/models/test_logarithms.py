"""Models in logarithms, against power laws and their own differences."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from parts import search_at, seeds, surround


def on_the_process(function, x):
    search = search_at(function, x, lower=0.01, accepts_gap=True, zeros=0.0)
    search.use_process(True)
    return search


def test_a_power_law_is_exact_from_the_first_sample():
    def stress(x):
        return 6 / (x[0] * x[1] ** 2)

    search, step = on_the_process(stress, [1, 2]), np.array([2.0, -1.0])
    assert_allclose(search.values + search.models.change(step[None])[0], 2, rtol=1e-6)


def test_each_output_takes_the_kind_that_foresees_it_better():
    search = on_the_process(lambda x: [x[0] + 5 * x[1], 1 / x.prod()], [1, 2])
    surround(search, 0.2)
    far = search.values + search.models.change(np.array([[3.0, 2.0]]))[0]
    assert_allclose(far, [24, 1 / 16], rtol=1e-3)


def test_an_output_that_has_changed_its_sign_has_no_logarithm():
    search = on_the_process(lambda x: x[0] - 0.9, [1.0])
    search.learn(*search.evaluate([np.array([-0.5])], "step"))
    assert_allclose(search.models.change(np.array([[-0.3], [0.3]]))[:, 0], [-0.3, 0.3], rtol=1e-6)


@given(seeds)
def test_the_derivatives_are_those_of_the_values(seed):
    rng = np.random.default_rng(seed)
    powers, weights, step = rng.normal(size=(2, 3)), rng.normal(size=2), rng.uniform(-0.3, 0.3, 3)
    search = on_the_process(lambda x: np.prod(x**powers, axis=1) + 0.01, [1, 2, 0.7])
    surround(search, 0.1)
    models, nudges = search.models, 1e-5 * np.eye(3)
    slopes = (models.change(step + nudges) - models.change(step - nudges)).T / 2e-5
    assert_allclose(models.gradients_at(step), slopes, rtol=1e-4, atol=1e-5)
    bends = [
        weights @ (models.gradients_at(step + h) - models.gradients_at(step - h)) for h in nudges
    ]
    assert_allclose(models.hessian(weights, step), np.array(bends) / 2e-5, rtol=1e-4, atol=1e-4)
