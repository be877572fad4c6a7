"""Cases: a design that holds in all, for the runs of the few that govern."""

import csv
import io
import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from penaltydfo import Study, load_report
from penaltydfo.report.render import html

SIZES = {"b": {"start": 4, "min": 1, "max": 20}, "h": {"start": 5, "min": 1, "max": 20}}
LOADS = {"load": [1.0, 2.0, 3.0], "angle": [0.0, 0.3, 0.7, 1.1]}


def bar(design):
    b, h, load, angle = (design[name] for name in ("b", "h", "load", "angle"))
    down, across = load * np.cos(angle) / (b * h**2), load * np.sin(angle) / (h * b**2)
    return {"mass": b * h, "down": 100 * down, "across": 100 * across, "heat": load / b + b / 4}


def study(cases=LOADS, variables=SIZES, **keywords):
    usual = {"minimize": "mass", "limits": {"down": {"max": 2}, "across": {"max": 4}}}
    return Study(variables, cases=cases, **({"gap_tol": "0.5%"} | usual | keywords))


LIGHTEST = (300 / 2 * 300 * np.sin(1.1) / 4) ** (1 / 3)  # from b h² and h b²


def recorded(simulate, calls):
    return lambda design: calls.append(dict(design)) or simulate(design)


def by_name(result):
    return {row["name"]: row for row in result.constraints}


def test_a_success_has_been_run_in_every_case_and_names_those_that_govern():
    calls = []
    result = study().solve(recorded(bar, calls))
    assert result.success and result.nfev == len(calls) < 80
    assert LIGHTEST <= result.fun <= LIGHTEST + result.gap
    at_the_end = [each for each in calls if each["b"] == result.x[0] and each["h"] == result.x[1]]
    assert {(e["load"], e["angle"]) for e in at_the_end} == set(itertools.product(*LOADS.values()))
    assert by_name(result)["down"]["case"] == "load=3, angle=0"
    assert by_name(result)["across"]["case"] == "load=3, angle=1.1"
    assert list(result.design) == ["b", "h"] and len(result.cases) == 12
    for row in result.cases:
        assert row["outputs"] == bar(result.design | row["parameters"])
    assert "run in all 12 cases" in result.message


def test_without_gap_tol_it_is_certified():
    result = study(gap_tol=None).solve(bar)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(LIGHTEST, rel=1e-5))


def test_five_hundred_cases_are_run_about_twice():
    cases = {"load": np.linspace(1, 3, 20).tolist(), "angle": np.linspace(0, 1.1, 25).tolist()}
    result = study(cases).solve(bar)
    assert result.success and result.nfev < 1100
    assert result.fun == pytest.approx(LIGHTEST, rel=5e-3)


def test_a_case_that_comes_to_govern_only_near_the_end_is_taken_in():
    def simulate(design):
        x = design["x"]
        return {"f": -x, "g": x - 9 if design["kind"] == "plain" else max(x - 5, 0) ** 2 - 9}

    variables = {"x": {"start": 1, "min": 0, "max": 20}}
    cases = {"kind": ["plain", "late"]}
    result = study(cases, variables, minimize="f", limits={"g": {"max": 0}}).solve(simulate)
    assert result.success and result.x == pytest.approx([8], abs=0.05)
    assert result.constraints[0]["case"] == "kind=late"


@pytest.mark.parametrize(
    ("keywords", "best"),
    [
        ({"minimize": "f"}, 6.25),
        ({"minimize": "f", "over_cases": "mean"}, 14 / 3),
        ({"maximize": "g"}, -6.25),
    ],
)
def test_the_objective_is_the_worst_or_the_mean(keywords, best):
    def simulate(design):
        f = (design["x"] - design["at"]) ** 2
        return {"f": f, "g": -f}

    result = Study({"x": {"start": 9}}, cases={"at": [0, 1, 5]}, **keywords).solve(simulate)
    assert result.success and result.fun == pytest.approx(best, rel=1e-4)


def test_named_cases_have_defaults_and_limits_and_outputs_of_their_own():
    def simulate(design):
        outputs = bar(design)
        return (
            outputs
            if design["mode"] == "static"
            else {"mass": outputs["mass"], "pitch": design["b"]}
        )

    cases = {
        "gust": {"load": 3, "mode": "static"},
        "landing": {"load": 2, "angle": 1.0, "mode": "static"},
        "idle": {"load": 0, "mode": "modal"},
    }
    limits = {
        "down": {"max": 2, "cases": ["gust", "landing"]},
        "pitch": {"min": 5, "cases": "idle"},
    }
    result = study(cases, SIZES | {"angle": 0.0}, limits=limits).solve(simulate)
    assert result.success and result.x == pytest.approx([5, 30**0.5], rel=5e-3)
    assert [row["case"] for row in result.constraints] == ["gust", "idle"]
    assert result.cases[0]["parameters"] == {"load": 3, "mode": "static", "angle": 0}


