"""Several local searches."""

import numpy as np
import pytest
from helpers import HS71, Counted, hs71, path_of

from penaltydfo import Study, load_report, minimize, minimize_composite

BOX = {"x0": [2.5, 1], "bounds": [(-3, 3)] * 2}


def wells(x):
    return (x[0] ** 2 - 4) ** 2 + x[0] + x[1] ** 2


def test_the_distinct_optima_best_first(tmp_path):
    single, result = minimize(wells, **BOX), minimize(wells, **BOX, starts=8)
    assert path_of(result)[: single.nfev] == path_of(single)
    assert [end.x[0] for end in result.optima] == pytest.approx([-2.0305, 1.968], abs=1e-3)
    assert (result.reason, result.fun) == ("kkt", result.optima[0].fun)
    assert sum(end["count"] for end in result.optima) == 8
    assert [(end.fun, end.reason) for end in single.optima] == [(single.fun, "kkt")]
    assert "8 searches" in str(result)
    assert "global" not in str(result) + result._repr_html_()
    result.save(tmp_path / "report.json")
    assert load_report(tmp_path / "report.json").optima[1].fun == result.optima[1].fun


def test_a_search_that_heads_for_a_known_optimum_pays_no_certificate():
    result = minimize(wells, **BOX, starts=8)
    assert sum(row["purpose"] == "certificate" for row in result.history) <= 2 * 8


def test_equal_inputs_resume_on_the_same_path(tmp_path):
    whole, journal = minimize(wells, **BOX, starts=5), tmp_path / "run.jsonl"
    counted = Counted(wells, fail_at=whole.nfev - 7)
    stopped = minimize(counted, **BOX, starts=5, journal=journal)
    assert (stopped.reason, stopped.fun) == ("stopped", pytest.approx(whole.fun))
    assert path_of(minimize(counted, **BOX, starts=5, journal=journal)) == path_of(whole)
    assert len(counted.points) <= whole.nfev + 2


@pytest.mark.parametrize("budget", range(30, 90, 7))
def test_the_budget_holds_and_spoils_no_verdict(budget):
    result = minimize(hs71, **HS71, starts=50, max_evals=budget)
    assert result.nfev <= budget
    assert (result.reason, result.fun) == ("kkt", pytest.approx(17.014017))


def test_an_infeasible_end_goes_on():
    keywords = BOX | {"le": lambda x: wells(x) + 1}
    assert minimize(np.sum, **keywords).reason == "infeasible_stationary"
    result = minimize(np.sum, **keywords, starts=6)
    assert [end.reason for end in result.optima] == ["kkt", "infeasible_stationary"]


def test_without_bounds_and_with_failing_starts():
    def fun(x):
        return np.nan if abs(x[1]) > 2 else wells(x)

    assert minimize(fun, [2.5, 1], starts=10).x[0] == pytest.approx(-2.0305, abs=1e-3)


def test_a_composite_problem_and_a_study():
    result = minimize_composite(lambda x: [wells(x), -5 - x[1]], **BOX, h="max", starts=6)
    assert (result.reason, result.x[0]) == ("critical", pytest.approx(-2.0305, abs=1e-3))
    study = Study({"v": {"start": [2.5, 1], "min": -3, "max": 3}}, maximize="gain", starts=6)
    result = study.solve(lambda design: {"gain": -wells(design["v"])})
    assert result.fun == result.optima[0].fun > 0 > result.optima[1].fun


def test_the_flag(write, solve_file):
    model = write("x0, bounds = [2.5], [(-3, 3)]\ndef objective(x): return (x @ x - 4) ** 2 + x[0]")
    assert len(solve_file(model, "--starts", 4)["optima"]) == 2
    with pytest.raises(ValueError, match="starts"):
        minimize(wells, **BOX, starts=0)


def test_starts_also_spread_in_variables_that_the_first_search_left_alone():
    def fun(x):
        return (x[0] - 9) ** 2 / 50 + x[1] ** 2 * (x[1] - 10) ** 2 / 100 - x[1] ** 2 / 100

    assert minimize(fun, [0, 0]).x == pytest.approx([9, 0], abs=1e-3)
    assert minimize(fun, [0, 0], starts=12).x[1] > 9


def test_a_first_search_that_ends_within_its_first_sample():
    assert minimize(wells, **BOX, starts=5, max_evals=2).reason == "budget"

    def fails_around_x0(x):
        return np.nan if 0 < np.abs(x - BOX["x0"]).max() < 1 else wells(x)

    assert minimize(fails_around_x0, **BOX, starts=5).success


def test_starts_that_fail_move_towards_a_point_that_worked():
    result = minimize(
        lambda x: wells(x) if np.hypot(*(x - [2.2, 0.4])) < 0.8 else np.nan, **BOX, starts=3
    )
    assert (result.success, result.settings["starts"], result.warnings) == (True, 3, [])


def test_fewer_searches_than_were_asked_for_are_reported():
    assert "Only 1 of 9 searches ran" in minimize(hs71, **HS71, starts=9, max_evals=35).warnings[0]


def test_a_search_that_strays_into_huge_values_never_replaces_a_solution():
    def exploding(x):
        pieces = np.exp(np.minimum((x[1:] ** 2).sum() + np.array([4, -4]) * x[1] + 4, 200))
        return {"objective": x[0], "le": pieces - x[0]}

    first = minimize(exploding, [60, 0.1, 0.1], bounds=[(None, None), (-9, 9), (-9, 9)])
    for more in range(16, 100, 12):
        result = minimize(
            exploding, [60, 0.1, 0.1], bounds=[(None, None), (-9, 9), (-9, 9)], starts=5,
            max_evals=first.nfev + more,
        )  # fmt: skip
        assert (result.maxcv <= 1e-6, result.fun) == (True, pytest.approx(np.exp(4), rel=1e-5))
