"""Tolerances: the limits hold as the design is built."""

import itertools
import sys

import numpy as np
import pytest

from penaltydfo import ExternalProgram, Study, load_report


def tube(design):
    d, t = design["d"], design["t"]
    return {"mass": d * t, "stress": 100 * design.get("load", 1) / (d**2 * t), "thin": d / t}


def study(d="5%", t=0.02, more=(), **keywords):
    variables = {
        "d": {"start": 6, "min": 1, "max": 20, "tolerance": d},
        "t": {"start": 1, "min": 0.1, "max": 3, "tolerance": t},
    }
    usual = {"minimize": "mass", "limits": {"stress": {"max": 2}, "thin": {"max": 20}}}
    return Study(variables | dict(more), **({"gap_tol": "0.5%"} | usual | keywords))


def corners(design):
    for d, t in itertools.product((0.95, 1.05), (-0.02, 0.02)):
        yield design | {"d": design["d"] * d, "t": design["t"] + t}


LOWEST_WALL = (50 / (0.95 * 20 / 1.05) ** 2) ** (1 / 3)
LIGHTEST = 20 * LOWEST_WALL / 1.05 * (LOWEST_WALL + 0.02)


def test_the_limits_hold_at_every_corner_and_the_report_gives_the_worst(tmp_path):
    result = study().solve(tube)
    assert result.success and LIGHTEST <= result.fun <= LIGHTEST + result.gap
    assert result.fun == result.design["d"] * result.design["t"] == result.outputs["mass"]
    for row, limit in zip(result.tolerances, result.constraints, strict=True):
        worst = max(corners(result.design), key=lambda each: tube(each)[row["name"]])
        assert row["corner"] == pytest.approx(worst)
        assert row["value"] == pytest.approx(limit["value"]) == tube(worst)[row["name"]]
    assert [row["corner"] for row in result.constraints] == ["d low, t low", "d high, t low"]
    assert result.tolerances[0]["uses"]["d"] > 2 * result.tolerances[0]["uses"]["t"]
    assert "between the corners too" in result.message
    result.save(tmp_path / "r.json")
    assert repr(load_report(tmp_path / "r.json")) == repr(result)


def test_the_worst_objective_on_request():
    result = study(over_tolerances="worst").solve(tube)
    assert result.success
    assert result.fun == pytest.approx(max(tube(each)["mass"] for each in corners(result.design)))


@pytest.mark.parametrize("formula", ["d * t", "mass"])
def test_an_objective_that_is_limited_too_is_nominal_in_the_one_and_worst_in_the_other(formula):
    limits = {"stress": {"max": 2}, "thin": {"max": 20}, "weight": {"max": 50}}
    result = study(minimize="weight", formulas={"weight": formula}, limits=limits).solve(tube)
    assert result.success and result.fun == pytest.approx(LIGHTEST, rel=5e-3)
    assert result.constraints[2]["value"] > 1.08 * result.fun


def test_a_constant_may_scatter_and_cases_go_with_corners():
    load = {"load": {"value": 1, "tolerance": "10%"}}
    cases = {"factor": [0.5, 0.9, 1.0]}

    def simulate(design):
        return tube(design | {"load": design["load"] * design["factor"]})

    result = study(more=load, cases=cases).solve(simulate)
    assert result.success and result.design["load"] == 1
    worst = max(tube(each | {"load": 1.1})["stress"] for each in corners(result.design))
    assert 1.98 < worst <= 2 + 1e-6
    assert result.constraints[0]["case"] == "factor=1"


def test_twenty_tolerances_take_few_corners():
    weights = np.linspace(-1, 2, 20) + 0.01
    variables = {"x": {"start": [1.0] * 20, "min": 0.5, "max": 2, "tolerance": 0.05}}

    def simulate(design):
        return {"f": np.sum((design["x"] - 1.5) ** 2), "g": weights @ design["x"]}

    result = Study(variables, minimize="f", limits={"g": {"max": 10}}, gap_tol="1%").solve(simulate)
    assert result.success and result.nfev < 200
    assert 9.9 < weights @ result.x + 0.05 * np.abs(weights).sum() <= 10 + 1e-6


