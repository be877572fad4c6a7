"""study.toml on the command line."""

import csv
import io
import json

import pytest
from conftest import COMMAND, posix
from helpers import wait_until

STUDY = """\
maximize = "power"

[variables]
thick = {start = 1, min = 0.3, max = 3, unit = "µm"}
speed = {min = 0.5, max = 5}

[limits]
mass = {max = 2.5, unit = "kg"}
"""
PROGRAM = """\
#!/bin/sh
test "$PWD" = "$(pwd -P)" || exit 9
echo Solver 1.2
awk -v s="$1" '{ printf "power = %.12E W\\r\\nmass: %.12E\\r\\n", $1 * s, $1 + s }' deck
"""
SIMULATION = '[simulation]\ncommand = ["./sim.sh", "{{speed}}"]\ntemplate = "deck"\n'
FUNCTION = '[simulation]\nfunction = "sink.py:simulate"\n'
CODE = "def simulate(d): return {'power': d['thick'] * d['speed'], 'mass': d['thick'] + d['speed']}"


@posix
def test_a_program_from_another_folder(write, solve_file, cli, tmp_path):
    write(PROGRAM, "job/sim.sh").chmod(0o755)
    write("{{thick}}\n", "job/deck")
    report = solve_file(write(STUDY + SIMULATION, "job/study.toml").relative_to(tmp_path))
    assert (report["success"], report["fun"]) == (True, pytest.approx(1.25**2))
    assert [str(path) for path in tmp_path.glob("job/study-runs/*")] == [report["folder"]]
    again = solve_file(write(STUDY.replace("2.5", "2.25") + SIMULATION, "job/study.toml"))
    assert (again["fun"], again["replayed"]) == (pytest.approx(1.125**2), report["nfev"])
    write("{{thick}} \n", "job/deck")
    assert "the template deck has changed" in cli("solve", "job/study.toml").stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(write, solve_file, encoding):
    write(CODE, "sink.py")
    text = (STUDY + FUNCTION).replace("\n", "\r\n")
    report = solve_file(
        write(text, "study.toml", encoding), "--workers", 1 + (encoding == "utf-16")
    )
    assert (report["fun"], report["units"]["thick"]) == (pytest.approx(1.25**2), "µm")


def test_init_solve_inspect(cli, tmp_path):
    assert cli("init", "can.toml").returncode == 0
    assert cli("solve", "can.toml").returncode == 0
    assert cli("inspect", "can.toml").stdout.startswith("Solved")
    assert "within gap_tol, 0.5%" in " ".join(cli("inspect", "can.toml").stdout.split())
    assert "cm3 438.3 >= 330" in " ".join(cli("inspect", "can.jsonl").stdout.split())
    assert cli("solve", "can.toml", "--output", "can.jsonl").returncode == 2


def test_by_hand_runs_no_code(write, cli, tmp_path):
    write("open('ran', 'w')\n" + CODE, "sink.py")
    study = write("max_evals = 7\n" + STUDY + FUNCTION, "study.toml")
    while rows := list(
        csv.DictReader(io.StringIO((asked := cli("ask", study, "--count", 4)).stdout))
    ):
        lines = [(*row.values(), float(row["thick"]), float(row["speed"])) for row in rows]
        text = "thick;speed;power;mass\n" + "".join(
            f"{a};{b};{t * s};{t + s}\n" for a, b, t, s in lines
        )
        assert (
            f"; {len(rows)} new"
            in cli("tell", study, write(text.replace(".", ","), "runs.csv")).stderr
        )
    assert (asked.returncode, asked.stdout) == (0, "thick,speed\n")
    assert "budget" in asked.stderr
    assert json.loads(cli("inspect", study, "--json").stdout)["nfev"] == 7
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY, "penaltydfo ask"),
        (STUDY.replace("maximize", "maximise"), "Did you mean 'maximize'"),
        (STUDY.replace("2.5", "2,5"), "line 8.*decimal point"),
        (STUDY + "tol = 1e-3\n", "before the first"),
        (STUDY + FUNCTION.replace(":simulate", ":simulat"), "Did you mean 'simulate'"),
        (STUDY + SIMULATION.replace("template", "templat"), "Did you mean 'template'"),
        (STUDY + '[simulation]\ncommand = "echo 1"', "must be a list"),
        (STUDY + '[simulation]\ncommand = ["echo", "{{sped}}"]', "Did you mean 'speed'"),
    ],
    ids=lambda value: value[-20:],
)
def test_mistakes_cost_nothing(write, cli, tmp_path, text, cause):
    write(CODE, "sink.py")
    done = cli("solve", write(text, "study.toml"))
    assert done.returncode == 2
    assert all(part in done.stderr for part in cause.split(".*"))
    assert not (tmp_path / "study.jsonl").exists()


def test_a_running_job_shows_at_once_and_can_be_inspected(write, cli, start, tmp_path):
    waiting = "\n    while d['thick'] != 1: __import__('time').sleep(1)\n    return"
    write(CODE.replace(" return", waiting), "sink.py")
    job = start(*COMMAND, "solve", write(STUDY + FUNCTION, "study.toml"))
    assert job.stderr.readline() == "Running the first evaluation: study.toml\n"
    wait_until(lambda: '"outputs"' in (tmp_path / "study.jsonl").read_text())
    for name in ("study.toml", "study.jsonl"):
        shown = cli("inspect", name).stdout
        assert "still running" in shown
        assert "VIOLATED" in shown
