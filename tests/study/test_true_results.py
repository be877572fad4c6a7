"""What a study returns is its best run, is up to date, and is the same however one looks at it."""

import json
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import Counted, printed

from penaltydfo import Study
from penaltydfo.solver.stopping import Stopping


def box(low, high, **starts):
    return {name: {"start": start, "min": low, "max": high} for name, start in starts.items()}


def bowl(design):
    return {"f": 1 + (design["x"] - 2) ** 2 + (design["z"] - 3) ** 2}


JOB = f"""
    minimize = "peak"
    variables.t = {{start = 2, min = 1, max = 9}}
    formulas.peak = "max(s)"
    [simulation]
    command = [{json.dumps(sys.executable)}, "-S", "deck.py"]
    template = "deck.py"
    tables.s = {{after = "stresses", column = 2}}
"""
DECK = 'print(f"stresses\\n1 {1 + ({{t}} - 3) ** 2} 7\\n2 0.5 8")'


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (JOB.replace("column = 2", "column = 3"), "the table s has changed"),
        (
            JOB.replace("max(s)", "max(u)") + 'tables.u = {after = "stresses", column = 3}',
            "output u",
        ),
    ],
    ids=["column", "table"],
)
def test_an_edited_study_says_that_its_numbers_are_old(edit, cause, cli, write, tmp_path):
    write(DECK, "deck.py"), write(JOB, "job.toml")
    assert cli("solve", "job.toml", "--gap-tol", "1%").returncode == 0
    recorded = (tmp_path / "job.jsonl").read_bytes()
    write(edit, "job.toml")
    report = json.loads(cli("inspect", "job.toml", "--json").stdout)
    assert (report["success"], "out of date" in report["message"]) == (False, True)
    assert cause in report["message"]
    assert (tmp_path / "job.jsonl").read_bytes() == recorded
    asked = cli("ask", "job.toml")
    assert cause in " ".join(asked.stderr.split()) or asked.stdout.split() == ["t", "2.0"]


def test_a_removed_rule_is_accepted_for_good(cli, write, solve_file):
    write(DECK, "deck.py"), write(JOB + 'fail_if = "ERROR"', "job.toml")
    assert cli("check", "job.toml").returncode == 0
    write(JOB, "job.toml")
    assert solve_file("job.toml", "--max-evals", 3)["reason"] == "budget"
    assert solve_file("job.toml", "--max-evals", 4)["replayed"] == 3


def test_a_verdict_that_repeated_a_run_is_found_again(tmp_path):
    def study():
        return Study(box(0, 5, x=1, z=1), minimize="f", journal=tmp_path / "j")

    solved = study().solve(lambda design: {"f": printed(bowl(design)["f"], 3)})
    assert (study().result.reason, study().result.fun) == (solved.reason, solved.fun)


def test_looking_changes_nothing(tmp_path):
    def asked(name, looks):
        def study():
            return Study(box(0, 5, x=1, z=1), minimize="f", journal=tmp_path / name)

        batches = []
        for _ in range(4):
            reopened = study()
            for _ in range(2):
                assert not looks or reopened.result is None or reopened.result.nfev
                batches.append(reopened.ask(4 if batches else 1))
                for design in batches[-1]:
                    reopened.tell(design, bowl(design))
        return batches, (tmp_path / name).read_text()

    assert asked("a", looks=True) == asked("b", looks=False)


def test_the_feasibility_tolerance_holds_while_waiting():
    study = Study(box(0, 5, x=1, z=1), minimize="f", limits={"s": {"max": 1}}, feasibility_tol=0.5)
    study.tell({"x": 1, "z": 1}, {"f": 5, "s": 0})
    study.tell({"x": 2, "z": 1}, {"f": 3, "s": 1.3})
    assert (study.result.fun, study.result.feasibility_tol) == (3, 0.5)


@pytest.mark.parametrize("entries", [(0, 2), (0, 1)])
def test_a_told_array_with_an_entry_missing(entries):
    study = Study(box(0, 5, x=1), minimize="peak", formulas={"peak": "max(s)"})
    study.tell({"x": 1}, {"s": [1, 2, 3]})
    with pytest.raises(ValueError, match=r"no column '?s\[[12]\]"):
        study.tell_table(pd.DataFrame({"x": [2], **{f"s[{i}]": [1] for i in entries}}))


def test_runs_that_were_just_paid_for_are_not_from_the_journal():
    def remeshed(design):
        return {"s": np.full(3 + (design["x"] > 1.05), bowl(design)["f"])}

    study = Study(box(0, 5, x=1, z=1), minimize="peak", formulas={"peak": "max(s)"})
    result = study.solve(counted := Counted(remeshed))
    assert (result.replayed, result.nfev) == (0, len(counted.points))


