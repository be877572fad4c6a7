"""The command line, run as a user runs it."""

import json
import os
import signal
import subprocess
import sys

import pytest
from conftest import COMMAND
from helpers import CIRCLE_MODEL, wait_until

import penaltydfo

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")


def test_init_solve_inspect(cli, tmp_path):
    assert cli("init", "model.py").returncode == 0
    solved = cli("solve", "model.py", "--output", "report.json")
    assert solved.returncode == 0
    assert all(word in solved.stderr for word in ("radius", "volume = 0", "grip <= 0", "sigma"))
    assert "\x1b" not in solved.stdout + solved.stderr
    assert cli("inspect", "report.json").stdout == solved.stdout
    shown = cli("inspect", "report.json", "--json", "--html", "r.html", "--csv", "r.csv")
    assert shown.stdout == (tmp_path / "report.json").read_text()
    assert (tmp_path / "r.html").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert (tmp_path / "r.csv").read_text().startswith("evaluation,")


def test_init_does_not_overwrite(cli, write):
    model = write("mine")
    assert (cli("init", model).returncode, model.read_text()) == (2, "mine")


def test_version(cli):
    assert cli("--version").stdout == f"penaltydfo {penaltydfo.__version__}\n"


@pytest.mark.parametrize(
    ("model", "flags", "code", "reason"),
    [
        (CIRCLE_MODEL, ["--penalty", "linf", "--preset", "paper", "--tol", "1e-3"], 0, "kkt"),
        (CIRCLE_MODEL, ["--max-evals", "4"], 1, "budget"),
        (CIRCLE_MODEL, ["--noise", "1e-4"], 1, "stalled"),
        (CIRCLE_MODEL.replace("- 2", "+ 2"), [], 3, "infeasible_stationary"),
        ("x0, h = [3], 'linf'\ndef objective(x): return [x[0], x[0] - 1]", [], 0, "critical"),
    ],
)
def test_exit_codes(cli, write, model, flags, code, reason):
    done = cli("solve", write(model), "--json", "--quiet", *flags)
    assert (done.returncode, json.loads(done.stdout)["reason"], done.stderr) == (code, reason, "")


def test_json_is_alone_whatever_the_model_prints(cli, write):
    noisy = (
        "import atexit, os\nprint('hello')\natexit.register(print, 'bye')"
        + CIRCLE_MODEL.replace(
            "    return x[0]",
            "    print('a'); os.write(1, b'b'); os.system('echo c')\n    return x[0]",
        )
    )
    done = cli("solve", write(noisy), "--json")
    assert json.loads(done.stdout)["success"]
    assert "hello" in done.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--output", "missing/report.json"], "cannot write"),
        (["--output", "."], "folder"),
        (["--output", "model.py"], "overwrite"),
        (["--output", "run", "--journal", "run"], "overwrite"),
        (["--tol", "-1"], "tol"),
    ],
)
def test_bad_flags_cost_no_evaluation(cli, write, tmp_path, flags, cause):
    done = cli("solve", write("x0 = [1]\ndef objective(x): open('called', 'w')"), *flags)
    assert (done.returncode, cause in done.stderr, (tmp_path / "called").exists()) == (
        2,
        True,
        False,
    )


def test_a_mistake_at_x0_shows_the_users_line_and_none_of_ours(cli, write):
    done = cli("solve", write(CIRCLE_MODEL.replace("x[1]", "x[2]")))
    assert done.returncode == 2
    assert done.stderr.startswith("Error: the evaluation at x0 failed: IndexError")
    assert done.stderr.endswith("(model.py, line 3)\n")


def test_later_exceptions_are_skipped_and_it_says_so(cli, write):
    done = cli("solve", write(CIRCLE_MODEL.replace("+ x[1]", "+ x[1] + 0 // int(x[0] <= 1)")))
    assert done.returncode == 0
    assert "skipped: ZeroDivisionError" in done.stderr
    assert "Failed and skipped" in done.stdout


@pytest.mark.parametrize("command", ["solve", "inspect"])
def test_a_missing_file(cli, command):
    done = cli(command, "[absent].py")
    assert (done.returncode, "[absent].py: No such file" in done.stderr) == (2, True)


def test_a_terminal_that_is_not_utf8(cli, write):
    done = cli("solve", write("names = ['σ', 'b']" + CIRCLE_MODEL), PYTHONIOENCODING="ascii")
    assert (done.returncode, "\\u03c3" in done.stdout) == (0, True)


@posix
@pytest.mark.parametrize(("stop", "workers"), [("SIGINT", "1"), ("SIGTERM", "1"), ("SIGINT", "2")])
def test_an_interrupt_ends_with_a_report(write, tmp_path, stop, workers):
    hang = "    if x[0] < 0: open('waiting', 'w'); __import__('time').sleep(100)\n    return x[0]"
    model = write(CIRCLE_MODEL.replace("    return x[0]", hang))
    with subprocess.Popen(
        [*COMMAND, "solve", model, "-o", "report.json", "--workers", workers], cwd=tmp_path,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True,
    ) as job:  # fmt: skip
        wait_until((tmp_path / "waiting").exists)
        os.killpg(job.pid, getattr(signal, stop))
        out, err = job.communicate(timeout=30)
    assert (job.returncode, "Best point found" in out, "Traceback" in err) == (130, True, False)
    assert penaltydfo.load_report(tmp_path / "report.json").reason == "stopped"


@posix
def test_progress_is_live_on_a_terminal(write):
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    command = [*COMMAND, "solve", write(CIRCLE_MODEL)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment):
        os.close(theirs)
        seen = b""
        try:
            while chunk := os.read(ours, 4096):
                seen += chunk
        except OSError:  # Linux reports the end of a terminal this way
            os.close(ours)
    assert all(part in seen for part in (b"\x1b[?25l", b"/600 evaluations", b"criticality"))
