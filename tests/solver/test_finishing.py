"""Under `gap_tol` every search ends soon, and says what is true of its design."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import printed, scatter

from penaltydfo import Study, minimize

LOADS = np.array([1.0, 2.0, 4.0])
LEAST = np.sqrt(LOADS).sum()
STARTS = np.random.default_rng(0).uniform(2, 4, (6, 3))


def solved(x0, ripple, peak=np.max, **keywords):
    """The mass of three bars, whose stresses err anew on each mesh."""

    def simulate(design):
        t = design["t"]
        errors = ripple * scatter(np.floor(60 * np.log(t)), 3)
        return {"mass": t.sum(), "stress": printed(peak(100 * LOADS / t**2 * (1 + errors)), 6)}

    study = Study(
        {"t": {"start": x0, "min": 0.3, "max": 6}}, minimize="mass", gap_tol="1%",
        limits={"stress": {"max": 100}}, **keywords,
    )  # fmt: skip
    return study.solve(simulate)


def test_a_hidden_peak_is_solved_in_few_runs():
    results = [solved(x0, 0.0) for x0 in STARTS]
    assert all(0 <= each.fun - LEAST <= np.fmin(each.gap, 0.01 * each.fun) for each in results)
    assert sum(each.success for each in results) >= 4
    assert np.median([each.nfev for each in results]) < 70


@pytest.mark.parametrize("ripple", [0.003, 0.03])
@pytest.mark.parametrize("peak", [np.max, np.array])
def test_a_remeshed_stress_ends_at_a_good_feasible_design(ripple, peak):
    results = [solved(x0, ripple, peak) for x0 in STARTS]
    assert {each.reason for each in results} <= {"near_optimal", "stalled"}
    assert all(each.maxcv == 0 and each.nfev < 300 for each in results)
    assert np.median([each.fun for each in results]) < (1.01 + ripple) * LEAST


def test_a_gap_that_the_mesh_does_not_allow_is_said_first():
    result = solved(STARTS[0], 0.03, np.array, noise={"stress": "3%"})
    assert (result.reason, result.success) == ("stalled", False)
    assert result.fun - LEAST < result.gap < 0.15 * result.fun
    assert "Nearly solved: this design meets the limits, and is within" in str(result)
    assert "gap_tol, 1%. The outputs stress[0], stress[1], stress[2] have noise" in result.message
    assert "such as" not in " ".join(result.advice)


def test_undeclared_scatter_is_named_with_its_size():
    messages = [solved(x0, 0.03, np.array).message for x0 in STARTS]
    assert sum("from one design to the next" in each for each in messages) >= len(STARTS) / 2
    assert not any("jump" in each or "mass" in each for each in messages)


def test_a_budget_that_ends_in_a_batch_returns_its_best_run():
    result = minimize(
        lambda x: 1 + (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2 + x.prod() / 4, [4, 5],
        bounds=[(0, 5)] * 2, gap_tol="1%", workers=ThreadPoolExecutor(4), max_evals=8,
    )  # fmt: skip
    assert result.fun == min(row["objective"] for row in result.history)


@pytest.mark.parametrize("budget", range(20, 60, 6))
def test_a_budget_end_meets_the_limits_if_any_run_about_as_good_does(budget):
    def peak(x):
        return printed(max(90 / x[0] + 25 / x[1], 30 / x[0] + 110 / x[1]), 6) - 50

    result = minimize(np.sum, [5, 4], le=peak, bounds=[(0.5, 10)] * 2, tol="auto", max_evals=budget)
    least = min(row["objective"] for row in result.history if row["violation"] == 0)
    assert result.maxcv <= 1e-6 or result.fun < 0.999 * least


def test_more_runs_are_not_advised_long_after_the_last_gain():
    def valley(x):
        return 1e4 + 10 * abs(x[0] - x[1] ** 2) + (1 - x[1]) ** 2

    early, late = (minimize(valley, [-1, 1.5], max_evals=budget) for budget in (5, 40))
    assert (early.reason, late.reason) == ("budget", "budget")
    assert "Raise max_evals" in early.advice[0]
    assert "set gap_tol" in late.advice[0]
