"""No simulator outlives its run, and no kill changes the answer."""

import json
import os
import random
import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest
from conftest import COMMAND, posix
from helpers import is_running, wait_until

from penaltydfo import EvaluationFailed, ExternalProgram, load_report

pytestmark = posix

# Away from x0 it hangs, with children that have left its group, session and environment.
HANGING = """
import json, os, subprocess as s, sys, time
x = json.load(sys.stdin)["x"]
if x != [1.0]:
    orphan = "sleep 100 >/dev/null & echo $!"
    pids = [
        os.getpid(),
        s.Popen(["sleep", "100"], process_group=0).pid,
        s.Popen(["sleep", "100"], start_new_session=True, env={"PATH": os.defpath}).pid,
        int(s.check_output(orphan, shell=True, start_new_session=True)),
        int(s.check_output(orphan, shell=True, process_group=0, env={"PATH": os.defpath})),
    ]
    with open(sys.argv[1], "a") as file:
        print(*pids, file=file)
    time.sleep(100)
print(x[0])
"""
HANGING_MODEL = """
import os, sys
from penaltydfo import ExternalProgram
x0 = [1.0]
objective = ExternalProgram(
    [sys.executable, "-S", os.path.abspath("sim.py"), os.path.abspath("pids")], folder="runs"
)
"""
SCRIPT = """
from concurrent.futures import *
from model import *
from penaltydfo import minimize
print(minimize(objective, x0, workers={}).reason)
"""


@pytest.fixture
def hanging(write):
    """Waits until the program hangs, and gives the numbers of its processes."""
    write(HANGING, "sim.py")
    write(HANGING_MODEL)
    pids = write("", "pids")

    def processes():
        wait_until(lambda: pids.read_text().endswith("\n"))
        return pids.read_text().split()

    yield processes
    for pid in filter(is_running, pids.read_text().split()):
        os.kill(int(pid), signal.SIGKILL)


def assert_all_end(pids):
    wait_until(lambda: not any(map(is_running, pids)), 10)


def test_a_time_out_ends_every_child(hanging, tmp_path):
    command = [sys.executable, "-S", tmp_path / "sim.py", tmp_path / "pids"]
    with pytest.raises(EvaluationFailed, match="timed out"):
        ExternalProgram(command, timeout=2, folder=tmp_path)([2])
    assert_all_end(hanging())


@pytest.mark.parametrize(
    ("stop", "workers"), [("SIGHUP", 1), ("SIGTERM", 2), ("SIGKILL", 1), ("SIGKILL", 2)]
)
def test_a_signal_to_the_command(hanging, start, tmp_path, stop, workers):
    job = start(*COMMAND, "solve", "model.py", "-o", "report.json", "--workers", workers)
    pids = hanging()
    family = [child.pid for child in psutil.Process(job.pid).children(recursive=True)]
    job.send_signal(getattr(signal, stop))
    assert_all_end(pids + family)
    if stop != "SIGKILL":
        assert job.wait(30) == 130
        assert load_report(tmp_path / "report.json").reason == "stopped"


@pytest.mark.parametrize(
    ("stop", "workers", "printed"),
    [
        ("SIGTERM", "1", ""),
        ("SIGINT", "ThreadPoolExecutor(2)", "stopped\n"),
        ("SIGINT", "ProcessPoolExecutor(2)", "stopped\n"),
        ("SIGKILL", "ProcessPoolExecutor(2)", None),
    ],
)
def test_a_signal_to_a_script(hanging, start, stop, workers, printed):
    job = start(sys.executable, "-c", SCRIPT.format(workers))
    pids = hanging()
    job.send_signal(getattr(signal, stop))
    assert_all_end(pids)
    if printed is None:  # the user's pool lives on
        os.killpg(job.pid, signal.SIGKILL)
    else:
        assert job.communicate(timeout=30)[0] == printed


def test_a_killed_worker_takes_its_program_along(hanging, start):
    start(*COMMAND, "solve", "model.py", "--workers", 2)
    pids = hanging()
    psutil.Process(int(pids[0])).parent().kill()
    assert_all_end(pids[:5])


def test_nohup_is_respected(hanging, start):
    job = start("nohup", *COMMAND, "solve", "model.py")
    pids = hanging()
    job.send_signal(signal.SIGHUP)
    time.sleep(0.5)
    assert all(map(is_running, [job.pid, *pids]))


@pytest.mark.parametrize(("seed", "workers"), [(0, 1), (1, 2)])
def test_kills_at_random_moments_resume_to_the_same_answer(write, start, solve_file, seed, workers):
    write(
        """
        import json, sys, time
        a, b = json.load(sys.stdin)["x"]
        time.sleep(0.03)
        out = {"objective": 9 * (b - a * a) ** 2 + (1 - a) ** 2, "le": a * a + b * b - 1}
        print("NaN" if int(1e7 * a) % 7 == 1 else json.dumps(out))
        """,
        "sim.py",
    )
    write(HANGING_MODEL.replace("[1.0]", "[-1.2, 1.0]"))
    journal, rng = write("", "run.jsonl"), random.Random(seed)
    flags = ["model.py", "--workers", workers, "--quiet"]
    whole = solve_file(*flags)
    for stop in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP):
        job = start(*COMMAND, "solve", *flags, "--journal", journal)
        for _ in range(3):
            # Progress between kills keeps one point from being killed twice, which is its fault.
            lines = journal.read_text().count("\n") + workers + rng.randint(0, 1)
            wait_until(lambda n=lines, j=job: journal.read_text().count("\n") > n or j.poll() == 0)
            time.sleep(rng.uniform(0, 0.05))
            with suppress(psutil.Error, IndexError):
                family = psutil.Process(job.pid).children(recursive=True)
                lines = {each: " ".join(each.cmdline()) for each in family}
                rng.choice(
                    [p for p in family if "sim.py" in lines[p] or "popen_" in lines[p]]
                ).kill()
        with suppress(psutil.Error):  # as a queue does it
            for each in [*psutil.Process(job.pid).children(recursive=True), job]:
                with suppress(psutil.Error):
                    each.send_signal(stop)
        job.wait(30)
    resumed = solve_file(*flags, "--journal", journal)
    assert json.dumps(resumed["history"]) == json.dumps(whole["history"])
    assert (resumed["reason"], resumed["replayed"] > 10) == ("kkt", True)


def test_a_worker_that_rewrites_its_environment_ends_too(write, start):
    model = """
        import os, time
        x0 = [1.0]
        def objective(x):
            print(os.getpid(), file=open("pids", "a"), flush=True)
            os.execve("/bin/sleep", ["sleep", "100"], {})
    """
    pids = write("", "pids")
    job = start(*COMMAND, "solve", write(model), "--workers", 2)
    wait_until(lambda: pids.read_text().endswith("\n"))
    job.kill()
    assert_all_end(pids.read_text().split())
