"""The commands for a study whose runs are made elsewhere. They run none of its code."""

import gc
import shlex
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from penaltydfo.cli.console import (
    plain_errors,
)
from penaltydfo.driver.by_hand import Exchange
from penaltydfo.driver.saved import outdated, read_result
from penaltydfo.journal.file import is_in_use
from penaltydfo.journal.lines import read_journal
from penaltydfo.problem.settings import Settings, positive_count
from penaltydfo.problem.simulation import Design
from penaltydfo.readers.named_cells import CASE
from penaltydfo.readers.study_file import StudyFile, names_a_study
from penaltydfo.readers.table import runs_in
from penaltydfo.report.content import outline
from penaltydfo.report.files import csv_file
from penaltydfo.report.render import terminal
from penaltydfo.result import Result
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import listing, plural

StudyArgument = Annotated[Path, typer.Argument(help="A study file (.toml).")]


def ask(
    study: StudyArgument,
    count: Annotated[int | None, typer.Option(help="How many can be run at once.")] = None,
) -> None:
    """Print the next designs to run, as CSV. There are no rows once there is a verdict."""
    with plain_errors():
        file = read_study(study)
        if file.journal.exists() and (changes := _changes(file)):
            raise ValueError(
                f"the runs in {file.journal.name} are out of date: {changes}. Solve with "
                "--accept-changes, or give another journal"
            )
        exchange = _exchange(file)
        designs = exchange.ask(None if count is None else positive_count(count, "--count"))
        study_of_runs, has_cases = file.problem.of_runs, file.problem.has_cases
        header = study_of_runs.variables.names + [CASE] * has_cases
        rows = [
            _cells(study_of_runs.design(x)) + [study_of_runs.at(x).case] * has_cases
            for x in designs
        ]
        table = csv_file.as_text(header, rows, "\n")
        sys.stdout.buffer.write(table.encode())
        sys.stdout.flush()
        if not designs and (result := exchange.result()):
            terminal.say(
                f"{outline.headline(result)}. See: penaltydfo inspect {shlex.quote(str(study))}"
            )


def tell(
    study: StudyArgument,
    runs: Annotated[Path, typer.Argument(help="A CSV file with a column for each name.")],
) -> None:
    """Record runs: those that were asked for, or earlier ones."""
    gc.disable()  # a large table makes millions of objects, and no garbage
    with plain_errors():
        file = read_study(study)
        rows = runs_in(runs, file.problem)
        new = _exchange(file).tell(rows, is_table=True)
        failed = sum(bool(answer.failure) for _, answer in rows)
        notes = f", {failed} with no value and taken as failed" * bool(failed)
        terminal.say(f"Read {plural(len(rows), 'run')}{notes}; {new} new to {file.journal.name}.")


def _cells(design: Design) -> list[object]:
    return [cell for value in design.values() for cell in np.ravel(value).tolist()]


def read_study(path: Path) -> StudyFile:
    if not names_a_study(path):
        raise ValueError(f"{path} is not a study file, whose name ends in .toml")
    return StudyFile.read(path)


def _exchange(file: StudyFile) -> Exchange:
    return Exchange(file.problem, Settings(**file.settings), file.journal, Notices(terminal.say))


def _changes(file: StudyFile) -> str:
    """Of the simulation, since the journal's runs were made."""
    with file.journal.open("rb") as journal:
        contents = read_journal(journal, file.journal)
    parts = file.changes_since(contents.header) if contents.header and contents.entries else []
    return f"{listing(parts)} {'have' if parts[1:] else 'has'} changed" * bool(parts)


def study_so_far(path: Path) -> Result:
    """Nothing is run or written."""
    file = StudyFile.read(path)
    if not file.journal.exists():
        raise ValueError(f"{path} has no runs yet: {file.journal.name} does not exist")
    if changes := _changes(file):
        return outdated(read_result(file.journal, with_stored=False), changes)
    if is_in_use(file.journal):
        return read_result(file.journal)
    if result := _exchange(file).result():
        return result
    recorded = read_result(file.journal, with_stored=False)
    lacking = file.problem.lacks(recorded.outputs)
    cause = f"no run has the output {listing(lacking)}" if lacking else "no run serves it now"
    return outdated(recorded, cause)
