"""The bound and the landing, on problems whose true gap is known."""

import numpy as np
import pytest
from hypothesis import given
from parts import goal_for, search_at, seeds, surround

from penaltydfo.solver.gap.assessor import Appraisal, Assessor
from penaltydfo.solver.gap.bound import Bound
from penaltydfo.solver.gap.landing import landing
from penaltydfo.solver.iteration.serving import serve


def goal_at(function, x):
    goal = goal_for(search := search_at(function, x, accepts_gap=True))
    search.use_process(True)
    surround(search, 0.1)
    goal.stepper.step()
    return goal


@given(seeds)
def test_the_bound_covers_the_true_gap_of_a_quadratic_closely(seed):
    rng = np.random.default_rng(seed)
    root, x = np.eye(3) + 0.2 * rng.normal(size=(3, 3)), 0.04 * rng.uniform(0.5, 1, 3)
    bound = Bound(goal_at(lambda x: np.sum((root @ x) ** 2), x).merit)
    true = bound.design.values[0]
    assert true < bound.gap < 3 * true + 1e-3


def test_a_design_inside_its_limit_gives_away_the_multiplier_times_its_margin():
    bound = Bound(goal_at(lambda x: [3 * x[0] + x[1] ** 2, 1 - x[0]], [1.001, 0]).merit)
    assert bound.above == pytest.approx(0.003, rel=0.02)
    assert bound.doubt < 0.001


def test_a_landing_is_on_the_safe_side_by_no_more_than_the_gap_allows():
    bound = Bound((goal := goal_at(lambda x: [-x.sum(), x @ x - 2], [0.97, 1.05])).merit)
    end = goal.merit.search.point(landing(bound, wanted=0.01, misses=0))
    assert end @ end < 2 and 0 < 2 - end.sum() < 0.005


def appraised(function, x, asked):
    goal = goal_at(function, x)
    search, assessor = goal.merit.search, Assessor(goal.merit, insists=True)
    for _ in range(30):
        assessor.insists = True
        if isinstance(found := assessor.before(goal.stepper.step(), asked), Appraisal):
            return found, search
        serve(search, goal, found)
    return Appraisal(), search


@pytest.mark.parametrize("x", [[0.01, -0.02, 0], [0.3, -0.2, 0]])
def test_probes_validate_a_minimum_and_improve_a_design_that_is_none(x):
    found, _ = appraised(lambda x: np.cosh(x).sum(), x, 0.001)
    assert found.is_validated
    assert found.design.values[0] - 3 <= found.gap <= 0.001


def test_a_shallow_slope_is_followed_beyond_the_neighbourhood():
    found, search = appraised(lambda x: x[0] ** 2 - 0.01 * x[1], [0, 0], 0.01)
    assert not found.is_validated
    assert search.x[1] > 3


def test_the_last_probe_of_a_validation_is_short():
    found, search = appraised(lambda x: np.cosh(x).sum(), [0.01, -0.02, 0], 0.001)
    *earlier, last = (each.values[0] - 3 for each in search.history[-4:])
    assert found.is_validated and last < 0.001 < max(earlier)
