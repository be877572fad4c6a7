"""Limits hold throughout the tolerances, whatever else the study asks for."""

import numpy as np
import pytest
from built_parts import (
    coil,
    coil_study,
    throughout,
    tube,
    tube_study,
    widths_of_coil,
    widths_of_tube,
)

from penaltydfo import Study


def holds(design, **case):
    built = tube(throughout(design, widths_of_tube(design)) | case)
    return built["stress"].max() <= 2 + 1e-6 and built["thin"].max() <= 20 + 1e-5


def test_no_part_of_a_resonant_coil_fails():
    result = coil_study().solve(coil)
    built = coil(throughout(result.design, widths_of_coil(result.design)))
    assert result.success and 195 < built["vc"].max() <= 200.02
    assert result.tolerances[0]["inside"] and not result.warnings


def test_the_worst_objective_of_the_coil_is_that_of_a_detuned_part():
    result = coil_study(over_tolerances="worst", max_evals=15).solve(coil)
    assert (
        result.reason == "budget" and result.fun <= result.outputs["i"] == coil(result.design)["i"]
    )


def test_a_known_limit_holds_where_its_formula_kinks():
    variables = {"m": {"start": 30, "min": 0, "max": 40, "tolerance": 3}}
    asked = Study(
        variables, minimize="f", formulas={"away": "abs(m - 20)"}, limits={"away": {"min": 1}}
    )
    result = asked.solve(lambda design: {"f": (design["m"] - 21) ** 2})
    assert result.success and result.x[0] == pytest.approx(24, abs=1e-3)


def test_each_cases_margin_is_at_its_own_worst_part():
    result = tube_study(cases={"factor": [0.6, 0.9, 1.0]}).solve(tube)
    parts = throughout(result.design, widths_of_tube(result.design))
    for case in result.cases:
        row = next(each for each in case["nearest"] if each["name"] == "stress")
        worst = tube(parts | case["parameters"])["stress"].max()
        assert row["value"] == pytest.approx(worst, rel=2e-3)
        assert row["estimate"] or row["value"] == pytest.approx(worst, rel=1e-12)
    assert result.cases[0]["nearest"][0]["estimate"] and "~" in repr(result)


def test_the_start_shows_its_own_worst_case():
    def simulate(design):
        return {
            "f": design["x"],
            "g": {"low": 4 / design["x"], "high": design["x"] / 5}[design["way"]],
        }

    variables = {"x": {"start": 2, "min": 1, "max": 9}}
    asked = Study(variables, maximize="f", limits={"g": {"max": 1}}, cases={"way": ["low", "high"]})
    assert "* 2" in repr(asked.solve(simulate))


def test_at_the_end_of_a_budget_the_outputs_are_the_designs():
    result = tube_study(over_tolerances="worst", max_evals=8).solve(tube)
    assert result.reason == "budget" and result.outputs == tube(result.design)


def test_a_mean_over_the_cases():
    def simulate(design):
        return tube(design) | {"mass": design["d"] * design["t"] * design["factor"]}

    result = tube_study(cases={"factor": [0.5, 1.0]}, over_cases="mean").solve(simulate)
    assert result.success and holds(result.design)
    assert result.fun == pytest.approx(0.75 * tube(result.design)["mass"])


def test_the_worst_of_objectives_that_trade_places():
    def simulate(design):
        return {"f": 1 + (design["x"] - design["aim"]) ** 2 + design["y"], "g": 1 / design["y"]}

    variables = {
        "x": {"start": 0.3, "min": -5, "max": 5},
        "y": {"start": 2, "min": 0.1, "max": 5, "tolerance": 0.1},
    }
    asked = Study(
        variables, minimize="f", limits={"g": {"max": 1}}, cases={"aim": [0, 1, 2]}, gap_tol="1%"
    )
    result = asked.solve(simulate)
    assert result.success and 3.1 <= result.fun <= 3.1 + result.gap


def test_sizes_and_names():
    metals = {"metal": {"choices": ["weak", "strong"]}}

    def simulate(design):
        is_strong = design["metal"] == "strong"
        found = tube(design | {"load": 0.5 if is_strong else 1})
        return found | {"mass": found["mass"] * (1.1 if is_strong else 1)}

    result = tube_study(t={"step": 0.1}, more=metals).solve(simulate)
    assert (result.reason, result.design["metal"]) == ("best_nearby", "strong")
    assert result.design["t"] == pytest.approx(0.5) and holds(result.design, load=0.5)
    assert result.design["d"] == pytest.approx(np.sqrt(25 / 0.48) / 0.95, rel=0.01)


def test_an_equality_beside_tolerances():
    limits = {"stress": {"max": 2}, "thin": {"max": 20}, "level": {"equals": 3}}
    asked = tube_study(
        more={"y": {"start": 1, "min": 0, "max": 9}}, limits=limits, formulas={"level": "y**2"}
    )
    result = asked.solve(tube)
    assert result.success and holds(result.design)
    assert result.design["y"] == pytest.approx(np.sqrt(3), rel=1e-4)


def test_limits_that_only_the_tolerances_bring_into_conflict():
    variables = {"x": {"start": 3, "min": 1, "max": 9, "tolerance": 0.5}}
    asked = Study(variables, minimize="x", limits={"g": {"min": 4, "max": 4.5}}, gap_tol="1%")
    result = asked.solve(lambda design: {"g": design["x"]})
    assert (result.reason, result.conflict) == ("infeasible_stationary", ["g"])


def test_an_objective_without_end():
    variables = {"x": {"start": 3, "min": 1, "tolerance": "5%"}}
    asked = Study(variables, maximize="f", limits={"g": {"max": 2}}, gap_tol="1%")
    assert asked.solve(lambda d: {"f": d["x"] ** 2, "g": 1 / d["x"]}).reason == "unbounded"


def test_no_part_lies_where_the_runs_fail():
    result = tube_study().solve(lambda design: tube(design) if design["t"] > 0.7 else None)
    assert result.design["t"] - 0.02 > 0.7 and holds(result.design)
    assert result.fun < 1.06 * 0.72 * np.sqrt(50 / 0.7) / 0.95


def test_a_design_with_nothing_to_vary_is_checked():
    variables = {"d": {"value": 10, "tolerance": "5%"}, "t": {"value": 0.6, "tolerance": 0.02}}
    for most, reason in ((2, "kkt"), (1.8, "infeasible_stationary")):
        result = Study(variables, minimize="mass", limits={"stress": {"max": most}}).solve(tube)
        assert result.reason == reason
        assert result.constraints[0]["value"] == pytest.approx(100 / 9.5**2 / 0.58)


def test_several_starts_and_workers():
    result = tube_study(starts=2).solve(tube, workers=map, batch_size=4)
    assert result.success and holds(result.design) and result.rounds < 0.7 * result.nfev


def test_every_design_of_a_trade_off_holds():
    asked = tube_study(minimize=["mass", "thin"], gap_tol="5%")
    result = asked.solve(tube)
    assert result.success and len(result.front) > 2
    assert all(holds(row["design"]) for row in result.front)
