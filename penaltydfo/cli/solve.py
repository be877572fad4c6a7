"""The command that runs the user's code."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from penaltydfo.cli.console import (
    INTERRUPTED,
    NO_VERDICT,
    JsonFlag,
    exit_code,
    fail,
    on_cluster,
    plain_errors,
    print_report,
    reserved_stdout,
)
from penaltydfo.cli.shutdown import GentleShutdown
from penaltydfo.driver.solve import run
from penaltydfo.evaluation.program.binding import programs_in
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import MEANINGS, Settings, given
from penaltydfo.readers.model_file import load_model
from penaltydfo.readers.study_file import StudyFile, names_a_study
from penaltydfo.report.render.progress import Progress
from penaltydfo.support.files import check_writable
from penaltydfo.support.notices import Notices

_EXIT_CODES = {"infeasible_stationary": 3, "stopped": INTERRUPTED}


def _flag(name: str) -> Any:
    return typer.Option("--" + name.replace("_", "-"), help=MEANINGS[name])


def solve(
    model: Annotated[Path, typer.Argument(help="A study (.toml), or a Python model file.")],
    tol: Annotated[
        str | None, typer.Option(help=f"{MEANINGS['tol']} By default auto for a study, else 1e-6.")
    ] = None,
    gap_tol: Annotated[str | None, _flag("gap_tol")] = None,
    feasibility_tol: Annotated[float | None, _flag("feasibility_tol")] = None,
    max_evals: Annotated[int | None, _flag("max_evals")] = None,
    starts: Annotated[int | None, _flag("starts")] = None,
    penalty: Annotated[str, _flag("penalty")] = "l1",
    preset: Annotated[str, _flag("preset")] = "default",
    noise: Annotated[float | None, typer.Option(help="The outputs' absolute error.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the report.")] = None,
    as_json: JsonFlag = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    journal: Annotated[Path | None, _flag("journal")] = None,
    accept_changes: Annotated[bool, _flag("accept_changes")] = False,
    workers: Annotated[int | None, _flag("workers")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler.")] = None,
) -> None:
    """Solve the problem in a study or a model file.

    Exit codes: 0 solved, 1 no verdict, 2 bad input, 3 infeasible, 130 stopped.
    """
    flags, failure = given(locals()), None
    with plain_errors(), ExitStack() as resources:
        stdout = resources.enter_context(reserved_stdout()) if as_json else sys.stdout
        # The model may change the working folder.
        output, journal = (path and path.absolute() for path in (output, journal))
        flags |= given({"tol": _number_or_text(tol), "gap_tol": _number_or_text(gap_tol)})
        flags |= given({"journal": journal, "on_error": "skip"})
        if output:
            check_writable(output, inputs=(model, journal))
        problem, notes, stated = _load(model, noise)
        settings = replace(stated or Settings(), **flags)
        if output:
            sources = [path for each in programs_in(problem) for path in each.sources()]
            check_writable(output, [*sources, settings.journal])
        display = Progress(problem, shows_problem=True)
        notices = Notices(display.say)
        for note in notes:
            notices.warn(note)
        settings = on_cluster(settings, scheduler, workers, resources)
        shutdown = resources.enter_context(GentleShutdown())
        with display:
            try:
                result = run(problem, settings, None if quiet else display, notices, None, stated)
            except Exception as error:
                if not hasattr(error, "partial_result"):
                    raise
                result, failure = error.partial_result, error
            shutdown.wait_for_the_report()
        try:
            if output:
                result.save(output)
        finally:  # the report is shown even if it cannot be saved
            print_report(result, as_json, stdout)
        if failure:
            fail(str(failure) or type(failure).__name__, exit_code(failure))
    raise typer.Exit(0 if result.success else _EXIT_CODES.get(result.reason, NO_VERDICT))


def _load(path: Path, noise: float | None) -> tuple[Problem, list[str], Settings | None]:
    """The problem, notes on it, and a study's own settings."""
    if not names_a_study(path):
        return *load_model(path, noise), None
    file = StudyFile.read(path)
    return file.runnable(noise), [], Settings(**file.settings, journal=file.journal)


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return text if text is None else float(text)
    except ValueError:
        return text
