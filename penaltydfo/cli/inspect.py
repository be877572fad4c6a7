"""The command that shows what has been saved."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from penaltydfo.cli.by_hand import study_so_far
from penaltydfo.cli.console import JsonFlag, plain_errors, print_report
from penaltydfo.driver.saved import read_result
from penaltydfo.readers.study_file import names_a_study
from penaltydfo.report.files import csv_file
from penaltydfo.report.render import html, terminal
from penaltydfo.support.files import check_writable, write_atomically


def inspect(
    report: Annotated[Path, typer.Argument(help="A saved report, a journal, or a study.")],
    page: Annotated[Path | None, typer.Option("--html", help="Write a page with plots.")] = None,
    table: Annotated[Path | None, typer.Option("--csv", help="Write the history.")] = None,
    front: Annotated[Path | None, typer.Option(help="Write a trade-off's rows as CSV.")] = None,
    as_json: JsonFlag = False,
    everything: Annotated[bool, typer.Option("--all", help="Do not shorten long tables.")] = False,
) -> None:
    """Show a saved report, or the best design so far of a journal or a study."""
    with plain_errors():
        result = study_so_far(report) if names_a_study(report) else read_result(report)
        paths = [path for path in (page, table, front) if path]
        for place, path in enumerate(paths):
            check_writable(path, inputs=(report, *paths[:place]))
        if front:
            csv_file.write_front(result, front)
        if page:
            write_atomically(page, html.page(result, report.stem))
        if table:
            csv_file.write(result, table)
        for path in paths:
            terminal.say(f"Wrote {path}")
        if as_json or not paths:
            print_report(result, as_json, sys.stdout, everything)
