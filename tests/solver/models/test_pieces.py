"""Pieces, against the quadratics that they are read from."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from parts import seeds

from penaltydfo.solver.models.kinked.piece import Piece, Reading
from penaltydfo.solver.models.kinked.pieces import Pieces


def reading(function, x):
    x, steps = np.array(x, dtype=float), 1e-6 * np.eye(len(x))
    changes = np.array([function(x + step) - function(x) for step in steps])
    return Reading(x, function(x), steps, changes, 1e-16)


@given(seeds)
def test_a_piece_learns_its_curvature_and_knows_its_error(seed):
    rng = np.random.default_rng(seed)
    slope, root = rng.normal(size=3), rng.normal(size=(3, 3)) / 2

    def quadratic(x):
        return slope @ x + np.sum((root @ x) ** 2) / 2

    piece = Piece([reading(quadratic, x) for x in 0.01 * rng.normal(size=(6, 3))], np.ones(3), 1.0)
    assert_allclose(piece.hessian, root.T @ root, atol=0.1)
    x = 0.02 * rng.normal(size=3)
    assert abs(piece.at(x)[0] - quadratic(x)) <= 4 * piece.deviation(x)


def test_slopes_are_sorted_into_their_pieces():
    def roof(x):
        return max(x[0], -x[0], x[1] - 0.05) + x @ x

    pieces = Pieces(1.0, np.ones(2), [reading(roof, [0.01, 0]), reading(roof, [-0.01, 0])])
    assert not pieces.add(reading(roof, [0.02, 0.01]))
    assert pieces.add(reading(roof, [0, 0.07]))
    x = np.array([0.005, 0.0])
    models = pieces.models(0, x, roof(x))
    assert_allclose(models.offsets, [0, -0.01, -0.055], atol=0.01)
    assert_allclose(models.gradients, [[1, 0], [-1, 0], [0, 1]], atol=0.2)
