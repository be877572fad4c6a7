"""The history as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from scipy.optimize import OptimizeResult

from penaltydfo.readers.columns import BOOKKEEPING
from penaltydfo.support.files import write_atomically
from penaltydfo.support.text import printable


def write(result: OptimizeResult, path: Path) -> None:
    names = [f"x.{name}" if name in BOOKKEEPING else name for name in result.names]
    taken = {*BOOKKEEPING, *names}
    names += [f"output.{name}" if name in taken else name for name in result.output_names]
    rows = (
        [*(row[column] for column in BOOKKEEPING), *row["x"].tolist(), *row["outputs"].tolist()]
        for row in result.history
    )
    text = as_text([*BOOKKEEPING, *names], rows)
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
