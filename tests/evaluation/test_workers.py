"""Local processes and executors."""

import json
import os
import random
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import planted
import psutil
import pytest
from helpers import HS71, hs71, is_running, on_circle, path_of, wait_until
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


def test_the_death_of_an_idle_worker_costs_nothing(tmp_path):
    def kill_them_all(state):
        for file in tmp_path.iterdir() if state.nit == 2 else []:
            psutil.Process(int(file.name)).kill()
            wait_until(lambda file=file: not is_running(file.name))

    def objective(x):
        (tmp_path / str(os.getpid())).touch()
        return x[0] + x[1]

    result = on_circle(2, objective, callback=kill_them_all)
    assert (result.reason, result.nfail) == ("kkt", 0)
    assert len(list(tmp_path.iterdir())) > 2


@pytest.mark.parametrize("own_pool", [False, True])
def test_an_exception_that_cannot_be_unpickled_keeps_its_message(own_pool):
    class Diverged(Exception):
        def __init__(self, step, residual):
            super().__init__(f"step {step}, residual {residual}")
            self.lock = threading.Lock()

    def diverge(x):
        raise Diverged(3, 1e9)

    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(Diverged, match="step 3, residual"),
    ):
        on_circle(pool if own_pool else 2, diverge)


@pytest.mark.parametrize("chosen", [None, "3"])
def test_workers_share_the_cores_unless_the_user_has_chosen(monkeypatch, chosen):
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    if chosen:
        monkeypatch.setenv("OMP_NUM_THREADS", chosen)
    result = minimize(
        lambda x: float(os.environ.get("OPENBLAS_NUM_THREADS", -1)), [0], workers=2, max_evals=1
    )
    assert result.fun == -1 if chosen else 1 <= result.fun <= max(1, os.cpu_count() // 2)
    assert "OPENBLAS_NUM_THREADS" not in os.environ
