"""The command line, run as a user runs it."""

import json
import os
import shlex
import signal
import subprocess
import sys

import pytest
from conftest import COMMAND, posix
from helpers import CIRCLE_MODEL, wait_until

import penaltydfo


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
        (CIRCLE_MODEL, ["--noise=1e-4", "--tol=auto", "--feasibility-tol=1e-2"], 0, "near_optimal"),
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
    assert done.stderr.splitlines()[1].startswith("Error: the evaluation at x0 failed: IndexError")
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


def test_no_output_flag_replaces_a_journal_or_a_model(cli, write, tmp_path):
    write(CIRCLE_MODEL)
    write("RADIUS = 2", "helper.py")
    cli("solve", "model.py", "--journal", "run.jsonl", "-o", "report.json")
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    for command in (
        "solve model.py -o run.jsonl",
        "solve model.py -o helper.py",
        "inspect report.json --html run.jsonl",
        "inspect report.json --csv model.py",
    ):
        done = cli(*command.split())
        assert (done.returncode, "overwrite" in done.stderr) == (2, True)
    assert {path: path.read_bytes() for path in before} == before


def in_shell(tail, folder):
    command = f"{shlex.join(COMMAND)} solve model.py {tail}"
    return subprocess.run(["bash", "-o", "pipefail", "-c", command], cwd=folder, timeout=60)


@posix
@pytest.mark.parametrize(
    "tail", ["-o /dev/stdout >> log", "--json -o log >> log", "-o /dev/fd/7 7>> log"]
)
def test_a_redirected_stream_is_appended_to(write, tmp_path, tail):
    write(CIRCLE_MODEL)
    log = write("earlier lines\n", "log")
    assert in_shell(tail, tmp_path).returncode == 0
    assert log.read_text().startswith('earlier lines\n{\n  "format": "penaltydfo-report"')


@posix
@pytest.mark.parametrize(
    "tail", ["2>&-", "2>&1 | true", "--workers 2 2>&1 | true", "--json >&- 2>&-"]
)
def test_output_that_nobody_reads(write, tmp_path, tail):
    chatter = "    print('a', flush=True); os.system('echo b >&2')\n    return x[0]"
    write("import os" + CIRCLE_MODEL.replace("    return x[0]", chatter))
    assert in_shell(f"-o report.json --journal run.jsonl {tail}", tmp_path).returncode == 0
    report, journal = (penaltydfo.load_report(tmp_path / n) for n in ("report.json", "run.jsonl"))
    assert (report.reason, report.nfail, journal.nfev) == ("kkt", 0, report.nfev)


@posix
def test_a_terminal_that_goes_away(write, start, tmp_path):
    pause = "    while x[0] < 0 and not os.path.exists('gone'): pass\n    return x[0]"
    write("import os" + CIRCLE_MODEL.replace("    return x[0]", pause))
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    job = start(*COMMAND, "solve", "model.py", stderr=theirs, env=environment)
    os.close(theirs)
    os.read(ours, 10)
    os.close(ours)
    (tmp_path / "gone").touch()
    assert job.communicate(timeout=30)[0].startswith("Solved")
    assert job.returncode == 0


def test_a_wish_to_maximise_is_warned_of_in_the_report_too(cli, write):
    done = cli("solve", write("maximize = True" + CIRCLE_MODEL), "--quiet")
    assert all("always minimised" in " ".join(text.split()) for text in (done.stderr, done.stdout))


@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_a_model_that_uses_multiprocessing_and_changes_folder(cli, write, workers):
    write("1", "data/centre.txt")
    model = """
        import multiprocessing, os, time
        os.chdir("data")
        x0 = [0.0]
        def objective(x):
            child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(50,))
            child.start(), child.terminate(), child.join()
            assert child.exitcode == -15
            return (x[0] - float(open("centre.txt").read())) ** 2
    """
    done = cli("solve", write(model), "--json", "--quiet", "--workers", workers)
    report = json.loads(done.stdout)
    assert (report["reason"], report["nfail"], done.stderr) == ("kkt", 0, "")


@posix
@pytest.mark.parametrize("kind", ["report", "journal"])
def test_a_huge_file_of_empty_lists_is_refused_in_little_memory(write, tmp_path, kind):
    opening = f'{{"format": "penaltydfo-{kind}", "format_version": 1, "history": ['
    (tmp_path / "huge").write_text(opening + "[]," * 40_000_000 + "[]]}\n")
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
    command = [sys.executable, "-c", cap + "from penaltydfo.cli import app; app()"]
    done = subprocess.run([*command, "inspect", tmp_path / "huge"], capture_output=True, text=True)
    (tmp_path / "huge").unlink()
    assert (done.returncode, "memory" in done.stderr.lower().replace(str(tmp_path), "")) == (
        2,
        False,
    )


def test_a_flag_takes_no_value_in_the_help(cli):
    shown = cli("--help").stdout + cli("solve", "--help").stdout
    assert "--quiet" in shown and "<bool>" not in shown
