"""The curve between two objectives."""

import csv
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from penaltydfo import Study, load_report
from penaltydfo.jobs.fronts.curve import Curve, Knot, Probe
from penaltydfo.problem.simulation import Simulation
from penaltydfo.report.render import html

VARIABLES = {"x": {"start": 0.4, "min": 0, "max": 1}, "y": {"start": 0.9, "min": -1, "max": 1}}
SHAPES = {
    "convex": lambda x: (1 - x) ** 2,
    "concave": lambda x: 1 - x**2,
    "straight": lambda x: 1 - x,
    "corner": lambda x: np.maximum(1 - 3 * x, (1 - x) / 4),
    "wavy": lambda x: 1 - x + 0.1 * np.sin(2 * np.pi * x),
}


def simulation(shape):
    return lambda d: {"a": d["x"], "b": shape(d["x"]) + (d["y"] - 0.3 * d["x"]) ** 2}


def study(variables=VARIABLES, **keywords):
    return Study(variables, **({"minimize": ["a", "b"]} | keywords))


def points(result, names="ab"):
    return np.array([[row["outputs"][name] for name in names] for row in result.front])


def distance(result, front):
    """Of the true front from the lines that are drawn, and of those from it."""
    rows = points(result)
    pairs = zip(pairwise(rows), result.front, strict=False)
    line = np.vstack([rows, *(np.linspace(*ends, 300) for ends, row in pairs if not row["break"])])
    apart = np.abs((line - front[:, None]) / np.ptp(front, axis=0)).max(axis=2)
    return max(apart.min(axis=0).max(), apart.min(axis=1).max())


@pytest.mark.parametrize("shape", SHAPES)
def test_the_line_is_within_the_tolerance_of_the_front(shape):
    result, x = study().solve(simulation(SHAPES[shape])), np.linspace(0, 1, 2000)
    front = np.c_[x, SHAPES[shape](x)]
    if shape == "convex":  # its last tenth gains less than the tolerance
        front = front[x <= max(points(result)[-1, 0], 0.9)]
    assert result.success and result.nfev < 200
    assert distance(result, front) <= 0.012
    assert result.design == result.front[0]["design"] and result.fun == points(result)[0, 0]
    assert (np.diff(points(result), axis=0) * [1, -1] > 0).all()


def test_the_slopes_are_those_of_the_front():
    result = study().solve(simulation(SHAPES["concave"]))
    slopes = [row["slope"] for row in result.front[1:-1]]
    assert slopes == pytest.approx(-2 * points(result)[1:-1, 0], abs=0.08)


@pytest.mark.parametrize(("gap", "is_broken"), [(0.005, False), (0.0, True)])
def test_a_probe_shows_a_break_only_beyond_its_own_gap(gap, is_broken):
    values = [(0, 1), (0.03, 0.5), (0.035, 0.45), (1, 0)]
    knots = [Knot(np.array(each, float), np.array([gap, 0]), np.nan) for each in values]
    curve = Curve(knots, [(Probe(0, 0.475), knots[2])], 0.01)
    assert [span.is_broken for span in curve.spans] == [False, is_broken, False]


def test_a_break_is_marked_and_not_bridged():
    def dented(x):
        return 1 - x + 0.35 * np.exp(-(((x - 0.5) / 0.12) ** 2))

    result, x = study(starts=4).solve(simulation(dented)), np.linspace(0, 1, 4000)
    front = np.c_[x, dented(x)][dented(x) <= np.minimum.accumulate(dented(x))]
    assert sum(row["break"] for row in result.front) == 1 and "1 break" in result.message
    assert result.success and distance(result, front) <= 0.03


@pytest.mark.parametrize("b", [lambda d: 3 + 2 * d["x"], lambda d: 3 + (d["y"] - 0.2) ** 2])
def test_objectives_that_agree_give_one_design(b):
    result = study().solve(lambda d: {"a": 1 + d["x"], "b": b(d)})
    assert result.success and points(result) == pytest.approx(np.array([[1, 3]]), abs=0.01)
    assert "one design is best in both" in repr(result)


def test_a_maximised_objective_comes_second_and_limits_say_which_part_is_wanted():
    limits = {"cost": {"min": 0.2}, "gain": {"max": 0.9}}
    asked = study(minimize="cost", maximize="gain", limits=limits)
    result = asked.solve(lambda d: {"cost": d["x"], "gain": (d["x"] + 1e-3) ** 0.5 - d["y"] ** 2})
    rows = points(result, ["cost", "gain"])
    assert result.success and rows[[0, -1], 0] == pytest.approx([0.2, 0.81], abs=0.012)
    assert all(row["slope"] > 0 for row in result.front)


def test_two_maximised_objectives_begin_with_the_best_of_the_first():
    result = study(minimize=None, maximize=["a", "b"]).solve(
        lambda d: {"a": d["x"], "b": 1 - d["x"] ** 2}
    )
    assert result.success and points(result)[[0, -1], 0] == pytest.approx([1, 0], abs=0.1)


