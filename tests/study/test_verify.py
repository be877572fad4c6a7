"""Verifying a design by real runs, and the series in which parts come."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from penaltydfo import Study
from penaltydfo.problem.variables.preferred import preferred_numbers

VARIABLES = {
    "b": {"start": 4, "min": 1, "max": 10, "tolerance": 0.1},
    "h": {"start": 6, "min": 1, "max": 10, "tolerance": "2%"},
    "mesh": 1.0,
}


class Bar:
    """A finer mesh shows a higher stress."""

    def __init__(self, factor=1.0):
        self.designs, self.factor, self._lock = [], factor, threading.Lock()

    def __call__(self, design):
        with self._lock:
            self.designs.append(dict(design))
        stress = self.factor * design["load"] / (design["b"] * design["h"] ** 2)
        return {"area": design["b"] * design["h"], "stress": stress * (1.2 - 0.2 * design["mesh"])}


def bar(journal=None):
    return Study(
        VARIABLES, minimize="area", formulas={"slender": "h / b"}, cases={"load": [50, 100]},
        limits={"stress": {"max": 2}, "slender": {"max": 2}}, gap_tol="1%", journal=journal,
    )  # fmt: skip


@pytest.fixture(scope="module")
def solved():
    study = bar()
    assert study.solve(Bar()).success
    return study


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("solved") / "bar.jsonl"
    bar(path).solve(Bar())
    return path.read_bytes()


@pytest.fixture
def journal(recorded, tmp_path):
    (tmp_path / "bar.jsonl").write_bytes(recorded)
    return tmp_path / "bar.jsonl"


def test_by_default_it_is_one_run_in_each_case(solved):
    check = solved.verify(simulate := Bar())
    assert (check.passed, check.runs, check.failures) == (True, 2, 0)
    assert simulate.designs == [solved.result.design | {"load": load} for load in (50, 100)]
    assert check.objectives == {"area": solved.result.fun}
    assert repr(check).endswith("Passed: the design meets every limit")


def test_corners_and_samples_give_each_limits_worst_and_where_it_was(solved):
    check = solved.verify(simulate := Bar(), corners=True, samples=20)
    assert (check.passed, check.parts, check.runs, len(simulate.designs)) == (True, 25, 50, 50)
    stress, slender = check.constraints
    assert (stress["case"], stress["corner"]) == ("load=100", "b low, h low")
    assert stress["value"] == max(Bar()(each)["stress"] for each in simulate.designs)
    assert Bar()(stress["design"])["stress"] == stress["value"]
    assert slender["corner"] == "b low, h high"
    offsets = [each["b"] - solved.result.design["b"] for each in simulate.designs[10:]]
    assert 0.05 < np.abs(offsets).max() <= 0.1


def test_the_failures_of_a_finer_mesh_are_counted_by_part(solved):
    check = solved.verify(simulate := Bar(), changes={"mesh": 0.8}, samples=60, seed=3)
    broken = {(d["b"], d["h"]) for d in simulate.designs if Bar()(d)["stress"] > 2}
    assert not check.passed and 0 < check.failures == len(broken) < 61
    assert check.constraints[0]["failures"] == len(broken) and check.design["mesh"] == 0.8
    assert f"Failed: {len(broken)} of 61 parts" in repr(check)


def test_a_run_that_fails_is_a_failure(solved):
    check = solved.verify(lambda design: None if design["load"] == 50 else Bar()(design))
    assert (check.passed, check.failures) == (False, 1) and "load=50" in check.first_failure


def test_no_run_breaks_a_known_limit(solved):
    check = solved.verify(simulate := Bar(), changes={"b": 2, "h": 9})
    assert (check.passed, check.runs, simulate.designs) == (False, 0, [])
    assert [(row["name"], row["value"]) for row in check.constraints] == [("slender", 4.5)]


def test_workers_change_nothing(solved):
    with ThreadPoolExecutor(3) as pool:
        together = solved.verify(Bar(), changes={"mesh": 0.8}, samples=30, workers=pool)
    assert together == solved.verify(Bar(), changes={"mesh": 0.8}, samples=30)


def test_it_resumes_and_leaves_the_search_alone(journal, recorded):
    def interrupted(design):
        if len(first.designs) == 15:
            raise KeyboardInterrupt
        return first(design)

    first, second = Bar(), Bar()
    with pytest.raises(KeyboardInterrupt):
        bar(journal).verify(interrupted, changes={"mesh": 2}, samples=10)
    check = bar(journal).verify(second, changes={"mesh": 2}, samples=20)
    assert (check.runs, check.replayed, len(second.designs)) == (42, 15, 27 + 1)  # and one check
    assert journal.read_bytes() == recorded


@pytest.mark.parametrize("samples", [0, 5])
def test_the_runs_of_another_simulation_never_pass_for_this_one(journal, samples):
    assert bar(journal).verify(Bar(), samples=samples).passed
    with pytest.warns(UserWarning, match="no longer gives the values"):
        check = bar(journal).verify(Bar(factor=1.5), samples=samples)
    assert (check.passed, check.replayed) == (False, 0)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"changes": {"mash": 1}}, "Did you mean 'mesh'"),
        ({"changes": {"load": 1}}, "the cases set it"),
        ({"changes": {"slender": 1}}, "it is a formula"),
        ({"changes": {"h": np.nan}}, "must be finite"),
        ({"changes": {"h": [1, 2]}}, "h has 2 entries"),
        ({"samples": -1}, "samples must be a whole number"),
    ],
)
def test_bad_input_is_refused_before_any_run(solved, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        solved.verify(simulate := Bar(), **keywords)
    assert not simulate.designs


def test_an_unsolved_study_has_nothing_to_verify():
    with pytest.raises(ValueError, match="solve it first"):
        bar().verify(Bar())


STUDY = """
minimize = "cost"
gap_tol = "1%"
[variables]
r = {values = "E12", min = 100, max = 1e4, start = 4700, tolerance = "5%"}
n = {min = 1, max = 4, step = 1}
metal = {choices = {soft = {k = 1}, hard = {k = 1.5}}}
[formulas]
cost = "r / 1000 + n + 0.2 * metal.k"
[limits]
amps = {max = 0.01}
[simulation]
function = "sim.py:sim"
"""


def test_from_the_command_line(cli, write):
    write('def sim(d):\n    print("noise")\n    return {"amps": 12 / d["r"] / d["n"]}\n', "sim.py")
    study = write(STUDY, "s.toml")
    assert cli("verify", study).returncode == 2
    assert cli("solve", study).returncode == 0
    done = cli("verify", study, "--corners", "--samples", "4", "--json", "--workers", "2")
    check = json.loads(done.stdout)
    assert (done.returncode, check["design"]["r"], check["runs"]) == (0, 1500, 7)
    assert done.stderr.startswith("Verifying with 7 runs")
    rounded = cli("verify", study, "--set", "r=1200", "--set", "metal=hard", "--corners")
    assert rounded.returncode == 1 and "Failed: 1 of 3 parts" in rounded.stdout
    assert "takes whole numbers" in cli("verify", study, "--set", "n=1.5").stderr


@pytest.mark.parametrize(
    ("series", "some"),
    [
        ("E3", [1, 2.2, 4.7]), ("E6", [1.5, 3.3, 6.8]), ("E12", [1.2, 2.7, 3.9, 8.2]),
        ("E24", [1.1, 3.0, 4.3, 9.1]), ("E48", [1.05, 4.87, 9.53]), ("E96", [1.02, 4.99, 9.76]),
        ("E192", [1.01, 9.09, 9.2, 9.31, 9.88]),
    ],
)  # fmt: skip
def test_each_series_has_its_count_in_a_decade(series, some):
    decade = [each for each in preferred_numbers("r", series, 1, 10) if 1 <= each < 10]
    assert len(set(decade)) == int(series[1:]) and set(some) <= set(decade)


def test_a_series_keeps_its_ends_and_its_digits():
    study = Study({"c": {"values": "E6", "min": 4.7e-9, "max": 2.2e-8}}, maximize="f")
    assert study.solve(lambda design: {"f": design["c"] * 1e9}).design == {"c": 2.2e-8}
    assert study.result.lower[0] == 4.7e-9


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"values": "E24"}, "needs a min above 0, and a max"),
        ({"values": "E25", "min": 1, "max": 2}, "one of E3, E6"),
        ({"values": "E3", "min": 5, "max": 9}, "no values between its min and max"),
    ],
)
def test_a_series_needs_a_name_and_bounds(keys, cause):
    with pytest.raises(ValueError, match=cause):
        Study({"r": keys}, minimize="f")
