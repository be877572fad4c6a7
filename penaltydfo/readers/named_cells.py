"""The names in a table of runs, those of choices and of cases, turned into numbers."""

from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.variables.choices import place_of
from penaltydfo.readers.cells import Sheet, SheetRow, text_of
from penaltydfo.readers.columns import Titles
from penaltydfo.support.text import printable

CASE = "case"  # the title of a column


def with_numbers(sheet: Sheet, problem: Problem) -> Sheet:
    """A choice becomes the place of its name. A case's name stands in for missing parameters."""
    titles, variables = Titles(sheet.header.cells), problem.all_variables
    header, rows = list(sheet.header.cells), [SheetRow(r.place, list(r.cells)) for r in sheet.rows]
    for index, names in variables.labels.items():
        for column in titles.find(variables.names[index], "x.")[:1]:
            for row in _with_a_cell(rows, column):
                row.cells[column] = _place(row, column, variables.names[index], list(names))
    if isinstance(problem, WorstCase) and (found := titles.find(CASE, "")):
        first, cases = len(problem.variables.x0), [each.name for each in problem.conditions.cases]
        missing = [
            i for i, n in enumerate(variables.names) if i >= first and not titles.find(n, "x.")
        ]
        starts = problem.runs_in_each_case(problem.variables.x0)
        named = _with_a_cell(rows, found[0]) if missing else []
        given = {id(row): starts[_place(row, found[0], CASE, cases)][missing] for row in named}
        for row in rows:
            row.cells[:0] = list(given.get(id(row), [""] * len(missing)))
        header[:0] = [variables.names[index] for index in missing]
    return sheet._replace(header=sheet.header._replace(cells=header), rows=rows)


def _with_a_cell(rows: list[SheetRow], column: int) -> list[SheetRow]:
    """A blank one may be in a row of units. Otherwise it is refused along with the numbers."""
    return [row for row in rows if column < len(row.cells) and text_of(row.cells[column])]


def _place(row: SheetRow, column: int, title: str, names: list[str]) -> int:
    """Our own CSV spells out control characters, and guards a formula with a quote."""
    cell, as_read = row.cells[column], [text_of(printable(name)) for name in names]
    if cell not in names and as_read.count(text_of(cell)) == 1:
        return as_read.index(text_of(cell))
    try:
        return place_of(title, names, cell)
    except ValueError as error:
        raise ValueError(f"{row.place}: {error}") from None