def test_stock_sizes_give_a_staircase():
    variables = {"x": {"values": [1, 2, 3, 5, 8]}}
    result = study(variables).solve(lambda d: {"a": d["x"], "b": 1 / d["x"]})
    assert result.success and points(result)[:, 0].tolist() == [1, 2, 3, 5, 8]
    assert [row["break"] for row in result.front] == [True] * 4 + [False]


def test_the_best_name_may_change_along_the_curve():
    variables = {"x": {"start": 2, "min": 1, "max": 4}, "kind": {"choices": ["flat", "steep"]}}
    result = study(variables).solve(
        lambda d: {"a": d["x"], "b": 2 / d["x"] if d["kind"] == "flat" else 4 / d["x"] ** 2}
    )
    assert result.success
    for (a, b), row in zip(points(result), result.front, strict=True):
        assert b == pytest.approx(min(2 / a, 4 / a**2), rel=0.02)
        assert abs(a - 2) < 0.1 or row["design"]["kind"] == ("flat" if a < 2 else "steep")


def test_each_row_holds_in_every_case_and_at_every_corner():
    variables = {
        "x": {"start": 2, "min": 1, "max": 4},
        "y": {"start": 2, "min": 0.1, "max": 9, "tolerance": "10%"},
    }
    asked = study(variables, cases={"load": [0.5, 1.0]}, limits={"g": {"max": 1}})
    result = asked.solve(
        lambda d: {"a": d["x"] + d["y"], "b": d["load"] / d["x"], "g": d["load"] / d["y"]}
    )
    assert result.success and len(result.front) > 3
    for row in result.front:
        assert 1 / 0.9 - 1e-6 <= row["design"]["y"] < 1.16
        assert row["outputs"]["b"] == pytest.approx(1 / row["design"]["x"])


def test_limits_that_cannot_be_met_give_no_front():
    result = study(limits={"b": {"max": -1}}).solve(simulation(SHAPES["convex"]))
    assert (result.reason, result.front) == ("infeasible_stationary", [])


@pytest.mark.parametrize("budget", [2, 15, 30])
def test_a_budget_gives_the_front_so_far(budget):
    result = study(max_evals=budget).solve(simulation(SHAPES["concave"]))
    assert (result.reason, result.nfev) == ("budget", budget)
    assert len(result.front) >= 1 + (budget > 20) and result.design == result.front[0]["design"]
    assert "budget" in repr(result)


def test_workers_and_ask_and_tell_give_the_curve_too():
    simulate, asked = simulation(SHAPES["concave"]), study()
    with ThreadPoolExecutor(3) as pool:
        assert study().solve(simulate, workers=pool).success
    while designs := asked.ask():
        for design in designs:
            asked.tell(design, simulate(design))
    x = np.linspace(0, 1, 2000)
    assert asked.result.success and distance(asked.result, np.c_[x, 1 - x**2]) <= 0.012


def test_picking_a_design_is_nearly_free(tmp_path):
    simulate = simulation(SHAPES["concave"])
    whole = study(journal=tmp_path / "j").solve(simulate)
    assert len(load_report(tmp_path / "j").front) >= len(whole.front)
    picked = study(minimize="a", limits={"b": {"max": 0.5}}, gap_tol="1%", journal=tmp_path / "j")
    result = picked.solve(simulate)
    assert result.success and result.fun == pytest.approx(0.5**0.5, rel=0.01)
    assert result.nfev - result.replayed <= 12


def test_the_report_the_page_and_the_table(tmp_path, cli):
    result = study(units={"a": "kg", "b": "mm"}).solve(simulation(SHAPES["concave"]))
    result.save(tmp_path / "r.json")
    assert repr(load_report(tmp_path / "r.json")) == repr(result) and "mm per kg" in repr(result)
    assert "The curve, and the variables along it" in html.page(result, "")
    assert cli("inspect", "r.json", "--front", "front.csv").returncode == 0
    rows = list(csv.DictReader((tmp_path / "front.csv").open()))
    assert list(rows[0]) == ["x", "y", "a", "b", "slope", "break"]
    assert [float(row["b"]) for row in rows] == points(result)[:, 1].tolist()


def test_what_is_no_trade_off_is_refused_before_any_run():
    with pytest.raises(ValueError, match="make c a limit"):
        study(maximize="c")
    with pytest.raises(ValueError, match="named twice"):
        study(minimize="a", maximize="a")
    with pytest.raises(ValueError, match="as a percentage"):
        study(gap_tol=0.01).solve(lambda design: pytest.fail("it was run"))


def test_after_a_change_of_the_simulation_every_row_is_run_again(tmp_path, monkeypatch):
    simulate = simulation(SHAPES["concave"])
    study(journal=tmp_path / "j").solve(simulate)

    monkeypatch.setattr(Simulation, "fingerprint", lambda self: "an edited file")

    def changed(design):
        return simulate(design) | {"b": simulate(design)["b"] + 0.02 * (0.01 < design["x"] < 0.1)}

    with pytest.warns(UserWarning, match="no longer gives"):
        result = study(journal=tmp_path / "j").solve(changed, accept_changes=True)
    assert all(row["outputs"] == changed(row["design"]) for row in result.front)
