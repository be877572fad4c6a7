"""Infinite slopes, failing faces, kinks and jumps: the search gets through, and names them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from penaltydfo import minimize, minimize_composite

FACES = np.arange(1, 7)
SQUARE = [(-3, 3)] * 2


def bowl(x):
    return np.sum((x - 2) ** 2)


def starts(low, high, count):
    return pytest.mark.parametrize("x0", np.random.default_rng(0).uniform(low, high, (count, 2)))


def best_feasible(result):
    return min(row["objective"] for row in result.history if row["violation"] <= 1e-6)


def entropy(p):
    with np.errstate(all="ignore"):
        return np.sum(p * np.log(p))


@pytest.mark.parametrize("x0", [5, 10, 100, 1000])
def test_an_infinite_slope_on_a_bound_is_left(x0):
    result = minimize(lambda x: x[0] - np.sqrt(x[0]), [x0], bounds=[(0, None)])
    assert result.reason == "kkt"
    assert_allclose([result.fun, result.x[0]], [-0.25, 0.25], atol=1e-4)


def test_an_infinite_slope_at_the_end_of_a_constraint():
    result = minimize(
        lambda x: -np.sqrt(x) @ [1, 10], [0.5, 0.5], eq=lambda x: x.sum() - 1, bounds=[(0, 1)] * 2
    )
    assert result.reason == "kkt"
    assert result.fun == pytest.approx(-np.sqrt(101), abs=1e-5)


@pytest.mark.parametrize(
    ("mean", "bounds", "least"), [(5.3, [(0, 1)] * 6, -1.146435), (5, None, -1.367465)]
)
def test_failing_faces_and_corners_are_backed_away_from(mean, bounds, least):
    result = minimize(
        entropy, np.full(6, 1 / 6), eq=lambda p: [p.sum() - 1, FACES @ p - mean], bounds=bounds
    )
    assert result.reason == "kkt"
    assert result.fun == pytest.approx(least, abs=1e-5)
    assert result.nfail < result.nfev / 4


@pytest.mark.parametrize("y", [0, 0.01, -0.01])
def test_a_way_to_the_limits_is_found_along_a_wall_of_failures(y):
    result = minimize(lambda x: x.sum() if x[0] <= 1 else np.nan, [1, y], eq=lambda x: x @ x - 2)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(-2))


def test_a_start_that_is_flat_along_every_axis():
    result = minimize(lambda x: -x.prod(), [0, 0], le=lambda x: x.sum() - 2, bounds=[(0, None)] * 2)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(-1, abs=1e-5))


def test_a_start_far_out_on_a_tail():
    result = minimize(lambda x: -np.exp(-np.sum((x - 7) ** 2)), [0, 0], bounds=[(-10, 10)] * 2)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(-1))


def test_only_the_peak_is_reported():
    result = minimize(
        np.sum, np.full(10, 3), bounds=[(0.01, 10)] * 10,
        le=lambda x: {"peak_stress": np.max(np.arange(1, 11) / x) - 5},
    )  # fmt: skip
    assert (result.reason, result.fun) == ("stalled", pytest.approx(11, abs=1e-3))
    assert result.maxcv <= 1e-6
    assert "peak_stress has a kink here" in result.message
    assert "separate constraints" in " ".join(result.advice)


def test_a_maximum_over_a_grid_does_as_well_as_its_pieces():
    angles = np.linspace(0, np.pi / 2, 20)

    def solve(summary):
        return minimize(
            lambda x: -x @ [1, 2, 1], np.full(3, 0.1), bounds=[(-3, 3)] * 3,
            le=lambda x: summary(x[0] * np.cos(angles) + x[1] * np.sin(angles) + x[2] ** 2) - 1,
        )  # fmt: skip

    hidden = solve(np.max)
    assert hidden.reason != "budget"
    assert hidden.fun == pytest.approx(solve(np.array).fun, abs=1e-4)


def test_a_kinked_valley_is_followed():
    result = minimize(lambda x: 10 * abs(x[0] - x[1] ** 2) + (1 - x[1]) ** 2, [-1, 1.5])
    assert (result.reason, result.fun) == ("stalled", pytest.approx(0, abs=1e-3))


def test_the_knot_of_a_table_is_named():
    result = minimize(lambda x: np.interp(x[0], [0, 1, 3], [2, 0, 1]), [2.5], bounds=[(0, 3)])
    assert result.fun == pytest.approx(0, abs=1e-6)
    assert "objective has a kink here" in result.message


def test_a_kinked_term_of_a_composite_problem():
    def terms(x):
        return {"valley": 5 * abs(x[0] - x[1]) + (x[1] - 1) ** 2, "plane": x[0] - 3}

    result = minimize_composite(terms, [-1, 2], h="max")
    assert result.fun == pytest.approx(0, abs=1e-4)
    assert "valley has a kink here" in result.message


def test_a_kink_on_the_way_does_not_spoil_the_certificate():
    result = minimize(lambda x: 3 * abs(x[0] - x[1]) * (x[1] < 0) * -x[1] + bowl(x), [-3, -2.5])
    assert (result.reason, result.fun) == ("kkt", pytest.approx(0, abs=1e-9))


def test_pass_or_fail():
    results = [
        minimize(bowl, x0, le=lambda x: {"trips": float(x @ [1, 2] > 2)}, bounds=SQUARE)
        for x0 in np.random.default_rng(0).uniform(-2, 0.5, (10, 2))
    ]
    assert all(each.maxcv == 0 and not each.success for each in results)
    assert all("trips jumps by about 1 " in each.message for each in results)
    assert sum(each.fun < 3.21 for each in results) >= 8


def test_ridges_are_crossed():
    ends = [
        minimize(lambda x: bowl(x) + 5 * (np.sin(x @ [8, 5]) > 0.8), x0, bounds=[(0, 5)] * 2).fun
        for x0 in np.random.default_rng(0).uniform(0.1, 0.6, (8, 2))
    ]
    assert np.median(ends) < 1e-9
    assert max(ends) < 0.5  # the starts are above 3.9


@starts(-2, 0.5, 8)
def test_a_cliff_never_costs_the_best_point(x0):
    result = minimize(lambda x: 10 + bowl(x) + 5 * (x @ [1, 2] > 2), x0, bounds=SQUARE)
    assert result.fun <= best_feasible(result) + 1e-5


@starts(-2, 0.5, 8)
def test_an_infeasible_pocket_is_left(x0):
    result = minimize(
        lambda x: -x.sum() + x @ x / 10, x0, bounds=SQUARE,
        le=lambda x: x @ [1, 2] - 3 if x @ [1, 2] < 2 else 1 + bowl(x) / 10,
    )  # fmt: skip
    assert (result.reason in ("stalled", "budget"), result.maxcv) == (True, 0)
    assert result.fun <= best_feasible(result) + 1e-5


def test_rounded_variables_are_named_if_they_stop_the_search():
    result = minimize(lambda x: np.sum((np.round(x) - [1, 2]) ** 2), [5, 5], bounds=[(0, 7)] * 2)
    assert result.fun == 0 or "seems to round x" in result.message


def test_steps_in_the_objective_never_cost_the_best_point():
    result = minimize(lambda x: np.ceil(10 * bowl(x)) / 10 + 8, [-1, 0.3], bounds=SQUARE)
    assert result.fun == best_feasible(result)


def test_a_wavy_constraint_is_followed_to_a_stop():
    def wavy(x):
        return x @ x - 2 + 1e-3 * np.sin(300 * x).sum()

    result = minimize(np.sum, [1, 0, 0.3], le=wavy)
    assert result.reason != "budget"
    assert result.maxcv <= 1e-6
    assert result.fun == pytest.approx(-np.sqrt(6), abs=2e-2)


def test_a_pole_beside_a_bound_is_not_run_into():
    loads = np.arange(1, 7)
    result = minimize(
        lambda h: np.sum(loads / h**3), np.ones(6), eq=lambda h: h.mean() - 0.1,
        bounds=[(0.01, 10)] * 6,
    )  # fmt: skip
    assert result.reason == "kkt"
    assert_allclose(result.x, 0.1 * loads**0.25 / np.mean(loads**0.25), rtol=1e-4)
