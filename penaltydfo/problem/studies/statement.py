"""From what a user states to a study, and from a told run to its answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from penaltydfo.problem.answer import Answer, failed
from penaltydfo.problem.constraints import named_limit
from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.keys import check_keys
from penaltydfo.problem.noise import plain_noise, read_noise
from penaltydfo.problem.outputs import raw_outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.simulation import NamedSimulation
from penaltydfo.problem.studies.entries import (
    limit_table,
    read_named_variables,
    read_range,
    read_units,
    variable_table,
)
from penaltydfo.problem.studies.fit import CHI2, Calibration, ReadData
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.problem.variables.variables import real_array
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import near_match, plural


@dataclass(frozen=True)
class Statement:
    """The keywords of `Study`, and the keys of a study file, that say what is wanted."""

    variables: Any
    minimize: Any = None
    maximize: Any = None
    limits: Any = None
    units: Any = None
    formulas: Any = None
    noise: Any = None
    data: Any = None
    fit: Any = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> "Statement":
        return cls(**{key: keywords[key] for key in STATEMENT if key in keywords})


STATEMENT = tuple(each.name for each in fields(Statement))


def make_study(stated: Statement, read_data: ReadData) -> Problem:
    """Its simulation has no function yet."""
    variables = variable_table(stated.variables)
    limits = limit_table(stated.limits)
    objective, sign = _objective(stated)
    units = read_units(stated.units, variables, limits)
    found, shapes = read_named_variables(variables)
    fit = Calibration.of(stated.fit)
    formulas = Formulas(fit.with_formulas(stated.formulas), shapes)
    data = fit.columns(stated.data, formulas, read_data)
    simulation = NamedSimulation(
        shapes=shapes,
        units=units,
        formulas=Formulas(formulas.texts, [*shapes, *data]),
        whole=found.catalogues.whole,
    )
    study: Problem = StudyProblem(
        simulation, found, [], objective, sign, units=units, fit=fit, data=data
    )
    study = with_limits(study, {name: read_range(name, keys) for name, keys in limits.items()})
    known = list(filter(study.formulas.is_known, study.formulas.texts))
    for fault in study.quantities(found.x0, {}, known).faults.values():
        raise ValueError(fault)
    study = _with_noise(study, stated.noise)
    return replace(study, stated_noise=plain_noise(study.noise))


def _objective(stated: Statement) -> tuple[str, float]:
    """Its name, and −1 if it is maximised."""
    if stated.fit is not None:
        if stated.minimize is not None or stated.maximize is not None:
            raise ValueError("a fit minimises chi2, so it takes no minimize or maximize")
        return CHI2, 1.0
    if (stated.minimize is None) == (stated.maximize is None):
        raise ValueError("give the name of one output, either as minimize or as maximize")
    objective = stated.maximize if stated.minimize is None else stated.minimize
    if not isinstance(objective, str) or not objective:
        raise TypeError(f"minimize or maximize must be the name of an output, not {objective!r}")
    return objective, -1.0 if stated.minimize is None else 1.0


def _with_noise(study: Problem, noise: Any) -> Problem:
    """Over what the study has."""
    names = tuple(study.wanted)
    return replace(
        study, noise=study.noise | read_noise(plain_noise(read_noise(noise, names)), names)
    )


def with_limits(study: Problem, ranges: Mapping[str, tuple[Array, Array]]) -> Problem:
    is_known = study.formulas.is_known
    limits = [named_limit(name, *sides, is_known(name)) for name, sides in ranges.items()]
    return replace(study, limits=limits)


def with_simulation(study: Problem, simulate: Any, noise: Any, args: Any = ()) -> Problem:
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of a design, not {type(simulate).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    used = frozenset(
        [*study.needed, *study.formulas.outputs_for(study.formulas.texts), *study.units]
    )
    assert isinstance(study.simulation, NamedSimulation)
    simulation = replace(study.simulation, function=simulate, args=args, used=used)
    return replace(_with_noise(study, noise), simulation=simulation)


def told_run(study: Problem, design: Any, outputs: Any) -> tuple[Array, Answer]:
    if not hasattr(design, "keys"):
        raise TypeError(f"the design must map the variables' names to values, not {design!r:.60}")
    design, shapes, parts = study.fixed | dict(design), study.shapes, []
    for name, shape in shapes.items():
        if name not in design:
            hint = near_match(name, map(str, design.keys() - shapes.keys()))
            raise ValueError(f"the design lacks the variable {name!r}{hint}")
        parts.append(real_array(design[name], f"the design's {name}").ravel())
        if parts[-1].size != math.prod(shape) or not np.isfinite(parts[-1]).all():
            count = plural(math.prod(shape), "finite number")
            raise ValueError(f"the design's {name} must be {count}, not {design[name]!r:.60}")
    if outputs is None:
        return np.concatenate(parts), failed("the run was told as failed")
    check_keys(
        design.keys() - dict(outputs).keys() if hasattr(outputs, "keys") else (),
        [*shapes, *study.formulas.texts],
        "the design",
    )
    raw = raw_outputs(outputs)
    answer = study.judged(np.concatenate(parts), Answer(raw))
    if study.lacks(raw) or any(isinstance(raw.get(name), str) for name in study.needed):
        raise ValueError(str(answer.failure))
    return np.concatenate(parts), answer
