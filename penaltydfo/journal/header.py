"""What a journal says of its problem, and whether the problem in hand may use it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.errors import JournalError
from penaltydfo.journal.lines import Contents
from penaltydfo.problem.constraints import TERMS, Limit, group_limit, listed_limit
from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.problem import Aim, Problem
from penaltydfo.problem.simulation import GROUPS, NamedSimulation, Simulation
from penaltydfo.problem.studies.cases import Case
from penaltydfo.problem.studies.conditions import Conditions
from penaltydfo.problem.studies.fit import Calibration, data_of
from penaltydfo.problem.studies.statement import names_of, whole_numbers, with_limits
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.support.arrays import Array, finite_or_none, from_json_list
from penaltydfo.support.text import listing
from penaltydfo.support.units import is_same_unit

ACCEPT = (
    "To go on, pass --accept-changes (accept_changes=True in Python), and its values are used as "
    "long as fresh ones agree with them; or give another journal path"
)
_SIMULATION = ("fingerprint", "ingredients")
_FOR_READERS = ("limits", "file", "formats")  # keys that only `inspect` and `ask` need

Header = dict[str, Any]


class Change(NamedTuple):
    is_doubtful: bool = False  # whether the recorded values may no longer hold
    parts: tuple[str, ...] = ()  # of the simulation, that have changed
    restatement: Header | None = None  # of a study, which leaves those values as they are


def describe(problem: Problem, ingredients: dict[str, str] | None, last: Header | None) -> Header:
    """Without `ingredients` there is no simulation, since the runs are told."""
    variables = problem.all_variables
    header: Header = {
        "names": variables.names, "x0": variables.x0.tolist(),
        "lower": finite_or_none(variables.lower), "upper": finite_or_none(variables.upper),
        "h": problem.h_name, "fingerprint": None,
    }  # fmt: skip
    if ingredients is None:
        header |= _part(last or {}, _SIMULATION)
    else:
        header["fingerprint"] = problem.simulation.fingerprint()
    extras: Header = {"ingredients": ingredients, "file": problem.file}
    extras["catalogues"] = variables.catalogues.described(variables.names)
    extras |= _of_a_study(problem) if problem.aim() else _of_arrays(problem)
    return header | {key: value for key, value in extras.items() if value}


def _of_arrays(problem: Problem) -> Header:
    return {"limits": _ranges([each for each in problem.limits if each.is_bare and each.source])}


def _of_a_study(problem: Problem) -> Header:
    texts, aim = problem.formulas.texts, problem.aim() | {"limits": _ranges(problem.limits)}
    aim |= problem.described()
    used = {n: texts[n] for n in problem.formulas.behind(problem.wanted) if n in texts}
    return {
        "aim": aim | ({"formulas": used} if used else {}), "formulas": texts,
        "units": problem.units,
        "shapes": {name: list(shape) for name, shape in problem.of_runs.shapes.items()},
        "formats": problem.of_runs.grid.by_name(problem.all_variables.names),
        "constants": problem.constants,
        "log": problem.variables.names_in_logs or None,
    }  # fmt: skip


def _ranges(limits: list[Limit]) -> Header:
    return {e.output: [finite_or_none(e.lower), finite_or_none(e.upper)] for e in limits}


def problem_of(header: Header) -> Problem:
    """As far as it is recorded, and with no function."""
    x0, names = from_json_list(header["x0"]), list(map(str, header["names"]))
    variables = Variables(x0, *_sides(header["lower"], header["upper"]), np.nan * x0, names, False)
    described = header.get("catalogues", {})
    catalogues = Catalogues.of_description(described, names, variables.lower, variables.upper)
    variables = replace(variables, catalogues=catalogues)
    problem = Problem(Simulation(), variables, [TERMS], file=str(header.get("file", "")))
    if header.get("h"):
        return replace(problem, h="max")
    if "aim" not in header:
        limits = [group_limit(group, group + call) for call in ("", "()") for group in GROUPS]
        limits += [
            listed_limit(k, *_sides(*sides)) for k, sides in header.get("limits", {}).items()
        ]
        return replace(problem, limits=limits)
    return _study_of(header, problem)


def _study_of(header: Header, plain: Problem) -> Problem:
    aim, variables = header["aim"], plain.variables
    shapes = {name: tuple(map(int, shape)) for name, shape in header["shapes"].items()}
    data, choices = data_of(aim.get("data", {})), _choices(header)
    labels = {variables.names.index(name): list(names) for name, names in choices.items()}
    formulas = Formulas(header.get("formulas"), [*names_of(shapes, choices), *data])
    study = StudyProblem(
        NamedSimulation(shapes=shapes, formulas=formulas, choices=choices),
        replace(variables, labels=labels), [], *_aim_of(aim), file=plain.file,
        units={name: str(unit) for name, unit in header.get("units", {}).items()},
        second=_aim_of(aim["second"]) if "second" in aim else None,
        fit=Calibration.of(aim.get("fit"), aim.get("absolute_errors")), data=data,
    )  # fmt: skip
    conditions = Conditions([Case()], {})
    if "conditions" in aim:
        conditions = Conditions.of_description(aim["conditions"])
    whole = whole_numbers(study.variables, conditions)
    study = replace(study, simulation=replace(study.simulation, whole=whole))
    ranges = {name: _sides(*sides) for name, sides in aim["limits"].items()}
    stated = WorstCase.of(study, conditions) if conditions else study
    return with_limits(stated, ranges, aim.get("in_cases", {}))


def _aim_of(stated: Header) -> Aim:
    return (
        Aim(str(stated["maximize"]), -1.0)
        if "maximize" in stated
        else Aim(str(stated["minimize"]), 1.0)
    )


def mismatch(path: Path, difference: str) -> JournalError:
    return JournalError(f"{path} is the journal of a different problem: {difference}")


def compare(
    contents: Contents, now: Header, problem: Problem, accept_changes: bool, path: Path
) -> Change:
    """Raises JournalError if it may not."""
    then = contents.header or {}
    differs = any(then.get(key) != now[key] for key in now if key not in _FOR_READERS)
    then = _with_further_tables(then, now)
    if not contents.entries:
        return Change(differs)
    if ("aim" in then) != ("aim" in now):
        raise mismatch(path, "one of the two is a study")
    if len(then["x0"]) != len(now["x0"]):
        raise mismatch(path, f"it has {len(then['x0'])} variables, not {len(now['x0'])}")
    if (then.get("h") is None) != (now["h"] is None):
        raise mismatch(path, "one of the two is a composite problem")
    if is_text := sorted(_choices(then).keys() ^ _choices(now).keys()):
        raise mismatch(path, f"{is_text[0]} takes names in only one of the two")
    conflict = (_study_conflict if "aim" in now else _conflict)(contents, now, problem)
    if conflict and not accept_changes:
        raise mismatch(path, conflict)
    # Runs that were told have no fingerprint: the user vouches for them.
    simulation = _part(then if then.get("fingerprint") else now, _SIMULATION)
    parts = _changed_parts(simulation, now)
    if parts and problem.file and not accept_changes:
        have = "have" if parts[1:] else "has"
        raise JournalError(f"{listing(parts)} {have} changed since {path} was written. {ACCEPT}")
    restatement = None
    if problem.outlives_changes and (
        differs
        or any(then.get(k) != now.get(k) for k in ("formats", "formulas", "catalogues", "log"))
    ):
        stated = {key: value for key, value in now.items() if key not in _SIMULATION}
        restatement = stated | simulation | {"restated": True}
    is_doubtful = bool(conflict) or simulation != _part(now, _SIMULATION)
    return Change(
        is_doubtful or (differs and not problem.outlives_changes), tuple(parts), restatement
    )


def _choices(header: Header) -> Header:
    return {name: dict(pairs) for name, pairs in header.get("aim", {}).get("choices", {}).items()}


def changes_since(then: Header, ingredients: dict[str, str], fingerprint: str) -> list[str]:
    """The parts of a study's simulation that are no longer those of its journal's runs."""
    now = {"ingredients": ingredients, "fingerprint": fingerprint, "file": then.get("file")}
    return _changed_parts(_with_further_tables(then, now), now) if then.get("fingerprint") else []


def _with_further_tables(then: Header, now: Header) -> Header:
    """They leave the recorded outputs as they are."""
    tables = {n: d for n, d in now.get("ingredients", {}).items() if n.startswith("the table ")}
    return then | {"ingredients": tables | then["ingredients"]} if "ingredients" in then else then


def _conflict(contents: Contents, now: Header, problem: Problem) -> str:
    for key, what in (("x0", "x0"), ("lower", "bounds"), ("upper", "bounds"), ("h", "h")):
        if (contents.header or {}).get(key) != now[key]:
            return f"its {what} differed. {ACCEPT}"
    latest = next((e.answer.outputs for e in reversed(contents.entries) if not e.failure), {})
    if latest.keys() - {problem.objective, *(each.output for each in problem.limits)}:
        return f"its constraints differed. {ACCEPT}"
    return ""


def _study_conflict(contents: Contents, now: Header, problem: Problem) -> str:
    then = contents.header or {}
    if sorted(then["names"]) != sorted(now["names"]):
        return f"its variables are {listing(then['names'])}. {ACCEPT}"
    for name, unit in problem.units.items():
        before = "" if name in problem.formulas.texts else contents.units.get(name)
        if unit and before and not is_same_unit(before, unit):
            return (
                f"its runs have {name} in {before}, not in {unit}, and numbers are never "
                f"converted. Go back to {before}, or give another journal path and tell it the "
                "converted runs (`inspect --csv` writes them). If only the label was wrong, solve "
                "with --accept-changes (accept_changes=True in Python)"
            )
    for name, before in then.get("constants", {}).items():
        if (value := problem.constants.get(name, before)) != before:
            return f"its runs have {name} = {before}, not {value}. Give another journal path"
    return ""


def _changed_parts(then: Header, now: Header) -> list[str]:
    """Release 0.1.0 did not record the ingredients, and 0.2.0 had a digest for any function."""
    changed = []
    if now["fingerprint"] not in ("function", then.get("fingerprint")):
        changed.append("the model file" if now.get("file") else "the function")
    if isinstance(before := then.get("ingredients"), dict):
        digests = now.get("ingredients", {})
        changed += [name for name in before | digests if before.get(name) != digests.get(name)]
    return changed


def _sides(lower: Any, upper: Any) -> tuple[Array, Array]:
    return from_json_list(lower, -np.inf), from_json_list(upper, np.inf)


def _part(header: Header, keys: tuple[str, ...]) -> Header:
    return {key: header[key] for key in keys if key in header}
