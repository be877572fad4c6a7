"""The LP, the QP and the step, against independent solves and the paper's inequalities."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import planted
import pytest
from helpers import HS71, hs71, path_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize as scipy_minimize

from penaltydfo import minimize
from penaltydfo.solver.kernel_fit import KernelFit
from penaltydfo.solver.linear_fit import LinearFit
from penaltydfo.solver.linear_program import LinearSolver
from penaltydfo.solver.outer import composite_outer
from penaltydfo.solver.quadratic_program import convexify
from penaltydfo.solver.sample import Neighbourhood
from penaltydfo.solver.step import CAUCHY_FRACTION, StepProblem
from penaltydfo.solver.subproblem import HalfSpace, Linearisation, Region

seeds = st.integers(0, 10**6)
each_polyhedral_h = pytest.mark.parametrize("h", ["max", "l1", "linf", "l1+", "linf+"])


def random_subproblem(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 9)
    model = Linearisation(rng.normal(size=n), rng.normal(size=m), rng.normal(size=(m, n)))
    root = rng.normal(size=(n, n))
    return model, Region(-rng.uniform(0, 1, n), rng.uniform(0.1, 1, n)), root @ root.T


def fitted(fitter, function, centre, steps):
    values = np.array([function(centre + step) for step in steps])
    here = function(centre)
    return fitter.fit(Neighbourhood(here, steps, values - here, 0 * values, 0 * here))


@each_polyhedral_h
@given(seeds, st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([1e-9, 1.0, 1e4]))
def test_lp_matches_a_primal_solve_in_any_units(h, seed, height, width):
    model, region, _ = random_subproblem(seed)
    expected = planted.criticality(*model, h, region.lower, region.upper)
    gradient, terms, jacobian = model
    scaled = Linearisation(gradient * height / width, terms * height, jacobian * height / width)
    outer = composite_outer(h, len(terms))
    box = Region(region.lower * width, region.upper * width)
    step, weights = outer.minimise_linear(scaled, box, LinearSolver())
    assert outer.decrease(model, step / width) == pytest.approx(expected, abs=1e-7)
    assert outer.gap(model.at(step / width), weights) < 1e-7


@pytest.mark.parametrize("h", ["max", "l1", "linf", "l1+", "linf+", "l2", "l2+"])
@given(seeds)
def test_qp_is_as_good_as_an_independent_solve(h, seed):
    model, region, hessian = random_subproblem(seed)
    outer = composite_outer(h, len(model.terms))

    def value(step):
        return 0.5 * step @ hessian @ step - outer.decrease(model, step)

    guess = outer.guess_from(model, outer.minimise_linear(model, region, LinearSolver()), region)
    step, _ = outer.minimise_quadratic(model, hessian, region, guess)
    # The problem is convex, so a search that starts at the answer finds any better point.
    bounds = np.c_[region.lower, region.upper]
    polished = scipy_minimize(value, step, method="Nelder-Mead", bounds=bounds).fun
    assert value(step) <= polished + (0.02 * abs(polished) if "l2" in h else 0) + 1e-6


@each_polyhedral_h
@given(seeds)
def test_steps_keep_to_the_cut(h, seed):
    model, region, hessian = random_subproblem(seed)
    outer, lp = composite_outer(h, len(model.terms)), LinearSolver()
    normal = outer.minimise_linear(model, region, lp).step + 1e-3
    region.cut = HalfSpace(normal, 0.3 * normal @ normal)
    linear = outer.minimise_linear(model, region, lp)
    curved = outer.minimise_quadratic(
        model, hessian, region, outer.guess_from(model, linear, region)
    )
    assert max(normal @ linear.step, normal @ curved.step) <= region.cut.offset + 1e-7


def test_convexify_keeps_positive_curvature_along_the_constraint():
    hessian = np.array([[-2.0, 1.0], [1.0, 3.0]])
    convex, shift = convexify(hessian, np.array([[1.0, 0.0]]), np.array([0.5]))
    assert np.linalg.eigvalsh(convex).min() >= 0
    for along in (-1.0, 2.0):
        step = np.array([-0.5, along])
        assert (convex @ step + shift)[1] == pytest.approx((hessian @ step)[1])


@each_polyhedral_h
@given(seeds, st.sampled_from([1e-3, 0.1, 1.0, 5.0]), st.booleans())
def test_step_achieves_the_decrease_31(h, seed, radius, warm):
    problem = planted.with_kkt_point(seed, n=3)
    rng = np.random.default_rng(seed)

    def function(x):
        return np.r_[problem.outputs(x), x @ x - 1]

    outputs = len(function(problem.x0))
    models = fitted(KernelFit(3, outputs), function, problem.x0, 0.1 * rng.normal(size=(12, 3)))
    outer, region = (
        composite_outer(h, outputs - 1),
        Region(*np.outer([-radius, radius], np.ones(3))),
    )
    weights = outer.minimise_linear(models.linearisation, region, LinearSolver()).weights
    step = StepProblem(models, outer, LinearSolver(), np.r_[1, weights]).solve(region, warm)

    predicted = models.values + models.change(step.move[None])[0]
    decrease = (
        models.values[0]
        + outer.value(models.values[1:])
        - predicted[0]
        - outer.value(predicted[1:])
    )
    eta = planted.criticality(*models.linearisation, h)
    norm = sum(np.abs(models.hessian(unit, 0 * step.move)).sum() for unit in np.eye(outputs))
    assert step.length <= radius
    assert step.decrease == pytest.approx(decrease, abs=1e-12)
    assert decrease >= CAUCHY_FRACTION * eta * min(radius, 1, eta / (1 + norm))
    assert step.criticality >= eta - 1e-7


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


def test_the_users_own_highs_solves_keep_their_threads():
    def own_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.addVariable(0, 1)
        return highs.run()

    def alternate():
        return [(path_of(minimize(hs71, **HS71)), own_solve()) for _ in range(2)]

    with ThreadPoolExecutor(1) as fresh_thread:
        first, second = fresh_thread.submit(alternate).result()
    assert first == second
    assert first[1] == highspy.HighsStatus.kOk
