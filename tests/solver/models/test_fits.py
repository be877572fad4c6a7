"""What Algorithm 1 needs of its models."""

import numpy as np
import planted
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from parts import fitted, seeds

from penaltydfo.solver.models.linear_fit import LinearFit
from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit


@pytest.mark.parametrize("points", [3, 9])
@given(seeds)
def test_theorem_1_criticality_error_shrinks_with_the_radius(points, seed):
    problem = planted.with_kkt_point(seed, n=3)

    def function(x):
        return np.r_[problem.outputs(x), x @ x]

    x, shape = problem.x0, np.r_[np.eye(3), -np.eye(3), 1 - np.eye(3)][:points]
    exact = np.r_[problem.jacobian(x), [2 * x]]
    psi = planted.criticality(exact[0], function(x)[1:], exact[1:], "l1")
    for radius in (1e-1, 1e-2, 1e-3, 1e-4):
        fitter = LinearFit(3) if points == 3 else KernelFit(3, len(exact))
        models = fitted(fitter, function, x, radius * shape)
        order = radius if points == 3 else radius**2
        assert np.abs(models.gradients - exact).max() <= 10 * order
        assert abs(planted.criticality(*models.linearisation, "l1") - psi) <= 50 * order + 1e-7


@pytest.mark.parametrize("outputs", [2, 60])
def test_models_interpolate_and_their_derivatives_agree(outputs):
    rng = np.random.default_rng(1)
    waves, steps = rng.normal(size=(outputs, 3)), 0.03 * rng.normal(size=(9, 3))
    models = fitted(KernelFit(3, outputs), lambda x: np.sin(waves @ x + 1), np.zeros(3), steps)
    assert_allclose(models.values + models.change(steps), np.sin(steps @ waves.T + 1), atol=1e-7)
    at, nudges, weights = steps[0] / 2, 1e-6 * np.eye(3), rng.normal(size=outputs)
    slopes = (models.change(at + nudges) - models.change(at - nudges)).T / 2e-6
    bends = [
        weights @ (models.gradients_at(at + d) - models.gradients_at(at - d)) / 2e-6 for d in nudges
    ]
    assert_allclose(models.gradients_at(at), slopes, atol=1e-6)
    assert_allclose(models.hessian(weights, at), bends, atol=1e-5)


@given(seeds)
def test_a_sample_that_lies_in_a_plane_still_gives_models(seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, 4, (6, 1)) * np.array([[1.0, 1.0, 1.0]]) * 2.0 ** -np.arange(6)[:, None]
    steps[:, 2] = rng.integers(-3, 4, 6)
    models = fitted(KernelFit(3, 1), lambda x: np.array([x.sum()]), np.zeros(3), steps)
    assert_allclose(models.change(steps)[:, 0], steps.sum(axis=1), atol=1e-4)


def test_nearly_collinear_points_are_not_certified():
    def spread(steps):
        models = fitted(KernelFit(2, 1), lambda x: np.array([x @ x + x.sum()]), np.zeros(2), steps)
        return np.sqrt(np.linalg.eigvalsh(models.uncertainty(np.ones(1))).max())

    assert spread(0.1 * np.eye(2)) < 0.1
    assert spread(0.1 * np.array([[1, 0], [0.5, 1e-3]])) > 1
