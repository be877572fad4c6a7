"""The moves that constraints and bounds leave."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from parts import seeds

from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.verdict.manifold import Manifold


def manifold(normals, bounds, doubts=0.0):
    model = Linearisation(0 * normals[0], np.zeros(len(normals)), normals)
    return Manifold(lambda m: (m.jacobian, m.terms), model, np.array(bounds, bool), doubts)


@given(seeds)
def test_each_move_changes_only_what_it_should(seed):
    normals = np.random.default_rng(seed).normal(size=(2, 5))
    found, rows = manifold(normals, [1, 0, 0, 0, 0]), np.vstack([normals, np.eye(5)[0]])
    assert_allclose(found.along @ rows.T, np.zeros((2, 3)), atol=1e-8)
    assert_allclose(found.duals @ rows.T, np.eye(3), atol=1e-7)
    assert_allclose(rows @ found.back(np.array([1.0, 2.0])), [-1, -2, 0], atol=1e-7)


def test_a_normal_that_differs_by_less_than_its_doubt_is_no_further_constraint():
    normals = np.array([[1, 0, 0], [1, 0.01, 0]])
    assert [len(manifold(normals, [0] * 3, doubt).along) for doubt in (1e-4, 0.1)] == [1, 2]
