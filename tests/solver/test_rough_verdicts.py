"""The right verdict where outputs are printed, kinked or random, and where there is no optimum."""

import numpy as np
import pytest
from helpers import Counted, path_of, printed
from planted_problems import Problem

from penaltydfo import Study, load_report, minimize


def planted(family, seed, **keywords):
    problem = Problem(family, seed)
    return problem, minimize(problem, problem.x0, bounds=problem.bounds, tol="auto", **keywords)


def excess(problem, result):
    return problem.truth(result.x)[0] * problem.out_unit[0]


def two_discs(x):
    left, right = printed([x @ x, (x[0] - 3) ** 2 + x[1] ** 2], 6) - 1
    return {"objective": x[1], "le": {"left": left, "right": right}}


@pytest.mark.parametrize("seed", range(10))
def test_a_printed_peak_is_a_success(seed):
    def peak(x):
        return printed(max(100 / x[0] + 20 / x[1], 30 / x[0] + 110 / x[1]), 6) - 50

    x0 = np.random.default_rng(seed).uniform(1, 6, 2)
    result = minimize(np.sum, x0, le=peak, bounds=[(0.5, 10)] * 2, tol="auto")
    assert result.success
    assert -1e-4 < result.fun - 5.28253 <= max(result.gap, 1e-4)


def test_a_printed_conflict_is_named_with_what_would_end_it(tmp_path):
    result = minimize(two_discs, [1, 1], tol="auto")
    assert (result.reason, result.conflict) == ("infeasible_stationary", ["left", "right"])
    assert list(result.easing.values()) == pytest.approx([3, 3], rel=0.15)  # a radius of 2
    assert "How far each would have to give" in str(result)
    assert "digits" not in str(result)
    result.save(tmp_path / "report.json")
    assert load_report(tmp_path / "report.json").easing == result.easing


def test_a_limit_that_cannot_end_the_conflict_alone_says_so(tmp_path):
    def three(x):
        return {"low": 2 - x[0], "high": x[0] - 1, "higher": x[0] - 1.2, "floor": 3 - x[0]}

    result = minimize(lambda x: x @ x, [0.0, 1.0], le=three, tol="auto")
    assert result.reason == "infeasible_stationary"
    assert np.isinf(list(result.easing.values())).any()
    assert "not enough alone" in str(result)
    result.save(tmp_path / "report.json")
    assert load_report(tmp_path / "report.json").easing == result.easing


def test_any_ending_says_first_that_its_design_is_infeasible():
    result = minimize(two_discs, [1, 1], tol="auto", max_evals=5)
    assert result.reason == "budget"
    assert result.message.startswith("This design breaks the limits")
    assert "breaks" in str(result).splitlines()[0]


def test_a_valley_off_the_axes_is_unbounded():
    result = minimize(lambda x: (x[0] - 2 * x[1]) ** 2 - x.sum(), [0, 0], tol="auto")
    assert result.reason == "unbounded"


@pytest.mark.parametrize("seed", [9, 13, 19])
def test_planted_rays_are_unbounded(seed):
    assert planted("unbounded", seed)[1].reason == "unbounded"


@pytest.mark.parametrize("case", [("thin_spoiled", 35), ("thin_spoiled", 39), ("decimals", 8)])
def test_a_success_has_a_gap_that_says_something(case):
    problem, result = planted(*case)
    assert not result.success or excess(problem, result) <= result.gap < 0.2 * problem.f_opt


@pytest.mark.parametrize("seed", [17, 57])
def test_a_kink_under_noise_breaks_no_gap(seed):
    problem, result = planted("kink_gauss", seed)
    assert not result.success or excess(problem, result) <= result.gap


@pytest.mark.parametrize("seed", [42, 55])
def test_rounding_is_not_taken_for_a_jump(seed):
    problem, result = planted("digits", seed)
    assert result.reason == "near_optimal"
    assert excess(problem, result) <= result.gap


@pytest.mark.parametrize("case", [("gauss_low", 6), ("regional", 22)])
def test_prices_under_noise_lie_within_their_errors(case):
    problem, result = planted(*case)
    true = problem.y[1:] * problem.out_unit[0] / problem.out_unit[1:]
    assert result.success
    for row, price in zip(result.constraints, true, strict=True):
        if price:
            assert row["active"]
            assert abs(row["multiplier"] - price) <= row["multiplier_error"]
            assert 1 / 3 < row["multiplier"] / price < 3
    assert "+/-" in str(result).split("What each limit costs")[1]


@pytest.mark.parametrize("family", ["gauss_low", "regional"])
def test_feasibility_tol_holds_against_noise(family):
    problem, result = planted(family, 1, feasibility_tol=1e-6)
    violations = problem.violations(problem.truth(result.x)) * problem.out_unit[1:]
    assert not result.success or violations.max() <= 1e-6


def test_a_budget_may_end_in_a_restart():
    assert planted("remesh", 5, max_evals=28)[1].reason == "budget"


def bench(seed):
    rng = np.random.default_rng(seed)
    return lambda x: 1 + (x - 1) @ (x - 1) + 0.02 * rng.normal()


@pytest.mark.parametrize("seed", range(3))
def test_random_noise_is_averaged_and_no_lucky_draw_is_returned(seed):
    result = minimize(bench(seed), [2.0, 2.0], tol="auto", max_evals=1000)
    assert result.success
    assert (result.x - 1) @ (result.x - 1) <= result.gap < 0.15
    assert sum((row["x"] == result.x).all() for row in result.history) >= 4
    assert result.fun > min(row["objective"] for row in result.history)


