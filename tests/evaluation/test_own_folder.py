"""A run changes nothing outside its folder; and what its outputs are called."""

import json
import sys

import pytest
from conftest import posix

from penaltydfo import EvaluationFailed, ExternalProgram, Study
from penaltydfo.evaluation.program import printout, reader
from penaltydfo.problem.answer import Blame, Failure
from penaltydfo.support import offspring

PYTHON = json.dumps(sys.executable)
OLD = "#!/bin/sh\necho m = 1\n"
BUILD = """
    import os, sys
    from helper import VALUE
    open(sys.argv[-1], "w").write(f"#!/bin/sh\\necho m = {VALUE}\\n")
    os.chmod(sys.argv[-1], 0o755)
"""


def printing(text):
    return ExternalProgram([sys.executable, "-S", "-c", f"print({text!r})"])


def study_of(command):
    return f'minimize = "m"\nvariables.t = {{start = 1}}\nsimulation.command = {command}\n'


@posix
@pytest.mark.parametrize(
    "command",
    [
        f'[[{PYTHON}, "build.py", "-o", "sim"], ["./sim"]]',
        f'[[{PYTHON}, "build.py", "sim"], ["./sim"]]',
        f'[[{PYTHON}, "build.py", "sim"], ["sh", "sim"]]',
        f'[[{PYTHON}, "build.py", "./sim"], ["env", "./sim"]]',
    ],
)
def test_what_a_run_builds_wins_and_replaces_nothing(command, write, solve_file):
    write(BUILD, "build.py"), write("VALUE = 2", "helper.py")
    (old := write(OLD, "sim")).chmod(0o755)
    report = solve_file(write(study_of(command), "job.toml"), "--max-evals", 1)
    assert (report["fun"], old.read_text()) == (2, OLD)


@posix
def test_a_program_beside_the_study_serves_if_the_run_has_none(write, solve_file):
    write(OLD, "sim").chmod(0o755)
    study = write(study_of('[["true"], ["./sim"]]'), "job.toml")
    assert solve_file(study, "--max-evals", 1)["fun"] == 1


def test_windows_keeps_ctrl_c_from_the_program(monkeypatch):
    assert Failure.of_exit(0xC000013A).blame is Blame.SIGNAL
    monkeypatch.setattr(offspring.subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(offspring.sys, "platform", "win32")
    assert offspring.out_of_reach() == {"creationflags": 512}


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("Lift: 4.2\nLift (wing): 3.9\nLift (tail): 0.3", "Lift", 4.2),
        ("Lift (wing): 3.9\nLift: 4.2\nLift (tail): 0.3", "Lift (wing)", 3.9),
        ("Lift (wing): 3.9", "Lift", 3.9),
        ("error (step 1): 3\nerror (step 2): 1", "error", 1),
        ("ratio: top/bottom=2.75", "ratio", 2.75),
        ("peak: MAX(v(out))=1.95 FROM 0 TO 0.003", "peak", 1.95),
    ],
)
def test_an_exact_name_wins(text, name, value):
    assert printout.read(text, {})[name] == value


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("a = 1.50    2.5012345.67", "no blank between"),
        ("a = 1.50 2.50\n  3.50 2.5012345.67", "no blank between"),
    ],
)
def test_a_name_or_a_number_in_doubt(text, why):
    with pytest.raises(EvaluationFailed, match=why):
        printout.read(text, {})["a"]


def test_unused_outputs_stay_out_of_the_way(cli, write, tmp_path):
    said = "m = 1\nspare = 2\nDoing analysis at TEMP = 27\nTotal DRAM available = 9 MB"
    write(f"h = {{{{h}}}}\nprint({said!r})", "deck.py")
    study = study_of(f'[{PYTHON}, "deck.py"]').replace(
        "t = {start = 1}", "h = {min = 5, step = 5, start = 80}"
    )
    write(study + 'simulation.template = "deck.py"', "job.toml")
    brief, full = cli("check", "job.toml").stdout, cli("check", "job.toml", "--all").stdout
    assert ("spare" in brief, "Doing" in brief, "Doing" in full) == (True, False, True)
    assert "gets h without a decimal point" in brief
    assert "DRAM" not in (tmp_path / "job.jsonl").read_text()
    report = cli("solve", "job.toml", "--max-evals", 1).stdout
    assert ("spare" in report, "Doing" in report) == (True, False)


def test_housekeeping_is_kept_where_it_is_the_aim():
    study = Study({"t": {"start": 1}}, minimize="Total elapsed time", max_evals=1)
    assert study.solve(printing("Total elapsed time = 3")).fun == 3


def test_our_own_lack_of_memory_is_no_failed_run(monkeypatch):
    def too_large(data):
        raise MemoryError

    monkeypatch.setattr(reader, "decode", too_large)
    with pytest.raises(MemoryError, match="too little memory to read stdout.txt"):
        Study({"t": {"start": 1}}, minimize="m").solve(printing("m = 1"), on_error="skip")
