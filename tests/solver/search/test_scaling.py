"""The scale of each variable."""

import numpy as np
import pytest
from parts import search_at


def test_a_start_away_from_zero_is_its_own_scale_within_the_bounds():
    search = search_at(np.sum, [2e3, -40, 7], [0, -50, 6], [np.inf, 0, 8], scale=np.nan)
    assert list(search.scale) == [2e3, 40, 2]


@pytest.mark.parametrize(("limit", "scales"), [(5, [5, 5]), (1000, [3, 2])])
def test_a_box_around_zero_is_the_scale_if_the_start_spreads_over_it(limit, scales):
    assert list(search_at(np.sum, [3, -2], -limit, limit, scale=np.nan).scale) == scales


@pytest.mark.parametrize("unit", [1e-8, 1e-4, 1e7])
def test_a_start_at_zero_gets_the_scale_of_its_effect(unit):
    search = search_at(lambda x: np.sum((x / [1, unit] - 1) ** 2), [3, 0], scale=np.nan)
    assert 1e-4 < search.scale[1] / unit < 1e2
