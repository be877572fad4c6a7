"""The generator, by the standard's rules and under libEnsemble."""

import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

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
        {"variables": {"a": {1, 2, 3}}},
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}},
    ],
)
def test_what_it_cannot_do_is_refused(change):
    with pytest.raises(ValueError, match="continuous|one objective"):
        Generator(vocs(**change))


ENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from penaltydfo.gest import Generator

def simulate(point):
    return {"f": point["x0"] + point["x1"], "r": point["x0"] ** 2 + point["x1"] ** 2}

if __name__ == "__main__":
    vocs = VOCS(
        variables={"x0": [-2, 3], "x1": [-2, 2]}, objectives={"f": "MINIMIZE"},
        constraints={"r": ["LESS_THAN", 2]},
    )
    generator = Generator(vocs, journal="runs.jsonl")
    Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=4),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=3),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=60),
    ).run()
    result = Generator(vocs, journal="runs.jsonl").result
    print(result.reason, round(result.fun, 5))
"""


def test_under_libensemble(write, tmp_path):
    done = subprocess.run(
        [sys.executable, write(ENSEMBLE, "ensemble.py")], cwd=tmp_path, capture_output=True,
        text=True, timeout=120,
    )  # fmt: skip
    assert done.stdout.split()[-2:] == ["kkt", "-2.0"], done.stderr
