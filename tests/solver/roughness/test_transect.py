"""What a few points along a step show."""

import numpy as np
import pytest
from parts import search_at

from penaltydfo.solver.roughness.transect import look_along
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.task import Point


def profile(function, misfit):
    search = search_at(lambda x: function(x[0]), [0.0])
    (end,) = search.evaluate([np.array([0.01])], "step")
    return look_along(search, Point(*end), 0, misfit)[1]


@pytest.mark.parametrize("place", [0.002, 0.005, 0.009])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_kink_and_the_way_it_bends(place, sign):
    found = profile(lambda t: sign * abs(t - place) + t * t, 2 * (0.01 - place))
    assert found == (Kind.KINKED, pytest.approx(0.02 * sign, rel=0.02))


def test_a_kink_behind_the_point():
    assert profile(lambda t: abs(t + 0.005), 0.01).kind is Kind.KINKED


@pytest.mark.parametrize("place", [1e-6, 0.004, 0.009999])
def test_a_jump_and_its_size(place):
    assert profile(lambda t: t + 2 * (t > place), 2) == (Kind.JUMPING, pytest.approx(2))


def test_a_line_through_many_meshes_is_mostly_seen_to_jump():
    def on_meshes(errors):
        return lambda t: t + errors[int(np.floor(2e3 * t + 0.5))]

    tables = np.random.default_rng(0).uniform(-0.01, 0.01, (40, 999))
    found = [profile(on_meshes(each), each[20] - each[0]).kind for each in tables]
    assert found.count(Kind.JUMPING) >= 30
    assert Kind.KINKED not in found


@pytest.mark.parametrize("function", [lambda t: 3 * t, lambda t: t + 100 * t * t, np.exp])
def test_smooth_outputs_are_cleared(function):
    assert profile(function, 0.01).kind is None