def test_repeated_runs_are_resumed_from_the_journal(tmp_path):
    keywords = {"tol": "auto", "max_evals": 400, "journal": tmp_path / "runs.jsonl"}
    first = minimize(bench(0), [2.0, 2.0], **keywords)
    again = minimize(counted := Counted(bench(1)), [2.0, 2.0], **keywords)
    assert again.success
    assert path_of(again) == path_of(first)
    assert len(counted.points) <= 3  # the check that the simulation is the same


def test_ask_and_tell_repeats_designs_too():
    study, noisy = (
        Study({"a": {"start": 2}, "b": {"start": 2}}, minimize="cost", max_evals=400),
        bench(0),
    )
    asked = []
    while designs := study.ask():
        for design in designs:
            asked.append((design["a"], design["b"]))
            study.tell(design, {"cost": noisy(np.array(asked[-1]))})
    assert study.result.success
    assert len(np.unique(np.round(asked, 6), axis=0)) < len(asked) / 2


def test_a_simulation_that_remembers_its_last_run_is_told_from_noise():
    state = {"y2": 1.0}

    def sellar_without_iterating(v):
        y1 = v[0] ** 2 + v[1] + v[2] - 0.2 * state["y2"]
        y2 = state["y2"] = np.sqrt(abs(y1)) + v[0] + v[1]
        return {"objective": v[2] ** 2 + v[1] + y1 + np.exp(-y2), "le": [3.16 - y1, y2 - 24]}

    bounds = [(-10, 10), (0, 10), (0, 10)]
    result = minimize(sellar_without_iterating, [5, 2, 1], bounds=bounds, tol="auto")
    assert "depends on its last run" in result.message


@pytest.mark.parametrize("nudges", range(20))
def test_a_flat_valley_is_a_success(nudges):
    k = np.arange(10)
    data = 50 * np.exp(0.4 * k) * (1 + 0.1 * np.cos(3 * k))

    def misfit(x):
        return np.sum((50 * np.exp((x[0] - x[1]) * k) - data) ** 2)

    result = minimize(misfit, [0.5 + 1e-13 * nudges, 0.5], bounds=[(0, 1)] * 2, tol="auto")
    assert result.success
    assert result.fun == pytest.approx(9850.68286, rel=1e-8)


def test_small_units_are_named_as_what_rules_out_the_tolerance():
    result = minimize(
        lambda x: 200 * (np.log(x[0] / 1e-4) + 1e-4 / x[0]), [4e-4], bounds=[(1e-10, None)]
    )
    assert result.fun == pytest.approx(200)
    assert "units rule out this tol" in result.message
    assert f"{result.attainable_tol:g}" in result.message


def test_a_narrow_feature_far_from_zero_is_found():
    t = np.linspace(655, 657, 41)

    def line(centre, height, width):
        return height / (1 + ((t - centre) / width) ** 2)

    def misfit(x):
        return np.sum((line(*x) - line(656.28, 2, 0.1)) ** 2)

    result = minimize(misfit, [656.15, 1.5, 0.08], tol="auto")
    assert result.success
    assert result.fun < 1e-8


def test_a_start_orders_of_magnitude_off_is_left_behind():
    t = np.array([1, 2, 5, 10])

    def misfit(x):
        return np.sum((x[1] * (1 - np.exp(-1e8 * x[0] * t)) - 1 + np.exp(-0.3 * t)) ** 2)

    result = minimize(misfit, [1e-3, 0.5], bounds=[(0, 0.1), (0, 2)], tol="auto")
    assert result.fun < 1e-8


def test_a_variable_without_effect_is_warned_of():
    result = minimize(lambda x: (x[0] - 1) ** 2, [3.0, 5.0])
    assert result.success
    assert ["x[1] had no effect" in each for each in result.warnings] == [True]


def test_the_search_slides_along_a_jump():
    def limit(x):
        return ((s := 2 * x[0] + x[1]) - 3) / 10 + (s > 2) - 0.3

    ends = [
        minimize(lambda x: (x - 2) @ (x - 2), x0, le=limit, bounds=[(-3, 3)] * 2, tol="auto").fun
        for x0 in np.random.default_rng(0).uniform(-2, 0.2, (8, 2))
    ]
    assert sum(end == pytest.approx(3.2, rel=1e-2) for end in ends) >= 6


@pytest.mark.parametrize("digits", [4, 6])
@pytest.mark.parametrize("has_formula", [True, False])
def test_an_output_worked_out_from_printed_ones_is_rounded_and_does_not_jump(digits, has_formula):
    def simulate(design):
        b, h = design["b"], design["h"]
        modulus = float(f"{b * h**2:.{digits}g}")
        return {"area": b * h, "slender": h / b, "modulus": modulus, "stress": 6e6 / modulus}

    variables = {
        "b": {"start": 52, "min": 10, "max": 80},
        "h": {"start": 60, "min": 20, "max": 150},
    }
    formulas = {"stress": "6e6 / modulus"} if has_formula else None
    limits = {"stress": {"max": 50}, "slender": {"max": 3}}
    result = Study(variables, minimize="area", limits=limits, formulas=formulas).solve(simulate)
    assert (result.success, result.fun) == (True, pytest.approx(1686.87, rel=1e-3))
    assert result.nfev < 70


@pytest.mark.parametrize(("family", "seed"), [("max", 503), ("abs", 812)])
def test_a_piece_that_passes_above_earlier_runs_widens_the_gap(family, seed):
    problem, result = planted(family, seed)
    assert not result.success or excess(problem, result) <= result.gap


@pytest.mark.parametrize(("family", "seed"), [("abs", 624), ("table", 618), ("table", 640)])
def test_a_hidden_kink_does_not_pass_for_a_parabola(family, seed):
    problem, result = planted(family, seed, gap_tol="1%")
    assert not result.success or excess(problem, result) <= 0.01 * problem.f_opt
