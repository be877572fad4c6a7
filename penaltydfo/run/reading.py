"""A saved report or a journal becomes a Result again. No code in either is ever run."""

from pathlib import Path

import numpy as np

from penaltydfo.evaluation.evaluator import Record
from penaltydfo.evaluation.journal_format import read_journal
from penaltydfo.files import is_journal
from penaltydfo.report import json_file
from penaltydfo.result import STATUS, Result, blank_result
from penaltydfo.run.assembly import add_history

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
    records = [
        Record(entry.x, "journal", failure=entry.answer)
        if isinstance(entry.answer, str)
        else Record(entry.x, "journal", None, entry.objective, entry.violation)
        for entry in contents.entries
    ]
    usable = [record for record in records[contents.discarded :] if not record.failure]
    if contents.header is None or not usable:
        raise ValueError(f"the journal {path} holds no finished evaluation yet")
    best = min(usable, key=lambda record: (max(record.violation, _FEASIBLE), record.objective))
    result = blank_result("stopped", list(map(str, contents.header["names"])), best.x)
    for side, missing in (("lower", -np.inf), ("upper", np.inf)):
        result[side] = json_file.numbers(contents.header[side], missing)
    add_history(result, records, [])
    result.update(
        fun=best.objective,
        maxcv=best.violation,
        message=f"A journal holds no verdict. This is the best of its {len(records)} evaluations.",
        advice=["Run the same command again to resume, or to get the verdict of a finished run."],
    )
    return result
