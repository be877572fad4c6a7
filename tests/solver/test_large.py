"""What changes with many variables."""

import numpy as np
import planted
import pytest

from penaltydfo import minimize
from penaltydfo.solver.models.polynomial.forms import Forms, families
from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic

N = 40


def outputs(steps):
    return np.column_stack([np.sum(np.diff(steps) ** 2, axis=1), np.sin(steps).sum(axis=1)])


def around_zero(steps):
    changes = outputs(steps)
    return Neighbourhood(
        np.zeros(2), steps, changes, 0 * changes, np.zeros(2), np.linspace(1, 2, N)
    )


def test_points_that_join_a_fit_give_the_models_of_a_new_one():
    steps = 0.1 * np.random.default_rng(0).normal(size=(96, N))
    joined, whole = KernelFit(N, 2), KernelFit(N, 2)
    joined.prior.amplitudes[:] = whole.prior.amplitudes[:] = 1.0
    joined.fit(around_zero(steps[:90]))
    assert all(joined.posterior.add(around_zero(step[None])) for step in steps[90:])
    expected, found = whole.fit(around_zero(steps)), joined.posterior.models(np.zeros(2))
    assert found.gradients == pytest.approx(expected.gradients, abs=1e-8)
    assert found.spread == pytest.approx(expected.spread, abs=1e-8)

    centre, step, mix = steps[0], steps[1], np.array([1.0, -2.0])
    shifted = joined.posterior.models(np.zeros(2), centre)
    before, after = expected.change(np.array([centre, centre + step]))
    assert shifted.change(step[None])[0] == pytest.approx(after - before, abs=1e-8)
    hessian = shifted.hessian(mix, 0 * step)
    assert hessian == pytest.approx(expected.hessian(mix, centre), abs=1e-7)
    assert mix @ shifted.diagonals() == pytest.approx(hessian.diagonal())
    change = shifted.gradients_at(1e-5 * step) - shifted.gradients_at(-1e-5 * step)
    assert mix @ change / 2e-5 == pytest.approx(hessian @ step, abs=1e-6)


def test_points_still_join_once_the_prior_has_learnt_that_few_terms_matter():
    rng, fitter = np.random.default_rng(0), KernelFit(N, 1)
    steps = rng.normal(size=(200, N)) * np.geomspace(1e-6, 1e-2, 200)[:, None]

    def seen(steps):
        changes = (steps**2 + steps).sum(axis=1, keepdims=True)
        return Neighbourhood(np.ones(1), steps, changes, 1e-16 + 0 * changes, np.full(1, 1e-16))

    for _ in range(12):
        fitter.fit(seen(steps))
    assert all(fitter.posterior.add(seen(1e-4 * rng.normal(size=(1, N)))) for _ in range(6))
    assert fitter.posterior.models(np.ones(1)).gradients == pytest.approx(1.0, abs=1e-7)


def test_one_step_teaches_the_size_of_the_whole_diagonal():
    n = 100
    steps = np.vstack([0.1 * np.eye(n), np.random.default_rng(0).choice([-0.4, 0.4], n)])
    changes = (3 * steps**2 + steps).sum(axis=1, keepdims=True)
    models = KernelFit(n, 1).fit(
        Neighbourhood(np.ones(1), steps, changes, 0 * changes, np.zeros(1))
    )
    assert models.diagonals()[:, 1:-1] == pytest.approx(6.0, rel=0.2)  # the ends have one link


def test_the_terms_and_their_coefficients_describe_one_polynomial():
    rng = np.random.default_rng(0)
    forms, step = Forms(rng.uniform(1, 2, N)), rng.normal(size=(1, N))
    terms = forms.terms(step, step)
    assert terms.size == 2 * sum(family.size for family in families(N))
    of_terms = rng.normal(size=(3, terms.size))
    squares, cubes = forms.coefficients(of_terms)
    along = forms.of(step[0])
    assert squares @ along**2 + cubes @ along**3 == pytest.approx(of_terms @ terms[0])


@pytest.mark.parametrize("n", [32, 64])
def test_a_planted_point_is_certified(n):
    problem = planted.with_kkt_point(1, n=n)
    result = minimize(
        problem.fun, problem.centre + 0.1 * (problem.x0 - problem.centre), bounds=problem.bounds
    )
    assert result.reason == "kkt"
    assert planted.kkt_error(problem, result, best=True) <= 1e-6


def test_a_chain_is_learnt_from_its_order():
    def energy(x):
        return np.sum(np.diff(np.r_[0, x, 1]) ** 2) + np.mean(np.cos(3 * x))

    order = np.random.default_rng(0).permutation(N)
    natural = minimize(energy, np.zeros(N))
    shuffled = minimize(lambda x: energy(x[order]), np.zeros(N), max_evals=natural.nfev)
    assert (natural.reason, shuffled.reason) == ("kkt", "budget")


def test_equalities_that_repeat_each_other_up_to_rounding():
    rows, limits = (
        np.array([[1, 1, 0], [3, 3 + 1e-9, 0], [0, 1, 1]]),
        np.array([0.5, 1.5 + 1e-7, 0.2]),
    )
    found = minimise_quadratic(
        np.ones(3), np.zeros((3, 3)), rows, limits, limits, Region(-np.ones(3), np.ones(3))
    )
    assert rows @ found.step == pytest.approx(limits, abs=1e-6)
