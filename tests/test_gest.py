"""The generator, by the standard's rules and under libEnsemble."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from gest_api.vocs import VOCS, ContinuousVariable

from penaltydfo import load_report
from penaltydfo.gest import Generator


def vocs(**changes):
    return VOCS(**{
        "variables": {"a": ContinuousVariable(domain=[-2, 2], default_value=1), "b": [-2, 3]},
        "objectives": {"f": "MAXIMIZE"}, "constraints": {"r": ["BOUNDS", 0.5, 2]},
        "constants": {"k": 2.0}, "observables": {"note"},
    } | changes)  # fmt: skip


def run(point):
    a, b = point["a"], point["b"]
    return point | {"f": point["k"] * (a + b), "r": a * a + b * b, "note": "ok"}


def test_it_decides_how_many_and_ends():
    generator = Generator(vocs())
    assert (points := generator.suggest(None)) == [{"a": 1, "b": 0.5, "k": 2}]
    assert generator.suggest() == []
    while points:
        generator.ingest(list(map(run, points)))
        points = generator.suggest()
    generator.finalize()
    assert (generator.result.reason, generator.result.fun) == ("kkt", pytest.approx(4))


@pytest.mark.parametrize(("count", "lag"), [(1, 0), (4, 0), (2, 3)])
def test_it_gives_exactly_what_is_asked_and_nothing_twice(count, lag):
    generator, seen, queue = Generator(vocs()), [], []
    while len(seen) < 120:
        assert len(points := generator.suggest(count)) == count
        seen, queue = seen + points, queue + points
        done, queue = queue[: max(len(queue) - lag, 0)], queue[max(len(queue) - lag, 0) :]
        generator.ingest([run(p) | ({"f": np.nan} if p["b"] > 2.5 else {}) for p in done])
    assert len({tuple(point.values()) for point in seen}) == len(seen)
    assert all(-2 <= point["a"] <= 2 and -2 <= point["b"] <= 3 for point in seen)
    assert (generator.result.success, generator.result.fun) == (True, pytest.approx(4))


@pytest.mark.parametrize(
    "change",
    [
        {"variables": {"a": [0, np.inf]}},
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}},
    ],
)
def test_what_it_cannot_do_is_refused(change):
    with pytest.raises(ValueError, match="finite domain|one objective"):
        Generator(vocs(**change))


@pytest.mark.parametrize("count", [None, 3])
def test_a_suggestion_that_never_comes_back(count):
    generator, made = Generator(vocs()), 0
    while made < 150 and (points := generator.suggest(count)):
        generator.ingest([run(p) for i, p in enumerate(points, made) if i != 1 + bool(count) * 2])
        made += len(points)
    assert generator.result.fun == pytest.approx(4)


@pytest.mark.parametrize("failure", [{"f": np.nan, "r": 1}, {}, {"xopt_error": True}])
def test_a_start_that_fails(failure):
    generator = Generator(vocs())
    while points := generator.suggest():
        generator.ingest([p | failure if (p["a"], p["b"]) == (1, 0.5) else run(p) for p in points])
    assert (generator.result.success, generator.result.fun) == (True, pytest.approx(4))


def test_a_changed_constant_is_refused(tmp_path):
    generator = Generator(vocs(), journal=tmp_path / "runs.jsonl")
    generator.ingest(list(map(run, generator.suggest())))
    with pytest.raises(ValueError, match="k = 2.0, not 3.0"):
        Generator(vocs(constants={"k": 3.0}), journal=tmp_path / "runs.jsonl").suggest()


def test_the_documented_ensemble(write, tmp_path):
    page = (ROOT / "docs" / "frameworks.md").read_text(encoding="utf-8")
    script = write(re.search(r"^# ensemble.py.*?(?=^```)", page, re.M | re.S)[0], "ensemble.py")
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.stdout.startswith("Solved"), done.stderr
    assert load_report(tmp_path / "runs.jsonl").nfev == 60


def test_numeric_discrete_variables():
    vocs = VOCS(variables={"n": {1, 2, 4, 8}, "t": [0.0, 9.0]}, objectives={"f": "MINIMIZE"})
    generator = Generator(vocs)
    for _ in range(20):
        points = generator.suggest(3)
        assert all(point["n"] in (1, 2, 4, 8) and type(point["n"]) is int for point in points)
        generator.ingest([p | {"f": (p["n"] - 3.5) ** 2 + (p["t"] - p["n"]) ** 2} for p in points])
    assert (generator.result.reason, generator.result.design["n"]) == ("best_nearby", 4)
    with pytest.raises(ValueError, match="use a Study's choices"):
        Generator(VOCS(variables={"m": {"oak", "steel"}}, objectives={"f": "MINIMIZE"}))


def test_it_takes_the_runs_that_xopt_starts_with():
    generator = Generator(vocs())
    generator.add_data(pd.DataFrame([run({"a": 1.0, "b": b, "k": 2.0}) for b in (0.5, 0.8)]))
    assert (generator.result.nfev, generator.result.fun) == (2, pytest.approx(3.6))


def test_as_the_asynchronous_xopt_calls_it():
    generator = Generator(vocs())
    assert generator.generate(0) == []
    rows = pd.DataFrame(map(run, generator.generate(3))).assign(xopt_error=[np.nan, False, True])
    generator.ingest(rows.to_dict(orient="records"))
    assert (generator.result.nfev, generator.result.nfail) == (3, 1)
