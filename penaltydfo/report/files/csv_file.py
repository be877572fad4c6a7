"""The history and the front as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from penaltydfo.problem.outputs import entries_or_text
from penaltydfo.readers.columns import BOOKKEEPING
from penaltydfo.support.files import write_atomically
from penaltydfo.support.text import printable


def write(result: OptimizeResult, path: Path) -> None:
    names = [f"x.{name}" if name in BOOKKEEPING else name for name in result.names]
    taken = {*BOOKKEEPING, *names}
    names += [f"output.{name}" if name in taken else name for name in result.output_names]
    cases = ["case"] * bool(result.cases)

    def cells(row: dict[str, Any]) -> list[object]:
        x: list[Any] = row["x"].tolist()
        for name, names in result.choices.items() if x else ():
            index = result.names.index(name)
            x[index] = dict(enumerate(names)).get(x[index], "")
        rest = [*row["outputs"].tolist(), *(row[column] for column in cases)]
        return [*(row[column] for column in BOOKKEEPING), *x, *rest]

    _save(as_text([*BOOKKEEPING, *names, *cases], map(cells, result.history)), path)


def write_front(result: OptimizeResult, path: Path) -> None:
    if not result.front:
        raise ValueError("there is no front: that takes two objectives, and a feasible design")
    designs, outputs = (
        [entries_or_text(r[key]) for r in result.front] for key in ("design", "outputs")
    )
    names = list(dict.fromkeys(name for each in outputs for name in each))
    taken = {*designs[0], "slope", "break"}
    header = [f"x.{name}" if name in ("slope", "break") else name for name in designs[0]]
    header += [f"output.{name}" if name in taken else name for name in names]
    rows = (
        [*design.values(), *(own.get(name, "") for name in names), row["slope"], row["break"]]
        for design, own, row in zip(designs, outputs, result.front, strict=True)
    )
    _save(as_text([*header, "slope", "break"], rows), path)


def _save(text: str, path: Path) -> None:
    write_atomically(path, text if text.isascii() else "\ufeff" + text)  # Excel needs the mark


def as_text(header: Sequence[str], rows: Iterable[Sequence[object]], end: str = "\r\n") -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator=end).writerows(map(_cell, row) for row in [header, *rows])
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet would run these as formulas.
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if isinstance(value, float) and math.isnan(value) else value
