"""Known solutions, the ways a run ends, and the published preset."""

import numpy as np
import pytest
from helpers import HS71, HS71_X, Counted, circle, hs71, path_of, rosenbrock
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, OptimizeResult

from penaltydfo import Options, minimize

RULE_48 = Options(uncertified_shrink=0.75, criticality_threshold=np.inf)


@pytest.mark.parametrize("penalty", ["l1", "linf"])
@pytest.mark.parametrize(
    ("preset", "options"), [("default", None), ("paper", None), ("paper", RULE_48)]
)
def test_hs71_and_its_multipliers(penalty, preset, options):
    result = minimize(hs71, **HS71, penalty=penalty, preset=preset, options=options, max_evals=5000)
    assert isinstance(result, OptimizeResult)
    assert (result.reason, result.success, result.status) == ("kkt", True, 0)
    assert_allclose(result.x, HS71_X, atol=1e-4)
    assert_allclose(result.multipliers["eq"], [0.1614686], atol=1e-4)
    assert_allclose(result.multipliers["ge"], [0.5522937], atol=1e-4)
    assert_allclose(result.multipliers["lower"], [1.0878712, 0, 0, 0], atol=1e-4)
    assert not result.multipliers["upper"].any()
    assert 0 < result.stationarity_error <= result.stationarity_limit - result.stationarity


def test_multiplier_is_the_objectives_sensitivity():
    def solve(limit):
        return minimize(lambda x: -x[0] * x[1], [1, 2], le=lambda x: x @ x - limit)

    slope = (solve(2.01).fun - solve(1.99).fun) / 0.02
    assert_allclose(solve(2).multipliers["le"], [-slope], rtol=1e-3)


def test_upper_bound_multiplier():
    result = minimize(lambda x: (x[0] - 3) ** 2, [0], bounds=[(None, 1)])
    assert_allclose([result.x[0], result.multipliers["upper"][0]], [1, 4], rtol=1e-5)


def test_paper_preset_adds_lambda_to_sigma():
    options = Options(initial_sigma=0.1, sigma_increment=0.25)
    result = minimize(np.sum, [1, 0], eq=circle, preset="paper", options=options, max_evals=5000)
    assert result.reason == "kkt"
    assert_allclose([change["sigma"] for change in result.sigma_history], [0.1, 0.35, 0.6])


def test_paper_preset_goes_back_when_the_penalty_is_unbounded():
    result = minimize(
        lambda x: x[1] ** 2 - x[0] ** 4,
        [3, 1],
        eq=lambda x: x[0] - 1,
        preset="paper",
        max_evals=5000,
    )
    assert result.reason == "kkt"
    assert_allclose(result.x, [1, 0], atol=1e-5)


def test_paper_preset_finds_infeasibility():
    result = minimize(np.sum, [1, 2], eq=lambda x: x @ x + 1, preset="paper", max_evals=5000)
    assert result.reason == "infeasible_stationary"


def test_equal_inputs_give_equal_runs_and_no_output(capfd):
    first, second = Counted(hs71), Counted(hs71)
    result = minimize(first, **HS71)
    assert path_of(result) == path_of(minimize(second, **HS71)) == np.array(first.points).tolist()
    assert capfd.readouterr() == ("", "")


def test_progress_goes_to_standard_error(capfd):
    result = minimize(hs71, **HS71, progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "criticality" in err
    assert f"{result.nfev}/1000" in err


@pytest.mark.parametrize("budget", range(5, 20, 3))
def test_budget_end_returns_the_best_point_feasible_first(budget):
    counted = Counted(rosenbrock)
    result = minimize(counted, [-1.2, 0], le=circle, max_evals=budget)
    assert (result.reason, result.success, len(counted.points)) == ("budget", False, budget)
    assert result.fun == min(rosenbrock(x) for x in counted.points if circle(x) <= 1e-6)
    assert np.isnan(result.stationarity_error)


def stop_by_raising(state):
    if state.nit == 3:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda state: state.nit == 3, stop_by_raising])
def test_callback_stops_the_run(callback):
    result = minimize(hs71, **HS71, callback=callback)
    assert (result.reason, result.success, result.nit) == ("stopped", False, 3)


@pytest.mark.parametrize("call", [2, 4, 8, 12])
def test_ctrl_c_returns_the_best_point_so_far(call):
    result = minimize(Counted(hs71, fail_at=call), **HS71)
    assert (result.reason, result.nfev) == ("stopped", call - 1)
    assert result.x.tolist() in path_of(result)


def test_unattainable_tolerance_stalls_and_names_one_that_works():
    result = minimize(hs71, **HS71, tol=1e-15)
    assert (result.reason, result.success) == ("stalled", False)
    assert minimize(hs71, **HS71, tol=result.attainable_tol).reason == "kkt"


def test_x_scale_sets_the_first_steps():
    counted = Counted(lambda x: (x[0] - 1e6 - 3) ** 4 + (x[1] - 2) ** 2)
    result = minimize(counted, [1e6, 0], x_scale=[2, 0.5])
    steps = np.array(counted.points[1:3]) - counted.points[0]
    assert steps[0, 0] / steps[1, 1] == pytest.approx(4)
    assert_allclose(result.x, [1e6 + 3, 2], atol=0.02, rtol=0)


def test_linear_constraints_are_exact_even_when_the_objective_is_noisy():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: x @ x + 1e-4 * rng.uniform(-1, 1),
        [3.0, -1.0, 2.0],
        constraints=LinearConstraint([[1, 2, 3]], 7, 7),
        noise=1e-4,
    )
    steps = [row for row in result.history if row["purpose"] == "step"]
    assert max(row["violation"] for row in steps[1:]) < 1e-8
    assert_allclose(result.x, [0.5, 1, 1.5], atol=0.03)


def test_two_thousand_constraints():
    normals = np.random.default_rng(0).normal(size=(2000, 10))
    result = minimize(
        lambda x: np.sum((x - 1) ** 2), np.zeros(10), le=lambda x: normals @ x + x @ x - 1
    )
    assert result.reason == "kkt"
    gradient = 2 * (result.x - 1) + result.multipliers["le"] @ (normals + 2 * result.x)
    assert np.abs(gradient).max() < 1e-5
