"""The command-line door."""

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, NoReturn, TextIO

import typer

from penaltydfo import __version__, template
from penaltydfo.errors import WorkersLost
from penaltydfo.evaluation import cluster
from penaltydfo.evaluation.programs import find_programs
from penaltydfo.files import check_writable, duplicate_stdout, write_atomically
from penaltydfo.notices import Notices
from penaltydfo.problem.model_file import load_model
from penaltydfo.report import csv_file, html, json_file, terminal
from penaltydfo.report.progress import Progress
from penaltydfo.result import Result
from penaltydfo.run.driver import run
from penaltydfo.run.reading import read_result
from penaltydfo.run.request import make_request
from penaltydfo.shutdown import GentleShutdown
from penaltydfo.streams import forgiving, outlive_readers

NO_VERDICT, BAD_INPUT, INTERRUPTED = 1, 2, 130
_EXIT_CODES = {"infeasible_stationary": 3, "stopped": INTERRUPTED}

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"penaltydfo {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Solve constrained black-box problems without derivatives."""
    outlive_readers()


@app.command()
def solve(
    model: Annotated[Path, typer.Argument(help="A Python file that defines x0 and objective.")],
    tol: Annotated[
        str, typer.Option(help="Tolerance of the certificate, or auto: what the outputs allow.")
    ] = "1e-6",
    feasibility_tol: Annotated[float | None, typer.Option(help="The violation allowed.")] = None,
    max_evals: Annotated[int | None, typer.Option(help="Budget; by default 200 (n + 1).")] = None,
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
    """Solve the problem in a model file.

    Exit codes: 0 solved, 1 no verdict, 2 bad input, 3 infeasible, 130 stopped.
    """
    failure = None
    with _plain_errors(), ExitStack() as resources:
        stdout = resources.enter_context(_reserved_stdout()) if as_json else sys.stdout
        tolerance = _tolerance(tol)
        # The model may change the working folder.
        output, journal = (path and path.absolute() for path in (output, journal))
        if output:
            check_writable(output, inputs=(model, journal))
        problem, notes = load_model(model, noise)
        if output:
            programs = find_programs(problem.box)
            check_writable(output, [path for each in programs for path in each.sources()])
        display = Progress(problem.variables, problem.h_name)
        notices = Notices(display.say)
        for note in notes:
            notices.warn(note)
        pool = resources.enter_context(cluster.connect(scheduler)) if scheduler else workers
        request = make_request(
            problem, tol=tolerance, feasibility_tol=feasibility_tol,
            max_evals=max_evals, penalty=penalty, preset=preset, on_error="skip",
            journal=journal, accept_changes=accept_changes, workers=1 if pool is None else pool,
            batch_size=workers if scheduler else None,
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
            _print(result, as_json, stdout)
        if failure:
            _fail(str(failure) or type(failure).__name__, _exit_code(failure))
    raise typer.Exit(0 if result.success else _EXIT_CODES.get(result.reason, NO_VERDICT))


@app.command()
def inspect(
    report: Annotated[Path, typer.Argument(help="A saved report, or a journal.")],
    page: Annotated[Path | None, typer.Option("--html", help="Write a page with plots.")] = None,
    table: Annotated[Path | None, typer.Option("--csv", help="Write the history.")] = None,
    as_json: JsonFlag = False,
    everything: Annotated[bool, typer.Option("--all", help="Do not shorten long tables.")] = False,
) -> None:
    """Show a saved report, or the best point so far in a journal."""
    with _plain_errors():
        result = read_result(report)
        for path, other in ((page, table), (table, None)):
            if path:
                check_writable(path, inputs=(report, other))
        if page:
            write_atomically(page, html.page(result, report.stem))
        if table:
            csv_file.write(result, table)
        for path in filter(None, (page, table)):
            terminal.say(f"Wrote {path}")
        if as_json or not (page or table):
            _print(result, as_json, sys.stdout, everything)


@app.command()
def init(
    model: Annotated[Path, typer.Argument(help="The file to write.")] = Path("model.py"),
) -> None:
    """Write a small model file to start from."""
    with _plain_errors():
        if model.exists():
            _fail(f"{model} already exists, and was left untouched")
        with model.open("x", encoding="utf-8") as file:
            file.write(template.MODEL)
        terminal.say(f"Wrote {model}. Next: penaltydfo solve {shlex.quote(str(model))}")


def _tolerance(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"--tol must be a number or auto, not {text!r}") from None


def _print(result: Result, as_json: bool, stdout: TextIO, everything: bool = False) -> None:
    if as_json:
        print(json_file.dumps(result), end="", file=stdout, flush=True)
    else:
        terminal.show(result, stdout, everything)


def _exit_code(error: Exception) -> int:
    return BAD_INPUT if isinstance(error, ValueError | TypeError) else NO_VERDICT


def _fail(message: str, code: int = BAD_INPUT) -> NoReturn:
    for line in message.splitlines():
        terminal.say(f"Error: {line}")
    raise typer.Exit(code)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, WorkersLost) as error:
        _fail(str(error), _exit_code(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        terminal.say("Stopped before the first evaluation finished; there is nothing to report.")
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _reserved_stdout() -> Iterator[TextIO]:
    """Standard output for us alone: the model's goes to standard error.

    The descriptor is never given back, since compiled code may flush its buffers at exit.
    """
    ours = sys.stdout
    ours.flush()
    if _is_descriptor(ours, 1):
        ours = forgiving(os.fdopen(duplicate_stdout(), "w"), any_error=False)
        os.dup2(2, 1)
    with redirect_stdout(sys.stderr):
        yield ours


def _is_descriptor(stream: TextIO, descriptor: int) -> bool:
    try:
        return stream.fileno() == descriptor
    except (AttributeError, OSError):  # it is closed, or in memory
        return False
