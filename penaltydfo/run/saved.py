"""A saved report or a journal becomes a Result again. No code in either is ever run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.journal.lines import Contents, Entry, read_journal
from penaltydfo.journal.lock import is_in_use
from penaltydfo.problem.aim import Aim
from penaltydfo.problem.black_box import GROUPS, BlackBox, no_function
from penaltydfo.problem.constraints import Limit, group_limits
from penaltydfo.problem.designs import NamedBox
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.variables import Variables
from penaltydfo.report import json_file
from penaltydfo.result import STATUS, Result, blank_result
from penaltydfo.run import tables
from penaltydfo.support.arrays import from_json_list
from penaltydfo.support.files import is_journal

_FEASIBLE = 1e-6  # a journal does not depend on a tolerance, so the default one ranks its points


def read_result(path: Path) -> Result:
    try:
        return _read(path)
    except MemoryError:
        raise ValueError(f"{path} is too large to read in the memory that is available") from None


def _read(path: Path) -> Result:
    with path.open("rb") as file:
        if not is_journal(file.read(4096)):
            fields = json_file.read(file, path, blank_result("stopped", [], []))
            if fields["reason"] not in STATUS:
                raise ValueError(f"{path} has the unknown reason {fields['reason']!r}")
            return Result(fields)
        contents = read_journal(file, path)
    return _of_journal(contents, path)


def best_so_far(problem: Problem, entries: Sequence[Entry], discarded: int = 0) -> Result | None:
    """With no verdict. The first `discarded` entries are history, but no longer hold."""
    scoring, variables, records = Scoring(problem), problem.variables, []
    for entry in reversed(entries):  # the latest outputs fix the layout
        try:
            record = scoring.record(entry, "journal")
        except ValueError as error:
            record = Record(entry.x, "journal", failure=str(error) if problem.aim else "")
        if not (problem.aim or entry.failure):  # h and linear constraints are not recorded
            record = record._replace(objective=entry.objective, violation=entry.violation)
        records.append(record)
    records.reverse()
    usable = [
        record
        for entry, record in zip(entries[discarded:], records[discarded:], strict=True)
        if record.values is not None and variables.contains(entry.point)
    ]
    if not usable:
        return None
    best = min(usable, key=lambda record: (max(record.violation, _FEASIBLE), record.objective))
    result = blank_result("stopped", variables.names, best.x)
    result.update(
        lower=variables.lower.copy(), upper=variables.upper.copy(), feasibility_tol=_FEASIBLE,
        message=f"This is the best of {len(records)} evaluations so far.",
        settings={"model": problem.file, "date": date.today().isoformat(), "h": problem.h_name},
    )  # fmt: skip
    tables.add_point(result, scoring, best, None, np.full(len(scoring.layout.rows), _FEASIBLE))
    tables.add_history(result, scoring, records, [])
    return result


def _of_journal(contents: Contents, path: Path) -> Result:
    result = None
    if contents.header is not None:
        try:
            problem = _problem_of(contents.header)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise ValueError(f"{path} is damaged: its last header is malformed") from None
        result = best_so_far(problem, contents.entries, contents.discarded)
    is_running = is_in_use(path)
    if result is None:
        raise ValueError(
            f"the journal {path} holds no finished evaluation yet"
            + "; its job is still running" * is_running
        )
    with suppress(OSError):
        result.settings["date"] = date.fromtimestamp(path.stat().st_mtime).isoformat()
    result.terms, result.settings["h"] = [], contents.header and contents.header.get("h")
    result.settings["running"] = is_running
    if is_running:
        return result
    result.message = f"A journal holds no verdict. {result.message}"
    result.advice = [
        "Run the same command again to resume, or to get the verdict of a finished run."
    ]
    return result


def _problem_of(header: dict[str, Any]) -> Problem:
    """As far as it is recorded, and with no function."""
    lower, upper = (
        from_json_list(header["lower"], -np.inf),
        from_json_list(header["upper"], np.inf),
    )
    x0, names = from_json_list(header["x0"]), list(map(str, header["names"]))
    variables = Variables(x0, lower, upper, np.nan * x0, names, False)
    limits = [group_limits(group, group + call) for call in ("", "()") for group in GROUPS]
    limits += [
        Limit(label, from_json_list(low, -np.inf), from_json_list(high, np.inf))
        for label, (low, high) in header.get("limits", {}).items()
    ]
    h = "max" if header.get("h") else None
    box = BlackBox(no_function, (), (), bool(h))
    problem = Problem(box, variables, limits, h, {}, file=str(header.get("file", "")))
    if "aim" not in header:
        return problem
    aim = Aim.from_json(header["aim"], header.get("units", {}))
    shapes = {name: tuple(map(int, shape)) for name, shape in header["shapes"].items()}
    return replace(
        problem, box=NamedBox(no_function, (), (), False, shapes), limits=aim.limits(), aim=aim
    )
