"""A saved report or a journal becomes a Result again. No code in either is ever run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from penaltydfo.driver import case_results, fit_results, front_results, tables
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.jobs.scenarios.so_far import best_in_scenarios
from penaltydfo.journal.file import is_in_use
from penaltydfo.journal.header import Header, problem_of
from penaltydfo.journal.journal import key_of
from penaltydfo.journal.lines import Contents, Entry, read_journal
from penaltydfo.options import Options
from penaltydfo.problem.answer import failed
from penaltydfo.problem.noise import plain_noise, read_noise
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import OF_A_STUDY, Settings, given
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values import ranking
from penaltydfo.problem.variables.number_format import Grid
from penaltydfo.report.files import json_file
from penaltydfo.result import STATUS, Result, blank_result
from penaltydfo.support.files import is_journal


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


def best_so_far(
    problem: Problem,
    entries: Sequence[Entry],
    settings: Settings,
    reason: str = "stopped",
    discarded: int = 0,
) -> Result | None:
    """With no verdict. The first `discarded` entries are history, but no longer hold."""
    scoring, variables, records = Scoring(problem.of_runs), problem.variables, []
    allowed = settings.feasibility_tol or settings.tolerance
    for entry in reversed(entries):  # the latest outputs fix the layout
        try:
            if problem.is_stale(entry.x, entry.answer.outputs):
                raise ValueError("its choice has been changed or removed since")
            record = scoring.record(entry.x, entry.answer, "journal")
        except ValueError as error:
            record = Record(
                entry.x, "journal", failed(str(error)) if problem.outlives_changes else entry.answer
            )
        if not np.isnan(entry.objective):  # h and linear constraints are not recorded
            record = record._replace(objective=entry.objective, violation=entry.violation)
        records.append(record)
    records.reverse()
    usable = [
        record
        for entry, record in zip(entries[discarded:], records[discarded:], strict=True)
        if record.values is not None and scoring.problem.variables.contains(entry.point)
    ]
    # A run in a case that the study no longer lists does not count.
    if not any(problem.of_runs.at(each.x).case or not problem.has_cases for each in usable):
        return None
    inspection, judged = None, scoring
    if isinstance(problem, WorstCase):
        judged, best, inspection = best_in_scenarios(problem, records[discarded:], allowed)
    else:
        standings = (ranking.Standing.of(e.objective, e.violation, allowed) for e in usable)
        best = usable[ranking.best(standings)]
    result = blank_result(reason, variables.names, best.x)
    result.update(
        lower=variables.lower.copy(), upper=variables.upper.copy(), feasibility_tol=allowed,
        message=f"This is the best of {len(records)} evaluations so far.",
        settings={"model": problem.file, "date": date.today().isoformat(), "h": problem.h_name},
    )  # fmt: skip
    tables.add_point(result, judged, best, np.full(len(judged.layout.owners), allowed))
    tables.add_history(result, scoring, records)
    if inspection:
        case_results.add(result, inspection)
        result.message += " " + case_results.what_was_checked(inspection)
    elif problem.second:
        front_results.add_from_runs(result, problem, [e for e in usable if e.violation <= allowed])
    if problem.is_fit:
        runs = {key_of(each.x): each for each in records}
        fit_results.add_curves(result, judged.problem, best, lambda x: runs.get(key_of(x)))
    return result


def _of_journal(contents: Contents, path: Path) -> Result:
    result = None
    if contents.header is not None:
        try:
            problem = problem_of(contents.header)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise ValueError(f"{path} is damaged: its last header is malformed") from None
        result = best_so_far(problem, contents.entries, Settings(), discarded=contents.discarded)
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


def outdated(result: Result, cause: str) -> Result:
    """Of a journal whose runs do not answer its study as that stands now."""
    result.settings["outdated"] = True
    result.message = f"These numbers are out of date: {cause}. They are the best of the old runs."
    result.advice = [
        "Solve the study again; after a change of its simulation, with --accept-changes."
    ]
    return result


def how_it_was_solved(problem: Problem, settings: Settings, stated: Settings) -> dict[str, Any]:
    """What a replay needs to reach the same verdict, and the study's own settings at the time."""
    return {
        "stated": _as_stated(problem, stated),
        "settings": _plain(settings, (*OF_A_STUDY, "penalty", "preset")),
        "options": {
            name: str(v) for name, v in vars(settings.options or Options()).items() if v is not None
        },
        "noise": plain_noise(problem.noise),
    }


def as_it_was_solved(
    header: Header, problem: Problem, stated: Settings
) -> tuple[Problem, Settings]:
    """A study with its program's formats and, while nothing has changed, its last solve's flags."""
    try:
        if formats := header.get("formats"):
            problem = problem.on(Grid.of_names(formats, problem.all_variables.names))
        solved = header.get("solved", {})
        if solved.get("stated") != _as_stated(problem, stated):
            return problem, stated
        options: dict[str, Any] = {
            k: v == "True" if v in ("True", "False") else float(v)
            for k, v in solved["options"].items()
        }
        keywords = {
            name: solved["settings"].get(name) for name in (*OF_A_STUDY, "penalty", "preset")
        }
        noise = read_noise(solved["noise"], tuple(solved["noise"]))
        return replace(problem, noise=noise), Settings(
            **given(keywords), options=Options(**options)
        )
    except (KeyError, TypeError, AttributeError):
        raise ValueError("the study's journal is damaged: its last header is malformed") from None


def _as_stated(problem: Problem, stated: Settings) -> dict[str, Any]:
    noise = {"noise": problem.stated_noise} if problem.stated_noise else {}
    return _plain(stated, OF_A_STUDY) | noise


def _plain(settings: Settings, names: Sequence[str]) -> dict[str, Any]:
    return given({name: getattr(settings, name) for name in names})
