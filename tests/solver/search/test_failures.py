"""The plane between good points and failed ones."""

import numpy as np
from hypothesis import given
from parts import seeds

from penaltydfo.solver.walls.failures import fence, separate


@given(seeds)
def test_it_separates_what_a_plane_can(seed):
    rng = np.random.default_rng(seed)
    steps, normal = rng.normal(size=(30, 3)), rng.normal(size=3)
    heights = steps @ normal / np.linalg.norm(normal)
    good, failed = steps[heights < 0.1], steps[heights > 0.3]
    (normal,), (offset,) = separate(good, failed)
    assert (good @ normal).max() < offset < (failed @ normal).min()


def test_a_corner_gets_a_plane_for_each_face():
    good = np.array([[0.0, 0], [-1, 0.5], [0.5, -1], [0.5, 0.5], [-2, -2]])
    failed = np.array([[1.0, -3], [-3, 1], [1, 1]])
    normals, offsets = fence(good, failed)
    assert (good @ normals.T <= offsets).all()
    assert (failed @ normals.T > offsets).any(axis=1).all()


def test_a_failure_among_good_points_is_no_wall():
    assert separate(np.array([[0.0], [2.0]]), np.array([[1.0]])) is None