def test_bounds_and_steps_are_those_of_the_nominal_value():
    calls = []
    variables = {"t": {"start": 3, "min": 1, "max": 4, "step": 1, "tolerance": 0.25}}
    asked = Study(variables, maximize="f", limits={"g": {"max": 4.5}})
    result = asked.solve(lambda d: calls.append(d["t"]) or {"f": d["t"], "g": d["t"]})
    assert (result.reason, result.x[0], max(calls)) == ("best_nearby", 4, 4.25)


def test_no_run_breaks_a_known_limit_at_any_corner():
    calls = []
    limits = {"stress": {"max": 2}, "slender": {"max": 20}}
    asked = study(limits=limits, formulas={"slender": "d / t"})
    result = asked.solve(lambda design: calls.append(tube(design)) or calls[-1])
    assert result.success and result.fun == pytest.approx(LIGHTEST, rel=5e-3)
    assert max(each["thin"] for each in calls) <= 20 + 1e-9
    assert result.constraints[1]["corner"] == "d high, t low"


def test_each_piece_of_a_peak_has_its_own_corner():
    variables = {n: {"start": 3, "min": 0.5, "max": 9, "tolerance": "10%"} for n in "ab"}

    def simulate(design):
        a, b = design["a"], design["b"]
        return {"mass": a + b, "s": [2 / a + 0.05 * b, 3 / b + 0.05 * a]}

    asked = Study(variables, minimize="mass", formulas={"p": "max(s)"}, limits={"p": {"max": 1}})
    result = asked.solve(simulate)
    a, b = result.x
    built = ({"a": a * p, "b": b * q} for p, q in itertools.product((0.9, 1.1), repeat=2))
    assert result.success and max(max(simulate(e)["s"]) for e in built) == pytest.approx(
        1, abs=1e-5
    )


def test_a_worst_point_inside_a_tolerance_is_found_and_run():
    variables = {"x": {"start": 1, "min": 0, "max": 9}, "y": {"value": 0, "tolerance": 1}}

    def simulate(design):
        return {"f": design["x"], "g": design["x"] - (design["y"] - 0.1) ** 2}

    result = Study(variables, maximize="f", limits={"g": {"max": 5}}).solve(simulate)
    assert result.reason == "near_optimal" and 5 - result.gap <= result.x[0] <= 5
    (row,) = result.tolerances
    assert (row["inside"], row["estimate"]) == (["y"], False)
    assert row["corner"]["y"] == pytest.approx(0.1, abs=0.05)


def test_a_corner_that_a_format_cannot_write_moves_outwards(write):
    template = write("x = {{x:.1f}}\n", "deck.txt")
    echo = ExternalProgram([sys.executable, "-c", "print('g', input()[1:])"], template=template)
    variables = {"x": {"values": [1, 2, 3], "tolerance": "4%"}}
    result = Study(variables, maximize="x", limits={"g": {"max": 3.15}}).solve(echo)
    assert (result.x[0], result.constraints[0]["value"]) == (2, pytest.approx(2.1))


def test_changing_a_tolerance_keeps_the_runs(tmp_path):
    first = study(journal=tmp_path / "j").solve(tube)
    assert load_report(tmp_path / "j").fun == pytest.approx(first.fun, rel=1e-2)
    again = study("4%", journal=tmp_path / "j").solve(tube)
    assert again.success and again.replayed >= first.nfev - 2 and again.fun < first.fun


@pytest.mark.parametrize("budget", [1, 2, 5, 9])
def test_a_budget_says_that_nothing_is_shown_yet(budget):
    result = study(max_evals=budget).solve(tube)
    assert result.reason == "budget" and "not been shown to hold" in result.message


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"d": -1}, "not negative"),
        ({"d": "5"}, "a percentage"),
        ({"d": [1, 2]}, "2 entries"),
        ({"more": {"k": {"value": 1, "min": 0}}}, "makes it a constant"),
        ({"minimize": None, "fit": {"y": {}}, "data": {"y": [1, 2]}}, "a fit takes no tolerance"),
    ],
)
def test_a_wrong_tolerance_is_refused(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        study(**keywords)
