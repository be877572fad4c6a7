"""Pieces, against the quadratics that they are read from."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from parts import seeds

from penaltydfo.solver.models.kinked.fitted_pieces import FittedPieces
from penaltydfo.solver.models.kinked.pieces import Pieces, Reading
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.sample import Neighbourhood


def reading(function, x, slopes=None):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(x), len(x))))[0]
    points = x + np.vstack([np.zeros(len(x)), 1e-6 * axes[:slopes]])
    return Reading(points, np.array([function(each) for each in points]), 1e-16)


def fitted(function, places, x, runs=()):
    """`places` has the points of each piece's readings."""
    readings = tuple(tuple(reading(function, each) for each in piece) for piece in places)
    x, here = np.array(x, dtype=float), np.array([function(np.array(x))])
    steps = np.reshape(runs, (-1, len(x))) - x
    changes = np.array([function(x + step) for step in steps])[:, None] - here
    sample = Neighbourhood(here, steps, changes, 0 * changes, 1e-16 + 0 * here, np.ones(len(x)))
    pieces = Pieces(0, 1.0, readings, np.zeros(len(readings)), bend=1.0)
    return FittedPieces(pieces, x, Warp(0 * x, np.zeros(1)), sample)


@given(seeds)
def test_a_piece_learns_its_curvature_and_knows_its_error(seed):
    rng = np.random.default_rng(seed)
    slope, root = 1 + rng.normal(size=3) ** 2, rng.normal(size=(3, 3)) / 2

    def quadratic(x):
        return slope @ x + np.sum((root @ x) ** 2) / 2

    piece = fitted(quadratic, [0.01 * rng.normal(size=(6, 3))], np.zeros(3))
    assert_allclose(piece.derivatives(np.zeros(3))[1][0], root.T @ root, atol=0.1)
    step = 0.02 * rng.normal(size=3)
    assert abs(piece.heights(step[None]).item() - quadratic(step)) <= 4 * piece.doubts(step).item()


def roof(x):
    return max(x[0], -x[0], x[1] - 0.05) + x @ x / 2


SIDES = [[np.eye(6)[0] / 100], [-np.eye(6)[0] / 100]]


def test_the_pieces_lie_where_they_should():
    models = fitted(roof, [*SIDES, [0.07 * np.eye(6)[1]]], 0.005 * np.eye(6)[0]).models()
    assert_allclose(models.offsets, [0, -0.01, -0.055], atol=0.01)
    assert_allclose(models.gradients[:, :2], [[1, 0], [-1, 0], [0, 1]], atol=0.2)


def test_two_slopes_of_six_tell_a_known_piece_from_a_new_one():
    known = fitted(roof, SIDES, np.zeros(6))
    places = [[0.02, 0.01, 0, 0, 0, 0], [-0.02, 0, 0.01, 0, 0, 0], [0, 0.07, 0, 0, 0, 0]]
    assert [known.owner(reading(roof, np.array(x), 2)) for x in places] == [0, 1, None]


def test_plain_runs_teach_the_piece_that_they_lie_on():
    far = np.array([0.2, 0, 0.2, 0, 0, 0])
    before, after = (fitted(roof, SIDES, np.zeros(6), runs) for runs in ([], [far]))
    errors = [
        abs(each.heights(1.1 * far[None])[0, 0] - roof(1.1 * far)) for each in (before, after)
    ]
    assert errors[1] < errors[0] / 3
    assert after.doubts(far)[1] > 2 * after.doubts(far)[0]


def test_a_reading_with_a_pieces_slopes_but_not_its_value_shows_a_jump():
    known, x = fitted(roof, SIDES, np.zeros(6)), np.array([0.012, 0, 0, 0, 0, 0])
    remeshed = reading(lambda x: roof(x) + 0.03, x)
    assert known.owner(remeshed) == 0
    assert known.jump(remeshed, 0) == pytest.approx(0.03, rel=0.01)
    assert known.jump(reading(roof, x), 0) == 0


def test_a_faint_kink_is_not_taken_for_a_jump():
    def bent(x):
        return roof(x) + 0.25 * max(x[1], 0)

    known = fitted(roof, [[0.02 * np.eye(6)[0] + each for each in np.eye(6) * -0.01]], np.zeros(6))
    assert known.jump(reading(bent, np.array([0.02, 0.03, 0, 0, 0, 0])), 0) == 0
