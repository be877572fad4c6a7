"""A saved report or a journal becomes a Result again. No code in either is ever run."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from penaltydfo.driver import stored
from penaltydfo.driver.so_far import best_so_far
from penaltydfo.journal.file import is_in_use
from penaltydfo.journal.header import problem_of
from penaltydfo.journal.lines import Contents, read_journal
from penaltydfo.problem.settings import Settings
from penaltydfo.report.content import wording
from penaltydfo.report.files import json_file
from penaltydfo.result import STATUS, UNFINISHED, Result, blank_result
from penaltydfo.support.files import is_journal


def read_result(path: Path, with_stored: bool = True) -> Result:
    """Without its stored results, a journal gives the best of its runs."""
    try:
        return _read(path, with_stored)
    except MemoryError:
        raise ValueError(f"{path} is too large to read in the memory that is available") from None


def _read(path: Path, with_stored: bool) -> Result:
    with path.open("rb") as file:
        if not is_journal(file.read(4096)):
            fields = json_file.read(file, path, blank_result("stopped", [], []))
            if fields["reason"] not in STATUS:
                raise ValueError(f"{path} has the unknown reason {fields['reason']!r}")
            return Result(fields)
        contents = read_journal(file, path)
    return _of_journal(contents if with_stored else replace(contents, stored=[]), path)


def _of_journal(contents: Contents, path: Path) -> Result:
    result, is_running = None, is_in_use(path)
    if contents.header is not None:
        try:
            problem = problem_of(contents.header)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise ValueError(f"{path} is damaged: its last header is malformed") from None
        if found := stored.recall(contents, problem, lambda each: True):
            return _as_it_stands(found.result, is_running)
        result = best_so_far(problem, contents.entries, Settings(), discarded=contents.discarded)
    if result is None:
        raise ValueError(
            f"the journal {path} holds no finished evaluation yet"
            + "; its job is still running" * is_running
        )
    with suppress(OSError):
        result.settings["date"] = date.fromtimestamp(path.stat().st_mtime).isoformat()
    result.terms, result.settings["h"] = [], contents.header and contents.header.get("h")
    result.settings["running"] = is_running
    return result if is_running else without_a_verdict(result, contents)


def _as_it_stands(result: Result, is_running: bool) -> Result:
    if is_running and result.reason in UNFINISHED:
        result.settings["running"] = True
        result.update(message=wording.best_so_far(result.nfev), advice=[])
    return result


def without_a_verdict(best: Result, contents: Contents) -> Result:
    """It keeps the warnings of the search that it has overtaken."""
    best.message = f"The journal holds no verdict. {best.message}"
    best.advice = ["Solve again to resume. That reuses every run."]
    best.warnings += [each for each in stored.warnings_in(contents) if each not in best.warnings]
    return best


def outdated(result: Result, cause: str) -> Result:
    """Of a journal whose runs do not answer its study as that stands now."""
    result.settings["outdated"] = True
    result.message = f"These numbers are out of date: {cause}. They are the best of the old runs."
    result.advice = [
        "Solve the study again; after a change of its simulation, with --accept-changes."
    ]
    return result
