"""An outage stops the run, and is no mark against the points that it hit."""

import json
import subprocess
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import HS71, hs71, path_of, rosenbrock

from penaltydfo import EvaluationFailed, minimize


class Licensed:
    """Fails from one call on. All instances look alike to a journal."""

    def __init__(self, function, working_calls=10**9):
        self.function, self.left, self.points = function, working_calls, []

    def __call__(self, x):
        self.points.append(tuple(x))
        self.left -= 1
        if self.left < 0:
            raise EvaluationFailed(f"no licence for job {len(self.points)}")
        return self.function(x)


def walled(x):
    return np.nan if x.sum() > 1 else np.sum((x - [2, 1]) ** 2)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("working_calls", [1, 3, 9, 15])
def test_an_outage_stops_early_and_resumes_as_if_it_had_not_been(journal, working_calls, width):
    with ThreadPoolExecutor(width) as pool:
        whole = minimize(hs71, **HS71, workers=pool)
        for calls in (working_calls, 0):  # the second run finds it still down
            down = Licensed(hs71, calls)
            result = minimize(down, **HS71, journal=journal, workers=pool)
            assert (result.reason, "no licence" in result.message) == ("evaluation_failed", True)
            assert len(down.points) <= calls + 6 + 2 * width
        back = Licensed(hs71)
        assert path_of(minimize(back, **HS71, journal=journal, workers=pool)) == path_of(whole)
    assert len(back.points) == whole.nfev - working_calls + 1  # a check


def test_an_outage_is_noticed_within_a_long_batch():
    down = Licensed(rosenbrock, 3)
    assert "no licence" in minimize(down, np.zeros(60)).message
    assert len(down.points) == 10


def test_a_failing_region_is_no_outage_and_is_paid_once(journal):
    first, again = Licensed(walled), Licensed(walled)
    result = minimize(first, [-1, 0], journal=journal)
    assert "too close to this point" in result.message
    assert len(first.points) == result.nfev < 1.1 * len(set(first.points))
    assert path_of(minimize(again, [-1, 0], journal=journal)) == path_of(result)
    assert len(again.points) == 2  # a point that worked, and one that failed


@pytest.mark.parametrize("budget", [5, 6, 7, 8])
def test_checks_count_against_the_budget(budget):
    down = Licensed(rosenbrock, 1)
    assert minimize(down, [0, 0], max_evals=budget).nfev == len(down.points) <= budget


def test_chance_failures_are_no_outage():
    rng = np.random.default_rng(1)
    result = minimize(lambda x: np.nan if x.any() and rng.random() < 0.3 else rosenbrock(x), [0, 0])
    assert result.reason == "kkt"


@pytest.mark.parametrize(("cause", "count"), [("no licence", 30), ("sim died of signal 15", 1)])
def test_failures_at_the_end_of_a_journal_of_release_one(journal, cause, count):
    whole = minimize(rosenbrock, [0, 0], journal=journal)
    lines = journal.read_text().splitlines()
    failed = [{"x": json.loads(line)["x"], "failed": cause} for line in lines[9 : 9 + count]]
    for entry in failed:
        entry["check"] = zlib.crc32(np.array(entry["x"]).tobytes())
    journal.write_text("\n".join([*lines[:9], *map(json.dumps, failed)]))
    assert path_of(minimize(rosenbrock, [0, 0], journal=journal)) == path_of(whole)


def test_a_failure_just_before_an_interrupt_is_tried_again(journal):
    def solve(endings):
        def fun(x):
            if x[0] > 0.5 and endings:
                raise endings.pop()
            return rosenbrock(x)

        return minimize(fun, [0, 0], journal=journal)

    assert solve([KeyboardInterrupt, EvaluationFailed("terminated")]).reason == "stopped"
    assert solve([]).nfail == 0


def test_a_simulation_that_was_killed_is_run_again():
    endings = [subprocess.CalledProcessError(-9, "sim")]

    def fun(x):
        if x[0] > 0.5 and endings:
            raise endings.pop()
        return rosenbrock(x)

    assert (minimize(fun, [0, 0], on_error="skip").nfail, endings) == (0, [])
