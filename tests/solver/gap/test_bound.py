"""The bound and the landing, on problems whose true gap is known."""

import numpy as np
import pytest
from hypothesis import given
from parts import goal_for, search_at, seeds, surround

from penaltydfo.solver.gap.appraiser import Appraiser
from penaltydfo.solver.gap.lagrangian import Lagrangian
from penaltydfo.solver.gap.landing import on_the_safe_side
from penaltydfo.solver.gap.patience import Patience
from penaltydfo.solver.gap.survey import Survey


def surveyed(function, x, gap, **keywords):
    goal = goal_for(search := search_at(function, x, **keywords))
    surround(search, 0.1)
    goal.stepper.step()
    model = Lagrangian(search.view(), goal.merit, search.here, gap, [])
    return Survey(goal.merit, model, gap, 4 * gap, 1.0, True)


@given(seeds)
def test_the_bound_is_near_the_true_gap_of_a_quadratic(seed):
    rng = np.random.default_rng(seed)
    root, x = np.eye(3) + 0.3 * rng.normal(size=(3, 3)), 0.04 * rng.uniform(0.5, 1, 3)
    true = np.sum((root @ x) ** 2)
    survey = surveyed(lambda x: np.sum((root @ x) ** 2), x, true)
    assert 0.7 * true < survey.gain < 4 * true


def test_a_design_inside_its_limit_gives_away_the_multiplier_times_its_margin():
    survey = surveyed(lambda x: [3 * x[0] + x[1] ** 2, 1 - x[0]], [1.01, 0], 0.05)
    assert survey.frame.slack == pytest.approx(0.03, rel=0.01)
    assert survey.gain < 0.005


def test_a_shallow_slope_is_followed_beyond_the_neighbourhood():
    survey = surveyed(lambda x: x[0] ** 2 - 0.01 * x[1], [0, 0], 0.01)
    assert survey.open_end[1] > 0.5


def test_a_landing_is_on_the_safe_side_by_what_its_price_allows():
    goal = goal_for(search := search_at(lambda x: [x.sum(), 2 - x @ x], [0.99, 1.0]))
    surround(search)
    goal.stepper.step_aside(0.1)
    search.set_multipliers(1.0, np.array([0.5]))
    end = search.point(on_the_safe_side(search.view(), search.here, np.zeros(2), price=1e-3))
    assert 0.5 * (end @ end - 2) == pytest.approx(1e-3, rel=0.1)


def appraised(function, x, wanted):
    goal = goal_for(search := search_at(function, x, accepts_gap=True))
    surround(search)
    goal.stepper.step()
    return Appraiser(goal, Patience(goal.merit)).appraise(wanted), search


def test_probes_bear_out_a_minimum():
    found, _ = appraised(lambda x: np.cosh(x).sum(), [0.01, -0.02, 0], 0.01)
    assert found.is_borne_out
    assert 2.5e-4 < found.gap <= 0.01


def test_a_design_that_is_not_good_enough_is_improved_first():
    found, search = appraised(lambda x: np.cosh(x).sum(), [0.3, -0.2, 0], 0.001)
    assert search.values[0] < 3.01
    assert found.is_lead or found.design.values[0] - 3 <= found.gap
