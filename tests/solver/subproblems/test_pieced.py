"""The subproblem with pieces, against a plain LP over the same maxima."""

import numpy as np
import pytest
from hypothesis import given
from parts import seeds
from scipy.optimize import linprog

from penaltydfo.solver.subproblems.data import Linearisation, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import polyhedral_norm
from penaltydfo.solver.subproblems.outer.pieced import Group, Pieced


@given(seeds)
def test_a_kinked_objective_under_a_kinked_constraint(seed):
    rng, n, sigma = np.random.default_rng(seed), 3, 2.0
    slopes, heights = rng.normal(size=(8, n)), -rng.random(8)
    heights[[0, 4]] = 0.0
    value, box = rng.normal(), np.ones(n)
    model = Linearisation(0 * box, np.append(value, heights), np.vstack([0 * box, slopes]))
    groups = [Group(0, 1.0, np.arange(1, 5)), Group(1, 1.0, np.arange(5, 9))]
    outer = Pieced(polyhedral_norm("l1", np.array([sigma]), np.array([False])), 1.0, groups)
    found = outer.minimise_linear(model, Region(-box, box), LinearSolver())

    epigraphs = np.c_[slopes, -np.repeat(np.eye(2), 4, axis=0)]
    best = linprog(
        np.r_[0 * box, 1, sigma], A_ub=epigraphs, b_ub=-heights - np.repeat([0, value], 4),
        bounds=[(-1, 1)] * n + [(None, None), (0, None)],
    )  # fmt: skip
    assert outer.value(model.at(found.step)) == pytest.approx(best.fun, abs=1e-6)
