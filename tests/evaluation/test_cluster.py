"""A real Dask cluster on loopback."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import COMMAND, posix
from helpers import CIRCLE_MODEL, is_running, on_circle, path_of, wait_until

from penaltydfo import load_report

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

HANGING_MODEL = """
import os, pathlib, time
x0 = [1.0]
def objective(x):
    if x[0] != 1:
        pathlib.Path("pid").write_text(f"{os.getpid()}\\n")
        time.sleep(100)
    return x[0]
"""


def make_cluster(workers, threads=1):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=threads, host="127.0.0.1",
        dashboard_address="127.0.0.1:0", silence_logs=50,
    )  # fmt: skip


@pytest.fixture(scope="module")
def dask():
    with make_cluster(1, 2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_dask_gives_the_same_run_as_threads(dask):
    with ThreadPoolExecutor(2) as pool:
        expected = path_of(on_circle(pool))
    assert path_of(on_circle(dask)) == path_of(on_circle(dask.get_executor())) == expected


def test_dask_from_the_command_line(dask, write, cli):
    done = cli("solve", write(CIRCLE_MODEL), "--scheduler", dask.scheduler.address, "--json")
    report = json.loads(done.stdout)
    assert (report["reason"], report["settings"]["workers"]) == ("kkt", 2)


def test_a_process_that_dies_once_costs_nothing(dask, tmp_path):
    def dies_once(x):
        if x[0] < 0 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return x[0] + x[1]

    result = on_circle(dask, dies_once)
    assert (result.reason, result.nfail, (tmp_path / "died").exists()) == ("kkt", 0, True)


def test_a_point_that_kills_every_process_is_a_failed_point(dask):
    result = on_circle(dask, lambda x: os._exit(1) if x[0] > 1.05 and x[1] == 0 else x[0] + x[1])
    assert (result.reason, result.nfail) == ("kkt", 1)


@posix
def test_dask_reruns_the_task_of_its_own_dead_worker(tmp_path):
    def kills_the_worker_once(x):
        if x[0] < 0 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getppid(), signal.SIGKILL)
        return x[0] + x[1]

    with make_cluster(1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        result = on_circle(client, kills_the_worker_once)
    assert (result.reason, result.nfail) == ("kkt", 0)


def test_each_run_loads_afresh(dask, write, solve_file):
    model = """
        import pathlib, helper
        shift = float(pathlib.Path(__file__).with_name("shift.txt").read_text())
        x0 = [0.0]
        def objective(x):
            return (x[0] - helper.CENTRE - shift) ** 2
    """
    for folder, centre, shift in [("a", 1, 0), ("a", 20, 0), ("a", 20, 1), ("b", 3, 0)]:
        write(f"CENTRE = {centre}", f"{folder}/helper.py")
        write(str(shift), f"{folder}/shift.txt")
        path = write(model, f"{folder}/model.py")
        report = solve_file(path, "--scheduler", dask.scheduler.address)
        assert report["x"] == pytest.approx([centre + shift])


def test_threads_do_not_share_a_simulator(dask, write, solve_file, tmp_path):
    model = """
        import time
        x0, state = [1.0, 2.0, 3.0], {}
        def objective(x):
            state["x"] = x
            time.sleep(0.03)
            return state["x"] @ state["x"]
    """
    solve_file(write(model), "--scheduler", dask.scheduler.address, "--journal", "run.jsonl")
    history = load_report(tmp_path / "run.jsonl").history
    assert [row["objective"] for row in history] == [row["x"] @ row["x"] for row in history]


@posix
@pytest.mark.parametrize("stop", ["SIGTERM", "SIGKILL"])
def test_an_evaluation_does_not_outlive_the_solver(dask, write, start, stop):
    pid = write("", "pid")
    job = start(*COMMAND, "solve", write(HANGING_MODEL), "--scheduler", dask.scheduler.address)
    wait_until(pid.read_text)
    job.send_signal(getattr(signal, stop))
    wait_until(lambda: not is_running(pid.read_text()), 20)


def test_a_cluster_that_starts_empty(write, start):
    with make_cluster(0, 3) as cluster:
        address = cluster.scheduler_address
        job = start(*COMMAND, "solve", write(CIRCLE_MODEL), "--scheduler", address, "--json")
        assert "waiting" in job.stderr.readline()
        cluster.scale(1)
        report = json.loads(job.communicate(timeout=60)[0])
    assert (report["reason"], report["settings"]["workers"]) == ("kkt", 3)
    assert report["rounds"] < report["nfev"] / 2


@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_losing_the_cluster(write, start, tmp_path, how):
    dask, pid, card = [sys.executable, "-m", "dask"], write("", "pid"), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", card)
    wait_until(lambda: card.exists() and card.read_text().strip().endswith("}"))
    address = json.loads(card.read_text())["address"]
    start(*dask, "worker", address, *local, "--no-nanny", "--nthreads", 1)
    job = start(*COMMAND, "solve", write(HANGING_MODEL), "--scheduler", address)
    wait_until(pid.read_text)
    getattr(scheduler, how)()
    out, err = job.communicate(timeout=90)
    assert (job.returncode, "Best point found" in out) == (1, True)
    assert "Error: the connection to the Dask cluster was lost" in err
    assert "Traceback" not in err