def test_a_known_limit_holds_in_every_case_at_every_run():
    calls = []
    limits = {"down": {"max": 2}, "width": {"min": 1.5}}
    result = study(limits=limits, formulas={"width": "b / load"}).solve(recorded(bar, calls))
    assert result.success and result.x[0] == pytest.approx(4.5, rel=5e-3)
    assert min(each["b"] for each in calls) >= 4.5
    assert by_name(result)["width"]["case"].startswith("load=3")


def test_a_case_that_always_fails_is_named_and_never_taken_as_met():
    result = study().solve(lambda d: None if (d["load"], d["angle"]) == (2, 0.3) else bar(d))
    assert result.reason == "evaluation_failed" and result.nfev < 70
    assert "load=2, angle=0.3" in result.message


def test_the_search_keeps_to_where_every_case_works():
    def simulate(design):
        return None if design["load"] == 1 and design["b"] < 3.9 else bar(design)

    result = study().solve(simulate)
    assert result.x[0] >= 3.9 and not any(row["failure"] for row in result.cases)


def test_limits_that_no_design_meets_in_one_case_are_infeasible():
    result = study(limits={"heat": {"max": 1.5}}).solve(bar)
    assert result.reason == "infeasible_stationary"
    assert result.constraints[0]["value"] == pytest.approx(3**0.5, rel=1e-2)


@pytest.mark.parametrize("budget", [1, 5, 13, 17, 25, 33, 45])
def test_a_budget_says_what_was_not_checked(budget):
    result = study(max_evals=budget).solve(bar)
    run = [row for row in result.cases if row["outputs"]]
    assert (result.reason, result.nfev) == ("budget", budget)
    assert len(run) == 12 or f"only {len(run)} of 12 cases" in result.message
    assert "case" in repr(result)


@pytest.mark.parametrize("when", [3, 20, 40])
def test_an_interrupted_solve_resumes_on_the_same_path(tmp_path, when):
    calls, whole = [], study().solve(bar)

    def interrupted(design):
        if len(calls) == when:
            raise KeyboardInterrupt
        return recorded(bar, calls)(design)

    assert study(journal=tmp_path / "j").solve(interrupted).reason == "stopped"
    assert not load_report(tmp_path / "j").success
    resumed = study(journal=tmp_path / "j").solve(bar)
    assert (resumed.nfev, resumed.replayed, resumed.fun) == (whole.nfev, when, whole.fun)


def test_adding_a_case_keeps_the_runs(tmp_path):
    first, calls = study(journal=tmp_path / "j").solve(bar), []
    more = LOADS | {"load": [1.0, 1.5, 2.0, 3.0]}
    again = study(more, journal=tmp_path / "j").solve(recorded(bar, calls))
    assert again.success and len(again.cases) == 16
    assert len(calls) < first.nfev * 0.6


def test_a_constant_may_become_a_case(tmp_path):
    study(None, SIZES | {"load": 3, "angle": 0.3}, journal=tmp_path / "j").solve(bar)
    result = study(journal=tmp_path / "j").solve(bar)
    assert result.success and result.replayed


def test_the_cases_of_one_design_run_side_by_side():
    with ThreadPoolExecutor(4) as pool:
        result = study().solve(bar, workers=pool)
    assert result.success and result.rounds < result.nfev / 2


def test_ask_and_tell_take_the_same_path_as_solve():
    asked, calls = study(), []
    while designs := asked.ask():
        for design in designs:
            asked.tell(design, recorded(bar, calls)(design))
        assert asked.result.cases
    solved = study().solve(bar)
    assert (asked.result.fun, len(calls)) == (solved.fun, solved.nfev)


STUDY = """
    minimize = "mass"
    gap_tol = "1%"
    variables = {b = {start = 4, min = 1, max = 20}, h = {start = 5, min = 1, max = 20}}
    limits = {down = {max = 2}, across = {max = 4}}
    [cases]
    "=gust" = {load = 3, angle = 0}
    landing = {load = 3, angle = 1.1}
    idle = {load = 1, angle = 0.5}
"""


def test_a_table_may_give_a_case_by_its_name_alone(cli, write):
    write(STUDY, "bar.toml")
    rows = list(csv.DictReader(io.StringIO(cli("ask", "bar.toml").stdout)))
    assert rows == [{"b": "4.0", "h": "5.0", "load": "3.0", "angle": "0.0", "case": "'=gust"}]
    write("b,h,case,mass,down,across\n4,5,'=gust,20,3,0\n", "runs.csv")
    assert cli("tell", "bar.toml", "runs.csv").returncode == 0
    assert [row[-1] for row in csv.reader(io.StringIO(cli("ask", "bar.toml").stdout))] == [
        "case", "landing", "idle",
    ]  # fmt: skip
    write("b,h,case,mass,down,across\n4,5,landin,20,3,0\n", "runs.csv")
    assert "Did you mean 'landing'" in cli("tell", "bar.toml", "runs.csv").stderr