def test_a_changed_constant_begins_at_the_best_design(tmp_path):
    def solve(mesh, **keywords):
        study = Study(box(0, 5, x=1, z=1) | {"mesh": mesh}, minimize="f", journal=tmp_path / "j")
        return study.solve(lambda d: {"f": bowl(d)["f"] + d["x"] / d["mesh"]}, **keywords)

    coarse, fine = solve(20), solve(8, max_evals=4)
    assert fine.history[0]["x"] == pytest.approx([*coarse.x[:2], 8], abs=1e-3)
    assert solve(8).replayed == 4


@pytest.mark.parametrize("budget", range(20, 60, 6))
def test_a_budget_ends_at_the_best_feasible_run(budget):
    def stress(x, y):
        return {"f": x + y, "s": printed(max(90 / x + 25 / y, 30 / x + 110 / y), 6)}

    study = Study(box(0.5, 10, x=5, y=4), minimize="f", limits={"s": {"max": 50}}, max_evals=budget)
    result = study.solve(lambda design: stress(**design))
    feasible = [row["objective"] for row in result.history if row["violation"] <= 1e-6]
    assert result.maxcv <= 1e-6 and (result.success or result.fun == min(feasible))


@pytest.mark.parametrize("keywords", [{}, {"tol": 1e-6}, {"gap_tol": "1%"}])
def test_the_worst_point_of_an_edge_is_no_optimum(keywords):
    study = Study(box(0, np.inf, a=0.5, b=0.5), maximize="f", limits={"s": {"max": 2}}, **keywords)
    result = study.solve(
        lambda d: {"f": 3 * (d["a"] + d["b"]) ** 0.5 - d["a"] * d["b"] / 5, "s": d["a"] + d["b"]}
    )
    assert (result.success, result.fun) == (True, pytest.approx(4.24264, abs=1e-3))


@pytest.mark.parametrize("limit", [{"max": 34.8}, {"min": 0, "max": 34.8}])
def test_an_entry_that_never_changes_changes_nothing(limit):
    def solve(first):
        return Study(box(1, 2, x=1.5, z=1.5), minimize="f", limits={"s": limit}).solve(
            lambda d: {
                "f": 1 + (d["x"] - 1.3) ** 2 + (d["z"] - 1.3) ** 2,
                "s": np.arange(first, 30) * d["x"],
            }
        )

    clamped, free = solve(0), solve(1)
    assert (clamped.reason, clamped.fun) == ("kkt", pytest.approx(1.01))
    assert clamped.nfev <= free.nfev + 3


def test_a_limit_that_is_zero_wherever_it_holds_gets_advice():
    study = Study(box(0, 4, x=2), minimize="x", limits={"s": {"max": 0}}, gap_tol="1%")
    result = study.solve(lambda design: {"s": max(1 - design["x"], 0)})
    assert (result.success, result.fun) == (True, pytest.approx(1, abs=0.01))
    assert "Return the margin" in result.advice[-1]


def test_memory_is_linear_in_a_limits_entries():
    def peak(entries):
        t = np.linspace(0, 1, entries)
        study = Study(box(0.5, 5, a=2, b=2), minimize="m", limits={"s": {"max": 10}}, gap_tol="1%")
        tracemalloc.start()
        result = study.solve(
            lambda d: {"m": d["a"] + d["b"], "s": 20 * (1 - t) / d["a"] + 9 * t / d["b"]}
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.success
        return most

    assert peak(3000) < 6 * peak(750)


def test_our_own_lack_of_memory_is_not_the_simulations(monkeypatch):
    def too_large(*arguments):
        raise MemoryError

    monkeypatch.setattr(Stopping, "see_through", too_large)
    with pytest.raises(MemoryError) as caught:
        Study(box(0, 5, x=1, z=1), minimize="f").solve(bowl)
    partial = caught.value.partial_result
    assert (partial.reason, "penaltydfo's own" in partial.message) == ("stopped", True)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"limits": {"wing": {"load": {"max": 1}}}}, 'goes in quotes: "wing.load"'),
        ({"variables": {"x": {"values": [1, 10**400]}}}, "must be finite numbers"),
        ({"variables": {"x": {"start": 10**400}}}, "too large for a number"),
        ({"formulas": {"a": f"x * [{'[1],' * 2000}]", "b": f"a * {[1] * 2000}"},
          "limits": {"b": {"max": 9}}, "variables": box(0, 5, x=1, z=1)}, "over 1,000,000 entries"),
    ],
)  # fmt: skip
def test_a_clear_refusal(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        Study(**{"variables": box(0, 5, x=1), "minimize": "f"} | keywords).solve(bowl)


def test_escape_codes_in_a_heading_are_spelt_out():
    study = Study(box(2.5, 5, x=4, z=4), minimize="f\x1b[2J")
    shown = repr(study.solve(lambda design: {"f\x1b[2J": bowl(design)["f"]}))
    assert "improves by about" in shown and "\x1b" not in shown
