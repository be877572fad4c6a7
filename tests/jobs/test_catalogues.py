"""Whole numbers and catalogue sizes, checked against enumeration."""

import itertools
import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import penaltydfo
from penaltydfo import ExternalProgram, Study, minimize

WIDTHS = [20, 25, 30, 40, 50]
STACK = {
    "b": {"values": WIDTHS},
    "n": {"min": 1, "max": 9, "step": 1},
    "h": {"min": 20, "max": 100},
}
LIMITS = {"stress": {"max": 50}}
BEST = math.sqrt(4e5 * 20) + 600  # two of the narrowest; one would be too high


class Stack:
    def __init__(self, spoil=float):
        self.runs, self._spoil = [], spoil

    def __call__(self, design):
        self.runs.append(design)
        b, n, h = design["b"], design["n"], design["h"]
        return {
            "cost": self._spoil(b * h * n + 300 * n),
            "stress": self._spoil(2e7 / b / (h * n) ** 2),
        }


def stack(variables=STACK, limits=LIMITS, **keywords):
    return Study(variables, minimize="cost", limits=limits, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"starts": 3},
        {"gap_tol": "0.5%"},
        {"workers": ThreadPoolExecutor(4)},
        {"penalty": "linf"},
    ],
    ids=lambda each: "".join(each),
)
@pytest.mark.parametrize("spoil", [float, lambda value: float(f"{value:.5g}")], ids=["", "printed"])
def test_only_listed_values_are_run_and_the_best_is_found(keywords, spoil):
    result = stack().solve(model := Stack(spoil), **keywords)
    assert (result.reason, result.success, result.optima[0].reason) == (
        "best_nearby",
        True,
        "best_nearby",
    )
    assert result.fun == pytest.approx(BEST, rel=5e-3)
    for run in [*model.runs, result.design]:
        assert (run["b"] in WIDTHS, type(run["b"]), type(run["n"])) == (True, int, int)


def test_the_report_says_what_the_next_sizes_cost_or_break(tmp_path):
    result = stack().solve(Stack())
    rows = {(row["name"], row["value"]): row for row in result.neighbours}
    assert rows.keys() == {("b", 25), ("n", 1), ("n", 3)}
    assert rows["n", 1]["breaks"] == ["stress"]
    assert rows["n", 3]["fun"] - result.fun == pytest.approx(300, rel=0.2)
    assert rows["b", 25]["fun"] - result.fun == pytest.approx(334, rel=0.2)
    assert "breaks stress" in repr(result)
    assert "global" not in repr(result)
    result.save(tmp_path / "report.json")
    assert repr(penaltydfo.load_report(tmp_path / "report.json")) == repr(result)


