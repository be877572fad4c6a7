"""Local processes, executors and a Dask cluster on loopback."""

import json
import os
import random
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import planted
import pytest
from helpers import CIRCLE_MODEL, HS71, hs71, path_of
from numpy.testing import assert_allclose

from penaltydfo import minimize

UNPICKLABLE_MODEL = """
import threading
from helper import RADIUS
lock = threading.Lock()
x0 = [1.0, 0.0]
def objective(x):
    with lock:
        print("chatter")
        return {"objective": x[0] + x[1], "eq": x @ x - RADIUS}
"""


def on_circle(workers, fun=lambda x: x[0] + x[1], **keywords):
    return minimize(fun, [1, 0], eq=lambda x: x @ x - 2, workers=workers, **keywords)


def test_the_order_of_completion_does_not_matter():
    def jittery(x):
        time.sleep(random.uniform(0, 0.01))
        return hs71(x)

    with ThreadPoolExecutor(4) as pool, ThreadPoolExecutor(1) as single:
        racing = minimize(jittery, **HS71, workers=pool)
        in_order = minimize(hs71, **HS71, workers=single, batch_size=4)
        assert pool.submit(int).result() == 0  # the executor is still the user's
    assert racing.reason == "kkt"
    assert path_of(racing) == path_of(in_order)


@pytest.mark.parametrize("seed", range(4))
def test_eight_workers_need_a_third_of_the_rounds(seed):
    problem = planted.with_kkt_point(seed, n=8 + seed)
    serial = minimize(problem.fun, problem.x0, bounds=problem.bounds)
    with ThreadPoolExecutor(8) as pool:
        parallel = minimize(problem.fun, problem.x0, bounds=problem.bounds, workers=pool)
    assert parallel.reason == "kkt"
    assert parallel.rounds <= serial.nfev / 3


@pytest.mark.parametrize("width", [2, 32])
def test_budget_and_bounds_hold_in_batches(width):
    with ThreadPoolExecutor(width) as pool:
        result = minimize(hs71, **HS71, workers=pool, max_evals=14)
    points = np.array(path_of(result))
    assert len(np.unique(points, axis=0)) == result.nfev == 14
    assert 1 <= points.min() <= points.max() <= 5


def test_lambdas_on_local_processes_and_on_a_process_pool():
    parent = os.getpid()

    def elsewhere(x):
        assert os.getpid() != parent
        return x[0] + x[1]

    local = on_circle(2, elsewhere)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert path_of(on_circle(pool, elsewhere)) == path_of(local)
    assert_allclose(local.x, -1, atol=1e-5)


def test_a_local_worker_that_dies_costs_one_point():
    result = on_circle(2, lambda x: os._exit(1) if x[0] > 1.05 and x[1] == 0 else x[0] + x[1])
    assert (result.reason, result.nfail) == ("kkt", 1)
    assert "died" in result.first_failure["cause"]


def test_an_exception_on_a_worker_keeps_the_rest_of_its_batch():
    with pytest.raises(ZeroDivisionError) as caught:
        on_circle(2, lambda x: 1 // 0 if x[0] > 1 else x[0] + x[1])
    assert caught.value.partial_result.nfev == 2


def test_a_function_that_cannot_be_sent():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent"):
        on_circle(2, lambda x: lock and 0.0)


def test_model_files_run_on_workers(write, cli):
    write("RADIUS = 2", "project/helper.py")
    done = cli("solve", write(UNPICKLABLE_MODEL, "project/model.py"), "--workers", 2, "--json")
    assert json.loads(done.stdout)["x"] == pytest.approx([-1, -1], abs=1e-5)


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dask_gives_the_same_run_as_threads(dask):
    with ThreadPoolExecutor(2) as pool:
        expected = path_of(on_circle(pool))
    assert path_of(on_circle(dask)) == path_of(on_circle(dask.get_executor())) == expected


def test_dask_from_the_command_line(dask, write, cli):
    done = cli("solve", write(CIRCLE_MODEL), "--scheduler", dask.scheduler.address, "--json")
    report = json.loads(done.stdout)
    assert (report["reason"], report["settings"]["workers"]) == ("kkt", 2)


def test_a_dask_worker_that_dies_once_costs_nothing(dask, tmp_path):
    def dies_once(x):
        if x[0] < 0 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return x[0] + x[1]

    result = on_circle(dask, dies_once)
    assert (result.reason, result.nfail, (tmp_path / "died").exists()) == ("kkt", 0, True)


def test_a_point_that_kills_every_dask_worker_is_a_failed_point(dask):
    dask.wait_for_workers(2)
    result = on_circle(dask, lambda x: os._exit(1) if x[0] > 1.05 and x[1] == 0 else x[0] + x[1])
    assert (result.reason, result.nfail) == ("kkt", 1)
