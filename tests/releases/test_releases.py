"""Studies, journals and printouts of each release, with the answers that it gave.

The journals were written by those releases, and are never made again.
"""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from bar import simulate
from helpers import Counted

from penaltydfo import Study, load_report
from penaltydfo.evaluation.program.reader import OutputReader

HERE = Path(__file__).parent
SAID_SOLVED = {
    "0.3.0/plain": 548.1040737270316,
    "0.3.0/sizes": 671.6187691114746,
    "0.4.0/corners": 559.0263336570725,
    "0.4.0/trade_off": 550.1334553534103,  # its least run; the curve began at 552.43
}
OWED = {
    "0.3.0/asked": [(16, 48), (11.19676077045408, 46.004272444327),
                    (16.211432480270638, 49.01865929366961)],
    "0.4.0/asked": [(10.000000000161803, 54.45008349718542)],
}  # fmt: skip
PRINTOUTS = tomllib.loads((HERE / "printouts.toml").read_text())["printout"]


@pytest.fixture(autouse=True)
def copies(tmp_path):
    shutil.copytree(HERE, tmp_path, dirs_exist_ok=True)


def study(folder, name):
    stated = tomllib.loads((folder / f"{name}.toml").read_text())
    stated.pop("simulation", None)
    return Study(**stated, journal=folder / f"{name}.jsonl")


@pytest.mark.parametrize("name", SAID_SOLVED)
def test_a_journal_that_says_solved_is_solved(name, tmp_path, no_search):
    no_search()
    opened = study(tmp_path, name)
    assert opened.ask() == []
    for result in (opened.result, load_report(tmp_path / f"{name}.jsonl")):
        assert (result.success, result.fun) == (True, SAID_SOLVED[name])
        assert "said to be solved" in result.message


def test_solving_it_pays_only_the_checks(tmp_path, no_search):
    no_search()
    result = study(tmp_path, "0.4.0/corners").solve(counted := Counted(simulate))
    assert (result.success, result.fun, len(counted.points)) == (
        True,
        SAID_SOLVED["0.4.0/corners"],
        2,
    )


@pytest.mark.parametrize("name", ["0.3.0/plain", "0.3.0/sizes", "0.4.0/trade_off"])
def test_also_from_the_command_line(name, cli, tmp_path):
    before = (tmp_path / f"{name}.jsonl").read_text()
    done = cli("solve", f"{name}.toml", "-o", "report.json")
    assert (done.returncode, load_report(tmp_path / "report.json").fun) == (0, SAID_SOLVED[name])
    assert "Solved, according to" in cli("inspect", f"{name}.toml").stdout
    assert cli("inspect", f"{name}.toml", "--html", "page.html").returncode == 0
    assert (tmp_path / f"{name}.jsonl").read_text() == before


def test_a_better_run_ends_what_was_said(tmp_path):
    design = {"b": 10, "h": 54.78}
    study(tmp_path, "0.3.0/plain").tell(design, simulate(design))
    assert not load_report(tmp_path / "0.3.0/plain.jsonl").success


def test_a_design_that_breaks_its_limits_is_never_taken_for_solved(cli):
    assert not json.loads(cli("inspect", "0.3.0/infeasible.toml", "--json").stdout)["success"]
    assert cli("solve", "0.3.0/infeasible.toml").returncode == 3


@pytest.mark.parametrize("name", OWED)
def test_designs_that_are_out_stay_owed(name, tmp_path):
    opened = study(tmp_path, name)
    assert [tuple(each.values()) for each in opened.ask()] == OWED[name]
    while designs := opened.ask():
        for design in designs:
            opened.tell(design, simulate(design))
    assert opened.result.success and opened.result.fun == pytest.approx(547.72, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "answer", "runs"),
    [
        (["0.1.0/model.py", "--journal", "0.1.0/model.jsonl"], -2, 16),
        (["0.2.0/plain.toml"], 547.7227, 29),
    ],
)
def test_the_runs_of_the_first_releases_serve(arguments, answer, runs, solve_file):
    report = solve_file(*arguments)
    assert report["success"] and report["fun"] == pytest.approx(answer, rel=1e-5)
    assert report["replayed"] >= runs


@pytest.mark.parametrize("case", PRINTOUTS, ids=lambda case: f"{case['release']} {case['kind']}")
def test_a_printout_gives_what_it_gave(case, tmp_path):
    (tmp_path / "out").write_text(case["text"])
    tables = {"s": case["table"]} if "table" in case else None
    patterns = {"s": case["pattern"]} if "pattern" in case else None
    printed = OutputReader("out", None, patterns, tables, ()).read(tmp_path, {}, True)
    assert np.array_equal(printed["s"], case["answer"])
    assert len(printed.warnings([], {})) == case.get("warnings", 0)
