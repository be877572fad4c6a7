"""The plane between good points and failed ones."""

import numpy as np
from hypothesis import given
from parts import seeds

from penaltydfo.solver.search.failures import separate


@given(seeds)
def test_it_separates_what_a_plane_can(seed):
    rng = np.random.default_rng(seed)
    steps, normal = rng.normal(size=(30, 3)), rng.normal(size=3)
    heights = steps @ normal / np.linalg.norm(normal)
    good, failed = steps[heights < 0.1], steps[heights > 0.3]
    cut = separate(good, failed)
    assert (good @ cut.normal).max() < cut.offset < (failed @ cut.normal).min()


def test_a_failure_among_good_points_is_no_wall():
    assert separate(np.array([[0.0], [2.0]]), np.array([[1.0]])) is None
