"""Formulas in studies: what they cost, what is known, and the kinks that they show."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Counted
from scipy import optimize
from scipy.optimize import NonlinearConstraint

import penaltydfo
from penaltydfo import Study

SECTION = {"b": {"start": 40, "min": 10, "max": 80}, "h": {"start": 80, "min": 20, "max": 150}}
FORMULAS = {"area": "b * h", "slender": "h / b", "stress": "6e6 / modulus"}
LIMITS = {"stress": {"max": 50}, "slender": {"max": 3}}
BEST = 3 * (120000 / 9) ** (2 / 3)
XY = {name: {"start": 3, "min": 0.5, "max": 10} for name in "xy"}


class Beam:
    def __init__(self, spoil=lambda value: value):
        self.runs, self._spoil = [], spoil

    def __call__(self, design):
        self.runs.append(design)
        return {"modulus": self._spoil(design["b"] * design["h"] ** 2)}

    @property
    def slenderest(self):
        return max(run["h"] / run["b"] for run in self.runs)


def section(formulas=FORMULAS, limits=LIMITS, variables=SECTION, **keywords):
    return Study(variables, minimize="area", formulas=formulas, limits=limits, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"starts": 4},
        {"gap_tol": "0.1%"},
        {"workers": ThreadPoolExecutor(4)},
        {"penalty": "linf"},
    ],
    ids=lambda each: "".join(each),
)
@pytest.mark.parametrize("spoil", [float, lambda value: float(f"{value:.5g}")], ids=["", "printed"])
def test_no_run_breaks_a_known_limit(keywords, spoil):
    result = section().solve(beam := Beam(spoil), **keywords)
    assert result.success
    assert result.fun == pytest.approx(BEST, rel=1e-3)
    assert beam.slenderest <= 3
    assert result.outputs["slender"] == pytest.approx(3, rel=3e-3)


def test_a_start_that_breaks_one_moves_to_the_nearest_design():
    variables = {name: {"start": 2, "scale": 1} for name in "xy"}
    study = Study(variables, minimize="f", formulas={"r": "x^2 + 4*y^2"}, limits={"r": {"max": 1}})
    (start,) = study.ask()
    angles = np.linspace(0, 2, 10**5)
    nearest = np.hypot(np.cos(angles) - 2, np.sin(angles) / 2 - 2).min()
    assert math.hypot(start["x"] - 2, start["y"] - 2) == pytest.approx(nearest, rel=1e-5)
    result = study.solve(lambda design: {"f": design["x"]})
    assert "broke the known limit on r" in result.warnings[0]
    assert result.fun == pytest.approx(-1)


def test_a_start_with_no_slope_or_no_value_still_finds_a_design():
    for formula in ("x^2 + y^2", "sqrt(x - y - 1)"):
        variables = {name: {"start": 0, "min": -5, "max": 5} for name in "xy"}
        study = Study(variables, minimize="f", formulas={"r": formula}, limits={"r": {"min": 1}})
        result = study.solve(lambda d: {"f": (d["x"] - 0.5) ** 2 + d["y"] ** 2})
        assert result.reason == "kkt"
        assert result.outputs["r"] == pytest.approx(1)


@pytest.mark.parametrize("area", [{"min": 7000}, {"equals": 7000}])
def test_known_limits_that_conflict_are_named_before_any_run(area):
    limits = {"slender": {"min": 4}, "b": {"min": 12}, "area": area}
    with pytest.raises(ValueError, match="conflict.*the limits on slender, area. Nothing was run"):
        section(limits=limits).solve(beam := Beam())
    assert beam.runs == []


def test_a_formula_added_or_rescaled_costs_no_run(tmp_path):
    first = section(journal=tmp_path / "j").solve(Beam())
    more = FORMULAS | {"ratio": "stress / 50", "hopeless": "log(-modulus)"}
    assert section(more, journal=tmp_path / "j").ask() == []
    again = section(more, journal=tmp_path / "j").solve(beam := Beam())
    assert len(beam.runs) <= 2  # the checks of any resumed run
    assert (again.fun, again.outputs["ratio"]) == (first.fun, pytest.approx(1))
    assert penaltydfo.load_report(tmp_path / "j").outputs["ratio"] == pytest.approx(1, rel=1e-3)


def test_earlier_runs_beyond_a_new_known_limit_are_never_run_again(tmp_path):
    section(limits={"stress": {"max": 50}}, journal=tmp_path / "j").solve(loose := Beam())
    result = section(journal=tmp_path / "j").solve(beam := Beam())
    assert loose.slenderest > 4
    assert beam.slenderest <= 3
    assert result.fun == pytest.approx(BEST)


def test_ask_and_tell_need_only_raw_outputs_and_no_constants(tmp_path):
    formulas = FORMULAS | {"stress": "moment / modulus"}
    study, beam = section(formulas, variables=SECTION | {"moment": 6e6}), Beam()
    (tmp_path / "runs.csv").write_text("b,h,modulus\n20,100,200000\n40,80,256000\n")
    study.tell_table(tmp_path / "runs.csv")
    while designs := study.ask():
        assert designs[0].pop("moment") == 6e6
        study.tell(designs[0], beam(designs[0]))
    assert study.result.fun == pytest.approx(BEST)
    assert beam.slenderest <= 3


def test_a_misspelt_name_loses_no_run(tmp_path):
    wrong, beam = FORMULAS | {"stress": "6e6 / modulos"}, Beam()
    for _ in range(2):
        with pytest.raises(ValueError, match="'stress' uses 'modulos'.*Did you mean 'modulus'"):
            section(wrong, journal=tmp_path / "j").solve(beam)
    assert section(journal=tmp_path / "j").solve(beam).success
    assert beam.runs.count(beam.runs[0]) == 1


def test_a_formula_that_is_not_finite_fails_the_point_and_keeps_the_run(tmp_path):
    def solve(formula):
        study = Study(XY, minimize="f", formulas={"f": formula}, journal=tmp_path / "j")
        return study.solve(lambda d: {"u": d["x"] - 1, "v": d["y"] - 2})

    result = solve("u - log(u) / 9 + v^2")
    assert result.success
    assert "the formula f = 'u - log(u) / 9 + v^2' is not finite" in result.first_failure["cause"]
    assert "failed" not in (tmp_path / "j").read_text()
    assert solve("u^2 + v^2").nfail == 0


def test_an_output_still_hides_a_variable_of_its_name():
    for limit in (4, 40):
        study = Study(XY, minimize="y", limits={"x": {"min": limit}})
        result = study.solve(lambda d: {"x": 10 * d["x"] + d["y"], "y": d["x"] ** 2 + d["y"] ** 2})
        assert result.outputs["x"] == pytest.approx(max(limit, 5.5))


def peaks(design, count=2):
    x, y = design["x"], design["y"]
    return {"m": x + y, "s": np.linspace(100 / x + 20 / y, -30 / x - 110 / y, count)}


@pytest.mark.parametrize(
    ("formula", "limit"),
    [("max(abs(s))", {"max": 50}), ("abs(s)", {"max": 50}), ("100 / max(abs(s))", {"min": 2})],
)
def test_a_peak_in_a_limit_keeps_the_certificate(formula, limit):
    result = Study(XY, minimize="m", formulas={"p": formula}, limits={"p": limit}).solve(peaks)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(5.28253, rel=1e-5))
    assert len(result.constraints) == np.size(result.outputs["p"])
    price = sum(row["multiplier"] * row["limit"] for row in result.constraints)
    assert price == pytest.approx(result.fun, rel=1e-3)  # the objective goes as 1 / the limit


def test_a_conflict_on_a_peak_is_eased_as_one_limit():
    study = Study(XY, minimize="m", formulas={"p": "max(abs(s))"}, limits={"p": {"max": 10}})
    assert study.solve(peaks).easing["p"] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("limits", [None, {"g": {"max": 9}}], ids=["alone", "beside a limit"])
@pytest.mark.parametrize(
    ("aim", "best"),
    [({"minimize": "max(abs(r))"}, 0.125), ({"maximize": "min(r) - max(r)"}, -0.25),
     ({"minimize": "sum(abs(r)) + 1"}, 1.375)],
)  # fmt: skip
def test_kinks_in_the_objective_keep_the_certificate(aim, best, limits):
    t, ((sense, formula),) = np.linspace(0, 1, 5), aim.items()
    study = Study({"c": {"start": [1, -1]}}, formulas={"f": formula}, limits=limits, **{sense: "f"})
    result = study.solve(lambda d: {"r": d["c"][0] + d["c"][1] * t - t**2, "g": d["c"][0]})
    assert result.reason == ("kkt" if limits else "critical")
    assert result.fun == pytest.approx(best + 0.0625 * ("sum" in formula), abs=1e-5)
    assert len(result.x) == 2


def meshed(entries):
    """A stress field whose peak is 100 / t, at an entry that moves with the mesh."""

    def simulate(design):
        t = design["t"]
        return {"mass": t, "s": np.roll(np.linspace(0, 100 / t, count := entries(t)), count // 3)}

    return simulate


PLATE = {
    "variables": {"t": {"start": 8, "min": 1, "max": 10}}, "minimize": "mass",
    "formulas": {"peak": "max(s)"}, "limits": {"peak": {"max": 50}},
}  # fmt: skip


def test_a_new_mesh_is_noticed_on_more_entries_than_there_are_pieces():
    result = Study(**PLATE).solve(meshed(lambda t: 3000 + int(100 * t)))
    assert (result.reason, result.fun) == ("kkt", pytest.approx(2))
    assert result.nfev < 20


def test_a_late_new_mesh_loses_no_progress_and_keeps_to_the_budget():
    simulate = Counted(meshed(lambda t: 30 + (t < 2.5)))
    result = Study(**PLATE).solve(simulate)
    late = [design["t"] for design in simulate.points]
    assert (result.reason, result.nfev) == ("kkt", len(late))
    assert max(late[np.argmax(np.less(late, 2.5)) :]) < 6


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_an_array_that_changes_its_length_is_taken_by_its_order_or_its_value(is_shuffled):
    runs = []

    def remeshed(design):
        runs.append(tuple(design.values()))
        outputs = peaks(design, 5 + int(7 * design["x"]))
        if is_shuffled:
            np.random.default_rng(len(runs)).shuffle(outputs["s"])
        return outputs

    study = Study(XY, minimize="m", formulas={"p": "max(abs(s))"}, limits={"p": {"max": 50}})
    result = study.solve(remeshed)
    assert (result.success, result.fun) == (True, pytest.approx(5.28253, rel=1e-3))
    assert len(runs) == result.nfev
    assert ("The entries behind p change from run to run" in result.message) == is_shuffled
    assert "max(..., at=places)" in " ".join(result.advice)
    assert "take the max in a formula" not in " ".join(result.advice)


def test_a_long_array_leaves_the_search_and_the_report_small():
    study = Study(XY, minimize="m", formulas={"p": "max(abs(s))"}, limits={"p": {"max": 50}})
    result = study.solve(lambda design: peaks(design, 100_000))
    assert (result.reason, result.output_names) == ("kkt", ["m", "p"])
    assert "100000 values" in repr(result)


def in_the_ball(x):
    return -np.arange(1, 5) @ x if x @ x <= 1 else math.nan


@pytest.mark.parametrize("keywords", [{}, {"workers": 2}, {"preset": "paper"}, {"starts": 2}])
@pytest.mark.parametrize("start", [0.1, 0.9])
def test_keep_feasible_on_a_nonlinear_constraint(start, keywords):
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    fun = lambda x: -np.arange(1, 5) @ x if x @ x <= 1 else math.nan  # noqa: E731
    result = penaltydfo.minimize(fun, [start] * 4, constraints=ball, **keywords)
    assert (result.nfail, result.fun) == (0, pytest.approx(-math.sqrt(30), rel=1e-5))
    assert "preset" in keywords or (result.success and result.nfev <= 60)


def test_keep_feasible_through_scipy():
    ball = NonlinearConstraint(lambda x: math.sqrt(x @ x), 0.1, 1, keep_feasible=True)
    result = optimize.minimize(
        in_the_ball, [0.1] * 4, method=penaltydfo.scipy_method, constraints=ball
    )
    assert (result.success, result.report.nfail) == (True, 0)