def test_check_runs_the_start_in_every_case_and_names_one_that_fails(cli, write):
    model = "def bar(d):\n    return {'mass': 1, 'down': 1 / (d['load'] - 1), 'across': 1}\n"
    write(model)
    write(STUDY + '[simulation]\nfunction = "model.py:bar"\n', "bar.toml")
    failed = cli("check", "bar.toml")
    assert failed.returncode == 2 and "It fails in: idle" in failed.stdout
    write(model.replace("- 1", "+ 1"))
    assert (
        "The 3 runs are now in the journal" in cli("check", "bar.toml", "--accept-changes").stdout
    )
    assert "Nothing was run" in cli("check", "bar.toml").stdout


def test_the_report_the_history_and_the_journal_keep_the_cases(tmp_path):
    result = study(journal=tmp_path / "j").solve(bar)
    result.save(tmp_path / "r.json")
    assert repr(load_report(tmp_path / "r.json")) == repr(result)
    assert "The margin of each limit in each case" in html.page(result, "")
    assert json.loads((tmp_path / "j").read_text().splitlines()[0])["format_version"] == 4
    assert load_report(tmp_path / "j").fun == pytest.approx(result.fun, rel=1e-2)
    result.to_csv(tmp_path / "runs.csv")
    (told := study()).tell_table(tmp_path / "runs.csv")
    assert told.result.nfev >= result.nfev


def test_a_fit_over_two_experiments_determines_what_one_cannot():
    t = np.linspace(0, 2, 9)

    def decay(design):
        return {"y": np.exp(-design["rate"] * np.exp(design["energy"] * design["heat"]) * t)}

    def measured(heat):
        wobble = 1e-3 * np.cos(7 * t + heat)
        return {
            "heat": heat,
            "data": {"y": decay({"rate": 0.8, "energy": 0.5, "heat": heat})["y"] + wobble},
        }

    variables = {"rate": {"start": 1, "min": 0.1, "max": 5}, "energy": {"start": 0.2}}
    cases = {"cold": measured(0.5), "warm": measured(1.5)}
    result = Study(variables, cases=cases, fit={"y": {"error": 1e-3}}).solve(decay)
    assert result.success and result.x == pytest.approx([0.8, 0.5], abs=5e-3)
    assert max(result.standard_errors.values()) < 5e-3
    assert [each["case"] for each in result.fit] == ["cold", "warm"]
    assert result.fun == pytest.approx(sum(row["outputs"]["chi2"] for row in result.cases))


def test_a_peak_on_a_new_mesh_and_stock_sizes_go_with_cases():
    def meshed(design):
        count = int(3 + design["h"])
        return bar(design) | {"along": bar(design)["down"] * np.linspace(0.5, 1, count)}

    variables = SIZES | {"b": {"values": [2, 3, 4, 5], "start": 5}}
    limits = {"peak": {"max": 2}, "across": {"max": 4}}
    result = study(LOADS, variables, limits=limits, formulas={"peak": "max(along)"}).solve(meshed)
    assert result.reason == "best_nearby"
    assert result.fun == pytest.approx(
        min(max((150 * b) ** 0.5, 66.84 / b) for b in (2, 3, 4)), rel=6e-3
    )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"cases": {"load": list(range(50)), "angle": list(range(50))}}, "2,500 cases.* 2,000"),
        ({"cases": {}}, "at least one entry"),
        ({"cases": {"load": []}}, "is empty"),
        ({"cases": {"load": 3}}, "must be a list or a table"),
        ({"cases": {"load": [1, 1.0]}}, "a value twice"),
        ({"cases": {"load": [1, "high"]}}, "a number in every case"),
        ({"cases": {"load": [1, float("nan")]}}, "must be finite"),
        ({"cases": {"b": [1, 2]}}, "can only be a plain constant"),
        ({"cases": {"one": {"load": 1}, "two": {"angle": 1}}}, "the case one lacks angle"),
        ({"cases": {"one": {"load": 1}, "load": [1, 2]}}, "cannot set it"),
        ({"limits": {"down": {"max": 1, "cases": ["lod=3"]}}}, "Did you mean 'load=3'"),
        ({"cases": None, "limits": {"down": {"max": 1, "cases": ["a"]}}}, "has no cases"),
        ({"limits": {"down": {"equals": 1}}}, "Give its limit a tolerance"),
        ({"over_cases": "median"}, "'worst' or 'mean'"),
        ({"over_cases": "mean", "over_tolerances": "worst"}, "Leave out over_tolerances"),
    ],
)
def test_a_wrong_statement_is_refused_with_its_cause(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        study(**keywords)
