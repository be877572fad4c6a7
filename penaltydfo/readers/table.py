"""A table of runs, read into designs and their answers."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from penaltydfo.problem.answer import Answer, failed
from penaltydfo.problem.problem import Problem
from penaltydfo.readers.cells import SheetRow, decimal_mark, number_of, read_sheet, text_of
from penaltydfo.readers.columns import Columns
from penaltydfo.readers.named_cells import with_numbers
from penaltydfo.support.arrays import Array

_PLAIN = {mark: re.compile(rf"[-+{mark}0-9eE\n ]*") for mark in ".,"}

ToldRun = tuple[Array, Answer]


def runs_in(table: Any, problem: Problem) -> list[ToldRun]:
    """All of them, or a ValueError that names the first line which is in doubt."""
    sheet = with_numbers(read_sheet(table, problem.variables.names, "the table"), problem)
    (header, rows, delimiter), problem = sheet, problem.of_runs
    columns = Columns(header.cells, header.place, problem)
    if rows and columns.are_units(list(map(text_of, rows[0].cells)), rows[0].place):
        del rows[0]
    for row in rows:
        sheet.refuse_surplus(row)
        if len(row.cells) <= max(columns.needed):
            raise ValueError(f"{row.place} has fewer cells than the header")
    mark, _ = decimal_mark(rows, columns.needed, delimiter)
    numbers = np.array([_numbers(row, header.cells, columns, mark) for row in rows])
    numbers = numbers.reshape(len(rows), len(header.cells))
    answers = [Answer(outputs) for outputs in columns.outputs(numbers)] if rows else []
    for place, column in np.argwhere(~np.isfinite(numbers[:, columns.needed]))[::-1]:
        title = header.cells[columns.needed[column]].strip()
        answers[place] = failed(f"{title} had no value in the table")
    designs = columns.designs(numbers)
    return [(x, _in_its_case(problem, x, a)) for x, a in zip(designs, answers, strict=True)]


def _in_its_case(problem: Problem, x: Array, answer: Answer) -> Answer:
    """A case may have limits of its own."""
    study = problem.at(x)
    lacking = [] if answer.failure or study is problem else study.lacks(answer.outputs)
    return failed(f"{lacking[0]} had no value in the table") if lacking else answer


def _numbers(row: SheetRow, header: list[str], columns: Columns, mark: str) -> list[float]:
    cells = row.cells[: len(header)]
    with suppress(TypeError, ValueError):  # most rows are plain numbers throughout
        if len(cells) == len(header) and _PLAIN[mark].fullmatch(line := "\n".join(cells)):
            plain = list(map(float, line.replace(mark, ".").split("\n")))
            if len(plain) == len(header) and math.isfinite(sum(plain)):
                return plain
    numbers = [number_of(cell, mark) for cell in cells] + [None] * (len(header) - len(cells))
    for index in columns.needed:
        if (number := numbers[index]) is None or (
            index in columns.variables and not math.isfinite(number)
        ):
            cell = text_of(row.cells[index])
            what = f"{cell!r:.40}, which is not a number" if cell else "blank"
            raise ValueError(f"{row.place}: {header[index].strip()} is {what}")
    return [math.nan if number is None else number for number in numbers]
