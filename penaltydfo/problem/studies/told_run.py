"""From a run that is told by name to its point and its answer."""

import math
from typing import Any

import numpy as np

from penaltydfo.problem.answer import Answer, failed
from penaltydfo.problem.keys import check_keys
from penaltydfo.problem.outputs import raw_outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.variables.choices import place_of
from penaltydfo.problem.variables.variables import real_array
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import near_match, plural


def told_run(problem: Problem, design: Any, outputs: Any) -> tuple[Array, Answer]:
    if not hasattr(design, "keys"):
        raise TypeError(f"the design must map the variables' names to values, not {design!r:.60}")
    design = problem.of_runs.fixed | dict(design)
    x = _point(problem.of_runs, design)
    if outputs is None:
        return x, failed("the run was told as failed")
    study = problem.of_runs.at(x)
    check_keys(
        design.keys() - dict(outputs).keys() if hasattr(outputs, "keys") else (),
        [*study.shapes, *study.formulas.texts],
        "the design",
    )
    raw = raw_outputs(outputs)
    answer = study.judged(x, Answer(raw))
    if study.lacks(raw) or any(isinstance(raw.get(name), str) for name in study.needed):
        raise ValueError(str(answer.failure))
    return x, answer


def _point(study: Problem, design: dict[str, Any]) -> Array:
    shapes, variables, parts = study.shapes, study.variables, []
    labels = {variables.names[index]: names for index, names in variables.labels.items()}
    for name, shape in shapes.items():
        if name not in design:
            hint = near_match(name, map(str, design.keys() - shapes.keys()))
            raise ValueError(f"the design lacks the variable {name!r}{hint}")
        value = place_of(name, labels[name], design[name]) if name in labels else design[name]
        parts.append(real_array(value, f"the design's {name}").ravel())
        if parts[-1].size != math.prod(shape) or not np.isfinite(parts[-1]).all():
            count = plural(math.prod(shape), "finite number")
            raise ValueError(f"the design's {name} must be {count}, not {design[name]!r:.60}")
    return np.concatenate(parts)
