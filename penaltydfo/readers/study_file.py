"""A study file becomes a Problem. Nothing is run, or looked for, until `runnable` is called."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from penaltydfo.evaluation.program.binding import Programs
from penaltydfo.evaluation.program.external import ExternalProgram, digests_of
from penaltydfo.evaluation.program.reader import OutputReader
from penaltydfo.journal import header
from penaltydfo.problem.keys import check_keys
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import OF_A_STUDY, Settings
from penaltydfo.problem.studies.statement import STATEMENT, Statement, make_study, with_simulation
from penaltydfo.readers.beside import located
from penaltydfo.readers.data import read_data
from penaltydfo.readers.model_file import run_model
from penaltydfo.readers.model_source import ModelFunction, ModelSource, StudySimulation
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import decode, near_match, normalised

_LARGEST = 5_000_000  # bytes
_SETTINGS = (*OF_A_STUDY, "workers")
_BEFORE_TABLES = (
    "minimize",
    "maximize",
    "data",
    "over_cases",
    "over_tolerances",
    "min_yield",
    "absolute_errors",
    "journal",
)
_TEXT, _TEXTS = (str, "text"), (str | list, "text or a list of texts")
_SIMULATION: dict[str, tuple[Any, str]] = {
    "command": (list, 'a list, such as ["./sim.sh", "-b"]'), "function": _TEXT, "template": _TEXTS,
    "input_file": _TEXTS, "output_file": _TEXT, "files": _TEXTS, "folder": _TEXT,
    "timeout": (int | float, "a number of seconds"), "keep": (bool, "true or false"),
    "patterns": (dict, "a table of regular expressions"), "fail_if": _TEXTS,
    "tables": (dict, 'a table, such as tables.sxx = {after = "stresses", column = 3}'),
}  # fmt: skip


def names_a_study(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


@dataclass(frozen=True)
class StudyFile:
    path: Path
    problem: Problem
    journal: Path
    settings: dict[str, Any]
    recipe: dict[str, Any]  # the table [simulation]

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        data = _parse(path)
        with _blamed_on(path):
            check_keys(data, (*STATEMENT, *_SETTINGS, "journal", "simulation"), "the file")
            if "variables" not in data:
                raise ValueError("it needs a table [variables]")
            _check_order(data)
            study = make_study(Statement.among(data), partial(read_data, beside=path.parent))
            problem = replace(study, file=path.name)
            journal = data.get("journal", path.with_suffix(".jsonl").name)
            if not isinstance(journal, str):
                raise TypeError(f"journal must be a path, not {journal!r}")
            _check_recipe(recipe := data.get("simulation", {}))
            settings = {key: data[key] for key in _SETTINGS if key in data}
            settings.setdefault("tol", "auto")
            Settings(**settings)
        return cls(path.absolute(), problem, path.absolute().parent / journal, settings, recipe)

    def runnable(self, noise: float | None) -> Problem:
        """The problem with its simulation."""
        if not self.recipe:
            raise ValueError(
                f"{self.path.name} has no [simulation]. Add one, or make the runs by hand with "
                "`penaltydfo ask` and `penaltydfo tell`, and see the result with "
                "`penaltydfo inspect`"
            )
        with _blamed_on(Path(self.path.name)):
            simulate = self._function() if "function" in self.recipe else self._program()
        problem = with_simulation(self.problem, simulate, noise)
        if isinstance(simulate, ModelFunction):
            return replace(problem, simulation=StudySimulation(**vars(problem.simulation)))
        return problem

    def changes_since(self, then: header.Header) -> list[str]:
        """Of the simulation, as far as they show without running any of its code."""
        recorded, fingerprint = then.get("ingredients", {}), "function"
        if "command" in self.recipe:
            try:
                problem = with_simulation(self.problem, self._program(), None)
                recorded = Programs(problem, Notices(lambda text: None)).ingredients
            except ValueError:  # as where the program is not installed
                rules = (self.recipe.get(key) for key in ("patterns", "tables", "fail_if"))
                recorded = recorded | digests_of(OutputReader(None, None, *rules).rules())
        elif "function" in self.recipe:
            with suppress(ValueError, SyntaxError):
                fingerprint = StudySimulation(self._model_function()).fingerprint()
        return header.changes_since(then, recorded, fingerprint)

    def _model_function(self) -> ModelFunction:
        file, _, name = self.recipe["function"].rpartition(":")
        if not file or not (path := self.path.parent / file).is_file():
            raise ValueError(
                f'function must be like "sink.py:simulate", but there is no file {file!r}'
            )
        return ModelFunction(ModelSource.read(path), name)

    def _function(self) -> ModelFunction:
        function, (file, _, name) = self._model_function(), self.recipe["function"].rpartition(":")
        module = run_model(function.source, self.path.parent / file)
        function.loaded = getattr(module, name, None)
        if not callable(function.loaded):
            raise ValueError(f"{file} has no function {name!r}{near_match(name, vars(module))}")
        return function

    def _program(self) -> ExternalProgram:
        here, keywords = self.path.parent, dict(self.recipe)
        for key in ("template", "files"):
            keywords[key] = [here / name for name in _as_list(keywords.get(key, []))]
        keywords["folder"] = here / keywords.get("folder", f"{self.path.stem}-runs")
        local = {path.name for path in keywords["template"] + keywords["files"]}
        local.update(_as_list(keywords.get("input_file", [])), [keywords.get("output_file")])
        given = keywords.pop("command")
        commands = given if isinstance(given[0], list) else [given]
        return ExternalProgram(located(commands, here, local), **keywords)


def _parse(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if len(data := file.read(_LARGEST + 1)) > _LARGEST:
            raise ValueError(f"{path} is over {_LARGEST // 10**6} MB, too large for a study file")
    text = normalised(decode(data))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        raise ValueError(f"{path} is not valid TOML: {error}{_hint(line)}") from None


def _hint(line: str) -> str:
    for pattern, hint in (
        ("[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
        ("\u00a0", "it has a no-break space"),
        (r'"[^"]*\\', "put text with a backslash in 'single quotes'"),
        (r"= *[-+]?\d+,\d", "write a decimal point, not a comma"),
        (r"= *[-+]?\.\d|\d\.(?!\d)", "a decimal point needs a digit on both sides"),
    ):
        if re.search(pattern, line):
            return f"; {hint}"
    return ""


def _check_order(data: dict[str, Any]) -> None:
    for table in ("variables", "limits", "units", "formulas", "fit", "cases", "simulation"):
        inner = data.get(table)
        for key in (*_BEFORE_TABLES, *_SETTINGS) if isinstance(inner, dict) else ():
            if key in data[table] and not isinstance(data[table][key], dict):
                raise ValueError(f"{key} must come before the first [table], not in [{table}]")


def _check_recipe(recipe: Any) -> None:
    if not isinstance(recipe, dict):
        raise TypeError("simulation must be a table")
    check_keys(recipe, _SIMULATION, "[simulation]")
    for key, value in recipe.items():
        kind, wanted = _SIMULATION[key]
        holds_paths = isinstance(value, list) and key != "command"
        if not isinstance(value, kind) or (
            holds_paths and not all(isinstance(v, str) for v in value)
        ):
            raise TypeError(f"{key} in [simulation] must be {wanted}, not {value!r}")
    if recipe and not (recipe.get("command") or "function" in recipe):
        raise ValueError("[simulation] needs a command or a function")
    if "function" in recipe and len(recipe) > 1:
        raise ValueError("with a function, [simulation] takes no other key")


def _as_list(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
