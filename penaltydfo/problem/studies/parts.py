"""The parts that a verification builds from one design: as drawn, at the corners, and at random."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from penaltydfo.problem.outputs import entries_or_text, entry_names
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.simulation import NamedSimulation
from penaltydfo.problem.studies.conditions import Scenario, half_width
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.variables.choices import place_of
from penaltydfo.problem.variables.number_format import Grid
from penaltydfo.problem.variables.variables import real_array, spread
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import near_match

_MOST_RUNS = 1_000_000


class Part(NamedTuple):
    name: str  # empty for the nominal one
    runs: list[Array]  # in each case
    is_sample: bool = False


def changed_design(
    study: Problem, design: Mapping[str, Any], changes: Mapping[str, Any], grid: Grid
) -> Array:
    """As x. Constants are the study's present ones. `grid` is what its programs can write."""
    variables, simulation, changed = study.variables, study.simulation, _entries(study, changes)
    stated, x = entries_or_text(design) | changed, variables.x0.copy()
    assert isinstance(simulation, NamedSimulation)
    for index, name in enumerate(variables.names):
        if variables.is_fixed[index] and name not in changed:
            continue
        if name not in stated:
            raise ValueError(f"the design has no {name}. Solve the study again, or set it")
        value, labels = stated[name], variables.labels.get(index)
        x[index] = place_of(name, simulation.choices[name], value) if labels else value
        if index in simulation.whole and x[index] % 1:
            raise ValueError(f"{name} takes whole numbers, not {value:g}")
    written = grid.of_first(len(x)).snap(x)
    for index in np.flatnonzero(written != x).tolist():
        if (name := variables.names[index]) in changed:
            raise ValueError(f"the format of {name} would write {x[index]} as {written[index]}")
    return written


def parts_of(
    study: Problem, x: Array, grid: Grid, corners: bool, samples: int, seed: int
) -> list[Part]:
    """The nominal one first. More samples begin with the same ones as fewer."""
    nominal = Part("", study.runs_in_each_case(x))
    if not (isinstance(study, WorstCase) and study.toleranced):
        return [nominal]
    count = (1 + corners * 2 ** len(study.toleranced) + samples) * len(nominal.runs)
    if count > _MOST_RUNS:
        raise ValueError(f"that would be {count:,} runs. Ask for fewer samples, and no corners")
    at_corners = _corners(study, x) if corners else ()
    return [nominal, *at_corners, *_samples(study, x, grid, samples, seed)]


def _corners(study: WorstCase, x: Array) -> Iterator[Part]:
    cases = range(len(study.conditions.cases))
    for signs in product((-1, 1), repeat=len(study.toleranced)):
        runs = [study.run_at(x, Scenario(case, signs)) for case in cases]
        yield Part(study.corner_of(Scenario(0, signs)), runs)


def _samples(study: WorstCase, x: Array, grid: Grid, count: int, seed: int) -> Iterator[Part]:
    """By their distributions; or evenly, if the limits are to hold throughout the tolerances."""
    places, conditions = study.toleranced, study.conditions
    widths = np.array(list(map(half_width, study.conditions.tolerances.values(), x[places])))
    offsets = np.random.default_rng(seed).uniform(-1, 1, (count, len(places)))
    if conditions.min_yield:
        offsets = conditions.offsets(ndtri((offsets + 1) / 2))
    for number, offset in enumerate(offsets * widths, 1):
        built = x.copy()
        built[places] += offset
        yield Part(f"sample {number}", list(map(grid.snap, study.runs_in_each_case(built))), True)


def _entries(study: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
    """By the names of x. One number does for a whole array."""
    if not isinstance(changes, Mapping):
        raise TypeError('changes must map names to values, such as {"h": 110}')
    found: dict[str, Any] = {}
    names, labels = study.variables.names, study.variables.labels
    for name, value in changes.items():
        if name not in names and name not in study.shapes:
            raise ValueError(f"{name} cannot be set: {_what_else(study, name)}")
        if name in names and names.index(name) in labels:
            found[name] = value
            continue
        own = entry_names(name, study.shapes.get(name, ()))
        numbers = spread(real_array(value, f"the value of {name}"), len(own), name, "of it")
        if not np.isfinite(numbers).all():
            raise ValueError(f"the value of {name} must be finite, not {value!r:.40}")
        found |= zip(own, numbers.tolist(), strict=True)
    return found


def _what_else(study: Problem, name: str) -> str:
    if name in study.of_runs.variables.names:
        return "the cases set it"
    if name in study.formulas.texts:
        return "it is a formula. Make it a constant among the variables"
    return "it is no variable or constant" + near_match(str(name), study.shapes)