@pytest.mark.parametrize("spoil", [float, lambda value: float(f"{value:.5g}")], ids=["", "printed"])
def test_a_neighbour_is_judged_with_the_others_adjusted(spoil):
    taller = STACK | {"h": {"min": 20, "max": 150}}
    assert stack(taller).solve(Stack(spoil)).design["n"] == 1
    # Alone, the switch only makes it worse, and no run at its old value shows otherwise.
    result = minimize(
        lambda x: (x[1] - 3 * x[0]) ** 2 - 2 * x[0],
        [0, 0],
        integrality=[1, 0],
        bounds=[(0, 1), (-9, 9)],
    )
    assert result.x == pytest.approx([1, 3], abs=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_neighbour_of_a_success_is_better(seed):
    draws = np.random.default_rng(seed)
    factor, centre, normal = (
        draws.normal(size=(4, 4)),
        draws.uniform(-3, 3, 4),
        draws.normal(size=4),
    )
    hessian = factor @ factor.T + 0.3 * np.eye(4)

    def fun(x):
        return {"objective": (x - centre) @ hessian @ (x - centre), "le": normal @ x + 1}

    result = minimize(fun, np.zeros(4), integrality=[1, 1, 0, 0], bounds=[(-6, 6)] * 4)
    assert result.reason == "best_nearby"
    for index, change in itertools.product((0, 1), (-1, 1)):
        x = np.clip(result.x + change * np.eye(4)[index], -6, 6)
        held = minimize(fun, x, bounds=[(x[0], x[0]), (x[1], x[1]), (-6, 6), (-6, 6)])
        assert not held.success or held.fun >= result.fun - 1e-5


def test_one_size_goes_down_while_another_goes_up():
    values, weights = np.array([9.0, 7, 6, 5, 4, 3]), np.array([6.0, 4, 4, 3, 3, 2])
    result = minimize(
        lambda x: {"objective": -values @ x, "le": weights @ x - 11}, [1, 0, 1, 0, 0, 0],
        integrality=True, bounds=[(0, 1)] * 6,
    )  # fmt: skip
    choices = np.array(list(itertools.product((0, 1), repeat=6)))
    assert (result.reason, result.fun) == (
        "best_nearby",
        -(choices @ values)[choices @ weights <= 11].max(),
    )


def test_steps_are_counted_from_min_in_decimals_and_a_start_moves_to_the_nearer():
    seen = []
    study = Study({"t": {"start": 0.47, "min": 0.1, "max": 1.05, "step": 0.1}}, maximize="f")
    result = study.solve(lambda d: seen.append(d["t"]) or {"f": -((d["t"] - 0.71) ** 2)})
    assert (seen[0], result.design, result.upper[0]) == (0.5, {"t": 0.7}, 1.0)
    assert set(seen) <= {k / 10 for k in range(1, 11)}


def test_limits_that_no_choice_meets_and_a_runaway():
    result = minimize(
        np.sum, [0, 1], le=lambda x: (x[0] - 2.5) ** 2 + x[1] ** 2 - 0.1, integrality=[1, 0]
    )
    assert (result.reason, result.maxcv) == ("infeasible_stationary", pytest.approx(0.15))
    assert minimize(lambda x: x[1] ** 2 - x[0], [0, 1], integrality=[1, 0]).reason == "unbounded"


def test_a_neighbour_that_fails_is_reported_as_such():
    result = minimize(
        lambda x: math.nan if x[0] > 6 else (x[0] - 9) ** 2 + (x[1] - x[0]) ** 2,
        [1, 0],
        integrality=[1, 0],
    )
    assert (result.reason, result.fun) == ("best_nearby", pytest.approx(9))
    assert "its run fails" in repr(result)


@pytest.mark.parametrize("height", [{"min": 20, "max": 150}, {"min": 20, "max": 150, "step": 5}])
def test_known_limits_hold_and_a_size_may_lie_right_on_one(height):
    variables = {"b": {"values": WIDTHS, "start": 20}, "h": height | {"start": 140}, "n": 1}
    study = stack(
        variables,
        {"stress": {"max": 143}, "slender": {"max": 0.3}},
        formulas={"slender": "0.1 * h / b"},
    )
    result = study.solve(model := Stack())
    assert max(run["h"] / run["b"] for run in model.runs) <= 3
    assert (result.reason, result.design["b"]) == ("best_nearby", 25)
    assert result.design["h"] == pytest.approx(75, abs=0.3)


def test_known_limits_that_no_size_meets_are_refused():
    with pytest.raises(ValueError, match="known limits conflict"):
        stack(limits={"b": {"min": 20}, "w": {"min": 62, "max": 78}}, formulas={"w": "2 * b"}).ask()


def test_a_peak_in_the_objective():
    t = np.linspace(0, 1, 9)
    study = Study(
        {"k": {"min": -3, "max": 3, "step": 1, "start": -2}, "c": {"start": 1}},
        minimize="f",
        formulas={"f": "max(abs(r))"},
    )
    result = study.solve(lambda d: {"r": d["c"] + d["k"] * t - t**2})
    assert (result.reason, result.fun) == ("best_nearby", pytest.approx(0.125))


@pytest.mark.parametrize("budget", range(1, 40, 4))
def test_any_budget_gives_the_best_design_so_far(budget):
    result = stack(max_evals=budget).solve(Stack())
    feasible = [row["objective"] for row in result.history if row["violation"] <= 1e-6]
    assert result.nfev <= budget
    assert result.fun <= min(feasible) * (1 + 1e-6)


def test_ask_and_tell_take_the_same_path_from_any_process(tmp_path):
    solved, model = stack().solve(Stack()), Stack()
    while designs := (study := stack(journal=tmp_path / "j")).ask():
        study.tell(designs[0], model(designs[0]))
    assert [list(run.values()) for run in model.runs] == [
        row["x"].tolist() for row in solved.history
    ]
    assert study.result.reason == "best_nearby"


def test_a_changed_catalogue_keeps_the_runs(tmp_path):
    first = stack(journal=tmp_path / "j").solve(Stack())
    assert stack(journal=tmp_path / "j").solve(Stack()).replayed == first.nfev
    widths = [22, 25, 30, 40, 50]
    result = stack(STACK | {"b": {"values": widths}}, journal=tmp_path / "j").solve(
        model := Stack()
    )
    assert (result.reason, result.design["b"]) == ("best_nearby", 22)
    assert result.replayed > 5
    assert all(run["b"] in widths for run in model.runs)
    assert penaltydfo.load_report(tmp_path / "j").design["b"] == 22


def test_a_told_run_between_sizes_is_never_the_answer():
    study, model = stack(), Stack()
    for design in ({"b": 20, "n": 1.5, "h": 95}, {"b": 21, "n": 2, "h": 70}):
        study.tell(design, model(design))
    assert study.solve(model).fun == pytest.approx(BEST)


def test_a_program_gets_a_whole_number_as_one():
    code = "import sys; print('objective =', (int(sys.argv[1]) - 2.2) ** 2)"
    program = ExternalProgram([sys.executable, "-S", "-c", code, "{{x[0]}}"])
    assert minimize(program, [4], integrality=[True]).x == [2]
    study = Study({"n": {"values": [1, 2, 4]}}, minimize="objective")
    assert study.solve(program).design == {"n": 2}
    with pytest.raises(ValueError, match="cannot write t = 0.25"):
        Study({"t": {"values": [0.25, 1]}}, minimize="f").solve(
            ExternalProgram([sys.executable, "{{t:.1f}}"])
        )


def test_a_model_file_and_the_ask_command(write, cli, solve_file):
    write(
        "x0 = [0, 0]\nintegrality = [True, False]\n"
        "def objective(x): return (x[0] - 2.6) ** 2 + (x[1] - x[0]) ** 2"
    )
    assert solve_file("model.py")["x"] == pytest.approx([3, 3], abs=1e-4)
    write('minimize = "f"\n[variables]\nn = {values = [2, 4, 8]}', "study.toml")
    assert cli("ask", "study.toml").stdout == "n\n4\n"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"values": ["steel", "oak"]}, "use choices"),
        ({"values": []}, "no values"),
        ({"values": [1, math.nan]}, "finite"),
        ({"values": 3}, "list"),
        ({"values": [[1, 2]]}, "finite"),
        ({"values": [1, 2], "step": 1}, "either"),
        ({"values": [1, 2], "min": 3}, "no values between"),
        ({"start": 1, "step": 1}, "needs a min"),
        ({"min": 0, "max": 1, "step": 0}, "positive"),
    ],
)
def test_bad_catalogues_are_refused(keys, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Study({"v": keys}, minimize="f")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"integrality": [1, 0, 1]}, "3 entries"), ({"integrality": 2}, "true or false"),
     ({"integrality": True, "bounds": [(0.2, 0.8)] * 2}, "no value")],
)  # fmt: skip
def test_bad_integrality_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(np.sum, [0.5, 0.5], **keywords)


def test_an_objective_that_only_the_sizes_decide():
    result = minimize(
        lambda x: {"objective": 100 * x[0], "le": [x[1] - x[0] / 3, 1 - x[1] ** 2]}, [9, 2],
        integrality=[1, 0], bounds=[(0, 20), (0, 9)],
    )  # fmt: skip
    assert (result.reason, result.fun) == ("best_nearby", 300)


def test_a_neighbour_that_could_not_be_adjusted_gets_a_warning():
    tried = set()

    def fragile(x):
        if x[0] == 1 and tried - {x[1]}:  # only its first design works
            return math.nan
        tried.update([x[1]] * int(x[0]))
        return x[0] + x[1] ** 2

    result = minimize(fragile, [0, 0], integrality=[1, 0], bounds=[(0, 1), (-1, 1)])
    assert result.x[0] == 0
    assert "With x[0] = 1, the search" in result.warnings[0]
