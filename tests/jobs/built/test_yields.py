"""min_yield: the share of the parts that meets all the limits, checked on large samples."""

import numpy as np
import pytest
from built_parts import as_made, coil, coil_study, tube, tube_study, widths_of_coil, widths_of_tube
from scipy.special import ndtri

from penaltydfo import Study, load_report


def true_yield(design, uniform=(), factors=(1,)):
    parts = as_made(design, widths_of_tube(design), uniform)
    built = [tube(parts | {"factor": each}) for each in factors]
    return np.all([(e["stress"] <= 2) & (e["thin"] <= 20) for e in built], axis=0).mean()


def linear(min_yield, distribution="normal"):
    variables = {
        "x": {"start": 20, "min": 1, "max": 50, "tolerance": 3, "distribution": distribution}
    }
    asked = Study(variables, minimize="f", limits={"g": {"min": 10}}, min_yield=min_yield)
    return asked.solve(lambda design: {"f": design["x"], "g": design["x"]})


@pytest.mark.parametrize("share", [0.5, 0.9, 0.9999])
def test_a_normal_tolerance_is_three_deviations(share):
    result, least = linear(share), 10 + ndtri(share)
    assert result.success and least <= result.fun <= least + result.gap <= 1.011 * least
    assert share <= result.yield_interval[0] <= result.predicted_yield <= result.yield_interval[1]


def test_a_uniform_one_and_the_price_of_a_point():
    result = linear("90%", "uniform")
    assert result.success and 12.4 <= result.fun <= 12.4 + result.gap
    assert result.yield_price == pytest.approx(0.06, rel=0.1)
    assert result.spreads[0]["distribution"] == "uniform"


def test_two_limits_share_the_losses_in_every_case(tmp_path):
    asked = tube_study(min_yield="99%", t={"distribution": "uniform"}, cases={"factor": [0.8, 1]})
    result = asked.solve(tube)
    low, high = result.yield_interval
    assert result.success and low >= 0.99
    assert low - 4e-4 <= true_yield(result.design, ["t"], (0.8, 1)) <= high + 4e-4 < 0.994
    assert [(row["name"], row["share"] > 1e-3) for row in result.losses] in (
        [("stress", True), ("thin", True)], [("thin", True), ("stress", True)]
    )  # fmt: skip
    assert result.spreads[0]["if_halved"] < result.spreads[1]["if_halved"]
    assert asked.verify(tube, samples=300).passed
    result.save(tmp_path / "r.json")
    assert repr(load_report(tmp_path / "r.json")) == repr(result)
    assert "How the parts scatter" in result._repr_html_()


def test_a_known_limit_counts_in_the_yield_and_no_run_breaks_it():
    calls, limits = [], {"stress": {"max": 2}, "slender": {"max": 20}}
    asked = tube_study(min_yield="95%", limits=limits, formulas={"slender": "d / t"})
    result = asked.solve(lambda design: calls.append(tube(design)) or calls[-1])
    assert result.success and 0.949 <= true_yield(result.design) < 0.97
    assert max(each["thin"] for each in calls) <= 20


def test_values_from_a_series():
    variables = {
        name: {"start": 10e3, "values": "E12", "min": 1e3, "max": 1e5, "tolerance": "5%"}
        for name in "ab"
    }

    def divider(design):
        total = design["a"] + design["b"]
        return {"ratio": design["b"] / total, "total": total, "current": 5 / total}

    limits = {"ratio": {"min": 0.29, "max": 0.34}, "total": {"max": 50e3}}
    result = Study(variables, minimize="current", limits=limits, min_yield="99%").solve(divider)
    assert (result.reason, result.design) == ("best_nearby", {"a": 33e3, "b": 15e3})


def test_a_resonance_loses_no_more_than_it_may():
    result = coil_study(min_yield="95%", gap_tol="3%").solve(coil)
    built = coil(as_made(result.design, widths_of_coil(result.design)))
    assert result.success and np.mean(built["vc"] <= 200) >= 0.945


def test_a_yield_that_is_out_of_reach_says_what_can_be_had():
    variables = {"x": {"start": 3, "min": 1, "max": 9, "tolerance": 0.75}}
    asked = Study(variables, minimize="x", limits={"g": {"min": 4, "max": 4.5}}, min_yield="99%")
    result = asked.solve(lambda design: {"g": design["x"]})
    assert (result.reason, result.conflict) == ("infeasible_stationary", ["g"])
    assert result.predicted_yield == pytest.approx(0.683, abs=0.01)
    assert "tighten the tolerance of x" in result.advice[0]


def test_parts_whose_runs_fail_leave_no_success():
    result = tube_study(min_yield="99%").solve(lambda d: tube(d) if d["t"] > 0.7 else None)
    parts = as_made(result.design, widths_of_tube(result.design))
    assert not result.success or np.mean(parts["t"] > 0.7) >= 0.99


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"min_yield": 99}, "from .50%. to .99.99%."),
        ({"min_yield": "100%"}, "leave out min_yield"),
        ({"min_yield": 0.9, "t": {"distribution": "flat"}}, "'normal' or 'uniform'"),
        (
            {
                "min_yield": 0.9,
                "more": {"y": {"start": 1}},
                "formulas": {"z": "2 * y"},
                "limits": {"z": {"equals": 9}},
            },
            "a min and a max",
        ),
    ],
)
def test_a_wrong_yield_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        tube_study(**keywords)
