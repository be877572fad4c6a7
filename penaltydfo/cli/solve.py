"""The command that runs the user's code."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from penaltydfo.cli.console import (
    INTERRUPTED,
    NO_VERDICT,
    JsonFlag,
    exit_code,
    fail,
    plain_errors,
    print_report,
    reserved_stdout,
)
from penaltydfo.cli.shutdown import GentleShutdown
from penaltydfo.evaluation.program.finding import find_programs
from penaltydfo.evaluation.workers import cluster
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.study_input import with_simulation
from penaltydfo.readers.model_file import load_model
from penaltydfo.readers.study_file import StudyFile, is_study_file
from penaltydfo.report.progress import Progress
from penaltydfo.run.driver import run
from penaltydfo.run.settings import make_request
from penaltydfo.support.files import check_writable
from penaltydfo.support.notices import Notices

_EXIT_CODES = {"infeasible_stationary": 3, "stopped": INTERRUPTED}


def solve(
    model: Annotated[Path, typer.Argument(help="A study (.toml), or a Python model file.")],
    tol: Annotated[
        str | None,
        typer.Option(help="A number, or auto. By default auto for a study, else 1e-6."),
    ] = None,
    feasibility_tol: Annotated[float | None, typer.Option(help="The violation allowed.")] = None,
    max_evals: Annotated[int | None, typer.Option(help="Budget; by default 200 (n + 1).")] = None,
    starts: Annotated[int | None, typer.Option(help="The most local searches to run.")] = None,
    penalty: Annotated[str, typer.Option(help="The penalty's norm: l1 or linf.")] = "l1",
    preset: Annotated[str, typer.Option(help="default, or paper.")] = "default",
    noise: Annotated[float | None, typer.Option(help="The outputs' absolute error.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the report.")] = None,
    as_json: JsonFlag = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    journal: Annotated[Path | None, typer.Option(help="Record here, and resume from here.")] = None,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help="Use the journal of a changed model.")
    ] = False,
    workers: Annotated[int | None, typer.Option(help="Evaluations to run at once.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler.")] = None,
) -> None:
    """Solve the problem in a study or a model file.

    Exit codes: 0 solved, 1 no verdict, 2 bad input, 3 infeasible, 130 stopped.
    """
    failure = None
    with plain_errors(), ExitStack() as resources:
        stdout = resources.enter_context(reserved_stdout()) if as_json else sys.stdout
        flags = {
            "tol": _tolerance(tol),
            "feasibility_tol": feasibility_tol,
            "max_evals": max_evals,
            "starts": starts,
        }
        # The model may change the working folder.
        output, journal = (path and path.absolute() for path in (output, journal))
        if output:
            check_writable(output, inputs=(model, journal))
        problem, notes, settings = _load(model, noise)
        settings |= {
            key: value for key, value in (flags | {"journal": journal}).items() if value is not None
        }
        if output:
            programs = find_programs(problem.box)
            sources = [path for each in programs for path in each.sources()]
            check_writable(output, [*sources, settings.get("journal")])
        display = Progress(problem, shows_problem=True)
        notices = Notices(display.say)
        for note in notes:
            notices.warn(note)
        pool = resources.enter_context(cluster.connect(scheduler)) if scheduler else workers
        request = make_request(
            problem, penalty=penalty, preset=preset, on_error="skip", accept_changes=accept_changes,
            workers=1 if pool is None else pool, batch_size=workers if scheduler else None,
            **settings,
        )  # fmt: skip
        shutdown = resources.enter_context(GentleShutdown())
        with display:
            try:
                result = run(problem, request, None if quiet else display, notices)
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


def _load(path: Path, noise: float | None) -> tuple[Problem, list[str], dict[str, Any]]:
    """The problem, notes on it, and the settings that its file gives."""
    if not is_study_file(path):
        return *load_model(path, noise), {}
    file = StudyFile.read(path)
    if not file.recipe:
        raise ValueError(
            f"{path} has no [simulation]. Add one, or make the runs by hand with `penaltydfo ask` "
            "and `penaltydfo tell`, and see the result with `penaltydfo inspect`"
        )
    problem = with_simulation(file.problem, file.simulation(), noise)
    return problem, [], file.settings | {"journal": file.journal}


def _tolerance(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"--tol must be a number or auto, not {text!r}") from None
