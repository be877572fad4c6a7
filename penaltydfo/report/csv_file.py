"""The history as CSV."""

import csv
import io
import math
from pathlib import Path

from scipy.optimize import OptimizeResult

from penaltydfo.files import write_atomically
from penaltydfo.text import printable

_COLUMNS = (
    "evaluation", "iteration", "purpose", "objective", "violation", "criticality", "radius",
    "sigma", "failed",
)  # fmt: skip


def write(result: OptimizeResult, path: Path) -> None:
    names = [f"x.{name}" if name in _COLUMNS else name for name in result.names]
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, [*_COLUMNS, *names]))
    for row in result.history:
        writer.writerow(map(_cell, [*(row[column] for column in _COLUMNS), *row["x"].tolist()]))
    text = buffer.getvalue()
    write_atomically(path, text if text.isascii() else "\ufeff" + text)  # Excel needs the mark


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet would run these as formulas.
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if isinstance(value, float) and math.isnan(value) else value
