"""The LPs and QPs, against independent solves."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import planted
import pytest
from helpers import HS71, hs71, path_of
from hypothesis import given
from hypothesis import strategies as st
from parts import each_polyhedral_h, seeds
from scipy.optimize import minimize as scipy_minimize

from penaltydfo import minimize
from penaltydfo.solver.subproblems.data import HalfSpaces, Linearisation, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import composite_outer
from penaltydfo.solver.subproblems.quadratic_program import convexify


def random_subproblem(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 9)
    model = Linearisation(rng.normal(size=n), rng.normal(size=m), rng.normal(size=(m, n)))
    root = rng.normal(size=(n, n))
    return model, Region(-rng.uniform(0, 1, n), rng.uniform(0.1, 1, n)), root @ root.T


@each_polyhedral_h
@given(seeds, st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([1e-9, 1.0, 1e4]))
def test_lp_matches_a_primal_solve_in_any_units(h, seed, height, width):
    model, region, _ = random_subproblem(seed)
    expected = planted.criticality(*model, h, region.lower, region.upper)
    gradient, terms, jacobian = model
    scaled = Linearisation(gradient * height / width, terms * height, jacobian * height / width)
    outer = composite_outer(h, len(terms))
    box = Region(region.lower * width, region.upper * width)
    step, weights, _ = outer.minimise_linear(scaled, box, LinearSolver())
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
    step, _, _ = outer.minimise_quadratic(model, hessian, region, guess)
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
    region.cuts = HalfSpaces(normal[None], np.array([0.3 * normal @ normal]))
    linear = outer.minimise_linear(model, region, lp)
    curved = outer.minimise_quadratic(
        model, hessian, region, outer.guess_from(model, linear, region)
    )
    assert max(normal @ linear.step, normal @ curved.step) <= region.cuts.offsets[0] + 1e-7


def test_convexify_keeps_positive_curvature_along_the_constraint():
    hessian = np.array([[-2.0, 1.0], [1.0, 3.0]])
    convex, shift = convexify(hessian, np.array([[1.0, 0.0]]), np.array([0.5]))
    assert np.linalg.eigvalsh(convex).min() >= 0
    for along in (-1.0, 2.0):
        step = np.array([-0.5, along])
        assert (convex @ step + shift)[1] == pytest.approx((hessian @ step)[1])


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
