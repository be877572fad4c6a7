"""No paid run is lost or paid again, and no old one is trusted unchecked."""

import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import HS71, SINK, Counted, hs71, path_of, sink, sink_study

from penaltydfo import ExternalProgram, Study, load_report, minimize
from penaltydfo.driver import by_hand

STUDY = f"""
minimize = "m"
workers = 3
variables.a = {{start = 1, min = 0.1234, max = 5, unit = "mm"}}
variables.b = {{start = 2, min = 0.1, max = 5}}
limits.s = {{min = 2}}
simulation.command = ['{sys.executable}', "-S", "sim.py", "{{{{a:.9e}}}}", "{{{{b}}}}"]
"""
SIMULATOR = """
import os, sys
a, b = map(float, sys.argv[1:])
print(".", end="", file=open(os.path.join(os.path.dirname(__file__), "calls"), "a"))
print(f"m = {a + 2 * b}\\ns = {a * b}")
"""


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def bowl(folder, pause="0", **keywords):
    code = f"import sys, time; x = float(sys.argv[1]); time.sleep({pause}); print((x - 3) ** 4 + x)"
    return ExternalProgram(
        [sys.executable, "-S", "-c", code, "{{x[0]}}"], folder=folder, **keywords
    )


def test_a_verdict_stands(write, cli, solve_file, tmp_path):
    def stands(*flags):
        first = solve_file("study.toml", *flags)
        calls = len((tmp_path / "calls").read_text())
        assert cli("ask", "study.toml").stdout == "a,b\n"
        for again in (json.loads(cli("inspect", "study.toml", "--json").stdout),
                      solve_file("study.toml", *flags, "--workers", 1)):  # fmt: skip
            assert (again["success"], again["x"], again["folder"]) == (
                True,
                first["x"],
                first["folder"],
            )
        assert len((tmp_path / "calls").read_text()) <= calls + 2
        assert list(map(str, tmp_path.glob("study-runs/*"))) == [first["folder"]]
        return first

    write(SIMULATOR, "sim.py"), write(STUDY, "study.toml")
    assert stands("--penalty", "linf")["settings"]["workers"] == 3
    write(SIMULATOR + "# edited", "sim.py")
    stands("--penalty", "linf", "--accept-changes")


def test_other_workers_replay_the_same_path(journal):
    with ThreadPoolExecutor(4) as pool:
        first = minimize(hs71, **HS71, journal=journal, workers=pool)
    again = minimize(counted := Counted(hs71), **HS71, journal=journal)
    assert (path_of(again), len(counted.points)) == (path_of(first), 2)


def test_a_change_that_no_digest_shows_is_noticed(journal):
    class Model:
        shift = 0.0

        def __call__(self, x):
            return np.sum((x - 1 - self.shift) ** 2)

    minimize(Model(), [4, 4], journal=journal)
    Model.shift = 0.5
    with pytest.raises(ValueError, match="other values"):
        minimize(Model(), [4, 4], journal=journal)
    with pytest.warns(UserWarning, match="without them"):
        assert minimize(Model(), [4, 4], journal=journal, accept_changes=True).x[
            0
        ] == pytest.approx(1.5)


def test_outputs_that_differ_each_time_are_no_change(journal):
    def timed(design):
        return sink(design) | {"seconds": np.random.default_rng().random()}

    sink_study(journal=journal).solve(timed)
    assert sink_study(journal=journal).solve(counted := Counted(timed)).success
    assert len(counted.points) == 2


@pytest.mark.parametrize(
    "change",
    [{"units": {"power": "kW"}}, {"limits": {"mass": {"max": 250, "unit": "g"}}},
     {"variables": SINK["variables"] | {"thick": {"min": 0.3, "max": 3, "unit": "mm"}}}],
)  # fmt: skip
def test_a_changed_unit_is_refused(journal, change):
    sink_study(journal=journal).solve(sink, max_evals=5)
    before, study = journal.read_bytes(), sink_study(journal=journal, **change)
    for call in (study.ask, lambda: study.solve(sink)):
        with pytest.raises(ValueError, match="never converted.*another journal"):
            call()
    assert journal.read_bytes() == before


def test_folders_follow_a_moved_journal_and_a_kill_leaves_none(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    code = (
        "import os, sys; from penaltydfo import *\n"
        f"program = ExternalProgram({bowl(None)._commands[0].words!r}, folder='runs')\n"
        "minimize(lambda x: (program(x), x[0] > 1.6 and os._exit(1))[0], [1], journal='j.jsonl')"
    )
    (old / "runs" / "0099").mkdir(parents=True)  # the user's own
    subprocess.run([sys.executable, "-c", code], cwd=old, check=False)
    assert len(list(old.glob("runs/*"))) > 2
    result = minimize(bowl(old / "runs"), [1], journal=old / "j.jsonl")
    assert sorted(map(str, old.glob("runs/*"))) == sorted(
        [result.folder, str(old / "runs" / "0099")]
    )
    shutil.copytree(old, new)
    again = minimize(bowl(new / "runs"), [1], journal=new / "j.jsonl")
    assert again.folder == result.folder.replace(str(old), str(new))
    shutil.rmtree(again.folder)
    remade = minimize(bowl(new / "runs"), [1], journal=new / "j.jsonl")
    assert (new / "runs" / remade.folder / "stdout.txt").exists()
    assert (old / "runs" / result.folder).exists()


def test_a_longer_timeout_tries_again(journal, tmp_path):
    def solve(timeout):
        program = bowl(tmp_path, "1.5 * (x == 1.1)", timeout=timeout)
        return minimize(lambda x: program(x), [1], journal=journal, max_evals=4)

    assert [solve(timeout).nfail for timeout in (1, 1, 30)] == [1, 1, 0]


def test_runs_told_in_memory_go_into_the_journal(journal):
    study = sink_study()
    for _ in range(3):
        study.tell(design := study.ask()[0], sink(design))
    assert study.solve(sink, journal=journal).replayed == 3
    assert load_report(journal).nfev == study.result.nfev


def test_a_tell_after_a_solve_keeps_its_runs():
    study = sink_study()
    first = study.solve(sink)
    assert study.solve(sink).replayed == 0
    study.tell(design := {"thick": 2e-3, "speed": 1, "pitch": 5e-3}, sink(design))
    assert (study.result.nfev, study.result.fun, study.ask()) == (first.nfev + 1, first.fun, [])
    assert study.solve(sink).replayed == first.nfev + 1


def test_an_old_row_does_not_answer_a_new_design():
    study = Study({"a": {"start": 42.76}, "b": {"start": 70.97}}, minimize="m")
    study.tell(old := {"a": 42.7, "b": 70.9}, None)
    assert study.ask() == [{"a": 42.76, "b": 70.97}]
    study.tell(old, {"m": 1.0})
    assert study.result.history[0]["x"].tolist() == [42.7, 70.9]
    assert '"asked"' not in study._memory.getvalue().decode()


def test_tell_is_served_during_a_long_ask(journal, monkeypatch):
    advance, design = by_hand._PausedRun.advance, {"thick": 2e-3, "speed": 1, "pitch": 5e-3}

    def slowly(self, width):
        monkeypatch.undo()
        other = threading.Thread(
            target=sink_study(journal=journal).tell, args=(design, sink(design))
        )
        other.start()
        other.join(5)
        assert not other.is_alive()
        return advance(self, width)

    monkeypatch.setattr(by_hand._PausedRun, "advance", slowly)
    assert (
        len(sink_study(journal=journal).ask()) == 3
    )  # around the told run, which is the start now
