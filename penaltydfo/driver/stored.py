"""A result in its journal: how it is kept there, and for how long it stands.

Its history names the journal's runs by their places, so that none is written twice.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.driver import offers
from penaltydfo.driver.results import tables
from penaltydfo.driver.so_far import best_so_far, records_of
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.journal.journal import key_of
from penaltydfo.journal.lines import Contents, Entry, Stored
from penaltydfo.problem.answer import failed
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.report.content import wording
from penaltydfo.report.files import json_file
from penaltydfo.report.render.progress import Snapshot
from penaltydfo.result import UNFINISHED, Result, blank_result
from penaltydfo.support.arrays import Array

_STATE = ("iteration", "criticality", "sigma", "radius")
_LONG = 1000  # entries of an output, beyond which it is not written twice
_SAME = 1e-12  # of a sum: what another processor's rounding may do to it
_ENDLESS = 1e4  # times its start: an unbounded search took some variable further than this


class Recalled(NamedTuple):
    result: Result
    records: list[Record]  # of its history
    final: Array  # the run that stands for its design
    is_current: bool  # whether the journal has no other runs
    accepted: Stored | None = None  # if it stands only by its offer, which the journal should note


def packed(
    result: Result, records: Sequence[Record], final: Array, contents: Contents, problem: Problem,
    how: dict[str, Any],
) -> Stored:  # fmt: skip
    states = [[row[key] for key in _STATE] for row in json_file.plain(_states(result))]
    arrays = _long_outputs(result, records)
    kept = {
        "report": _brief(result, arrays),
        "arrays": arrays,
        "runs": _stretches(records, contents.entries),
        "states": [[i, *s] for i, s in enumerate(states) if not i or s != states[i - 1]],
        "final": final.tolist(),
    }
    if not problem.aim():
        kept["sums"] = _sums(problem, records)
    return Stored(len(contents.entries), result.reason not in UNFINISHED, how, kept)


def differences(result: Result, stored: Stored) -> dict[str, Any]:
    """The fields in which another result of the same design differs."""
    report, fields = stored.kept["report"], _brief(result, stored.kept["arrays"])
    changed = {key: value for key, value in fields.items() if value != report[key]}
    return {key: value for key, value in changed.items() if key != "seconds"}


def recall(
    contents: Contents, problem: Problem, serves: Callable[[Stored], bool], has_code: bool = False
) -> Recalled | None:
    """The verdict if it stands, or else the latest result if no later run has beaten it.

    With `has_code` the problem is the user's own, and not what the header records of it.
    """
    for stored in filter(serves, contents.stored):
        try:
            found = (
                _unpacked(stored, contents, problem)
                if stored.kept
                else _said(contents, problem, stored)
            )
            sums = stored.kept.get("sums") if has_code and found else None
            if (
                found
                and sums
                and not _agree(sums, _sums(problem, found.records[: len(_runs(stored))]))
            ):
                continue
        except (ValueError, KeyError, TypeError, IndexError):  # the runs are whole without it
            continue
        if found and not _is_overtaken(found.result, contents.entries, stored.runs, problem):
            return found
    return None


def the_end(
    contents: Contents, problem: Problem, serves: Callable[[Stored], bool], how: dict[str, Any]
) -> Recalled | None:
    """Likewise, if no search would go on from it: a verdict, or a budget that is still spent.

    A verdict under another `gap_tol` will do, if it is a success under that of `how`.
    """
    found = recall(contents, problem, serves, has_code=True)
    if not found or found.result.reason in UNFINISHED:
        for accepted in filter(None, (offers.accepted(each, how) for each in contents.stored)):
            if solved := recall(replace(contents, stored=[accepted]), problem, serves, True):
                return solved._replace(accepted=accepted if solved.is_current else None)
    is_spent = found and found.result.reason == "budget" and found.is_current
    return found if found and (is_spent or found.result.reason not in UNFINISHED) else None


def warnings_in(contents: Contents) -> list[str]:
    reports = [each.kept.get("report") for each in contents.stored[-1:]]
    return [
        str(w) for each in reports if isinstance(each, dict) for w in each.get("warnings") or ()
    ]


def _brief(result: Result, arrays: dict[str, int]) -> dict[str, Any]:
    outputs = result.outputs | dict.fromkeys(arrays)
    return json_file.fields_of(result | {"history": [], "output_names": [], "outputs": outputs})


def _long_outputs(result: Result, records: Sequence[Record]) -> dict[str, int]:
    """Each with the row of the history that has it."""
    return {
        name: row
        for name, block in result.outputs.items()
        if np.size(block) > _LONG
        for row, record in enumerate(records)
        if np.array_equal(block, np.asarray(record.answer.outputs.get(name)))
    }


def _states(result: Result) -> list[dict[str, Any]]:
    return [{key: row[key] for key in _STATE} for row in result.history]


def _stretches(records: Sequence[Record], entries: Sequence[Entry]) -> list[list[Any]]:
    """A purpose, a place and a count each. A failure that the journal lacks stands for itself."""
    found: list[list[Any]] = []
    for record, place in zip(records, _places(records, entries), strict=True):
        last: list[Any] = found[-1] if found else [None, None, 0]
        if place is None:
            found.append([record.purpose, [record.x.tolist(), str(record.answer.failure)], 1])
        elif last[0] == record.purpose and last[1] == place - last[2]:
            last[2] += 1
        else:
            found.append([record.purpose, place, 1])
    return found


def _places(records: Sequence[Record], entries: Sequence[Entry]) -> Iterator[int | None]:
    latest, repeats, seen = dict[bytes, int](), defaultdict[bytes, list[int]](list), set[bytes]()
    for place, entry in enumerate(entries):
        if entry.repeat:
            repeats[key_of(entry.x)].append(place)
        else:
            latest[key_of(entry.x)] = place
    for record in records:
        key = key_of(record.x)
        if key in seen and repeats[key]:
            yield repeats[key].pop(0)
        elif record.values is None and (key in seen or key not in latest):
            yield None
        elif key in latest:
            yield latest[key]
        else:  # it was told with a rounding that took it past a bound
            yield min(latest.values(), key=lambda i: np.abs(entries[i].x - record.x).max())
        seen.add(key)


def _runs(stored: Stored) -> list[tuple[str, Any]]:
    return [
        (str(purpose), place + offset if isinstance(place, int) else place)
        for purpose, place, count in stored.kept["runs"]
        for offset in range(min(count, stored.runs))
    ]


def _unpacked(stored: Stored, contents: Contents, problem: Problem) -> Recalled:
    blank = blank_result("stopped", [], [])
    result = Result(json_file.from_fields(dict(stored.kept["report"]), Path(), blank))
    then, later = contents.entries[: stored.runs], contents.entries[stored.runs :]
    known, runs = {key_of(each.x) for each in then}, _runs(stored)
    entries = [
        then[run] if isinstance(run, int) else Entry(np.array(run[0], float), failed(run[1]))
        for _, run in runs
    ]
    entries += [each for each in later if key_of(each.x) not in known]
    for name, row in dict(stored.kept.get("arrays", {})).items():
        result.outputs[name] = np.copy(np.asarray(entries[row].answer.outputs[name]))
    scoring, records = records_of(problem, entries)
    records[: len(runs)] = [r._replace(purpose=p) for r, (p, _) in zip(records, runs, strict=False)]
    statuses = [
        (int(index), Snapshot(**dict(zip(_STATE, map(_nan_for_none, state), strict=True))))
        for index, *state in stored.kept["states"]
    ]
    tables.add_history(result, scoring, records, statuses)
    final = np.array(stored.kept["final"], float)
    if result.folder:  # it may have been moved, or made again
        own = (e for e in reversed(contents.entries) if not e.repeat and np.array_equal(e.x, final))
        result.folder = next((each.answer.folder for each in own), result.folder)
    return Recalled(result, records, final, len(records) == len(runs))


def _said(contents: Contents, problem: Problem, stored: Stored) -> Recalled | None:
    """Before format 4 a journal only said `solved`, and said so of any search that had ended."""
    stated = stored.how["settings"]
    settings = Settings(tol=stated["tol"], feasibility_tol=stated.get("feasibility_tol"))
    entries = contents.entries[: stored.runs]
    result = best_so_far(problem, entries, settings, "near_optimal", contents.discarded)
    if result is None or result.maxcv > result.feasibility_tol:
        return None
    x0 = problem.variables.x0
    is_far = np.abs(result.x) > _ENDLESS * (np.abs(x0) + (x0 == 0))
    if (is_far & np.isinf(result.upper - result.lower)).any():
        return None
    result.settings |= {"hearsay": True, "gap_tol": stated.get("gap_tol")}
    result.message, result.advice = wording.said_to_be_solved(bool(result.front))
    (scoring, records), result.history = records_of(problem, contents.entries), []
    tables.add_history(result, scoring, records)
    own = [
        e.x for e in records if e.values is not None and (e.x[: len(result.x)] == result.x).all()
    ]
    return Recalled(result, records, own[0], len(records) == stored.runs)


def _is_overtaken(result: Result, entries: Sequence[Entry], count: int, problem: Problem) -> bool:
    """By a run after the first `count`, which corrects one of those or does better."""
    later = [each for each in entries[count:] if not (each.repeat or each.failure)]
    if not later:
        return False
    before = {key_of(each.point): each for each in entries[:count] if not each.repeat}
    for entry in later:
        if old := before.get(key_of(entry.point)):
            then, now = (np.asarray(records_of(problem, [e])[1][0].values) for e in (old, entry))
            if not np.array_equal(then, now):
                return True
    new = {key_of(e.x[: len(result.x)]) for e in later if key_of(e.point) not in before}
    allowed = result.feasibility_tol
    best = new and best_so_far(problem, entries, Settings(feasibility_tol=allowed))
    if not best:
        return False
    if problem.second:
        designs = {_as_text(problem.design(np.frombuffer(key))) for key in new}
        return any(_as_text(row["design"]) in designs for row in best.front)
    ours, theirs = (Standing.of(problem.sign * e.fun, e.maxcv, allowed) for e in (result, best))
    return key_of(best.x) in new and theirs.beats(ours)


def _sums(problem: Problem, records: Sequence[Record]) -> list[float]:
    """They show a change of what `minimize` works out itself: h, linear constraints, limits."""
    scoring = Scoring(problem)
    scored = [scoring.record(e.x, e.answer, "") for e in records if e.values is not None]
    rows = [np.abs([each.objective, each.violation, *np.asarray(each.values)]) for each in scored]
    return [*np.sum(rows, axis=0).tolist(), *map(float, scoring.layout.equality)]


def _agree(then: list[float], now: list[float]) -> bool:
    return len(then) == len(now) and np.allclose(then, now, rtol=_SAME, atol=0.0)


def _nan_for_none(value: Any) -> Any:
    return np.nan if value is None else value


def _as_text(design: dict[str, Any]) -> str:
    return json.dumps(json_file.plain(design))
