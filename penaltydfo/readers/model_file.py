"""A model file becomes a Problem, or an error that gives the file, the line and the cause."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from penaltydfo.errors import describe
from penaltydfo.evaluation.program.binding import match_names
from penaltydfo.problem.problem import Problem, make_problem
from penaltydfo.problem.simulation import ArraySimulation, Simulation
from penaltydfo.readers.model_source import ModelSource
from penaltydfo.readers.near_misses import OPTIONAL, REQUIRED, find_near_misses, line_of


@dataclass(frozen=True, kw_only=True)
class ModelSimulation(ArraySimulation):
    """It travels to workers as source text, since the model's objects may not pickle."""

    source: ModelSource
    module: ModuleType = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_simulation, (self.source,)

    def parts(self) -> list[Any]:
        return [*super().parts(), *vars(self.module).values()]

    def fingerprint(self) -> str:
        return self.source.digest()


def load_model(path: Path, noise: float | None = None) -> tuple[Problem, list[str]]:
    """The problem, and notes on names that were passed over."""
    source = ModelSource.read(path)
    module = run_model(source, path)
    findings = find_near_misses(source.text, vars(module))
    errors, notes = (
        [f"{path}, line {each.line}: {each.message}" for each in findings if each.fatal is fatal]
        for fatal in (True, False)
    )
    if missing := [name for name in REQUIRED if not hasattr(module, name)]:
        errors.append(f"{path} must define {' and '.join(missing)}")
    if errors:
        raise ValueError("\n".join(errors))
    try:
        problem = problem_of(module, noise)
    except (TypeError, ValueError) as error:
        named = re.search(rf"\b({'|'.join(REQUIRED + OPTIONAL)})\b", str(error))
        line = named and line_of(source.text, named[1])
        raise ValueError(f"{path}{f', line {line}' if line else ''}: {error}") from None
    simulation = ModelSimulation(**vars(problem.simulation), source=source, module=module)
    return replace(problem, simulation=simulation, file=path.name), notes


def run_model(source: ModelSource, path: Path) -> ModuleType:
    try:
        return source.run()
    except SyntaxError as error:
        file = path if error.filename == source.path else error.filename
        raise ValueError(f"{file}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} could not be loaded: {describe(error)}") from None


def problem_of(module: ModuleType, noise: float | None = None) -> Problem:
    given: dict[str, Any] = {name: getattr(module, name, None) for name in OPTIONAL}
    return make_problem(module.objective, module.x0, noise=noise, **given)


def _load_simulation(source: ModelSource) -> Simulation:
    return match_names(problem_of(source.run()))
