"""The command-line door."""

import io
import json
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, NoReturn, TextIO

import typer

from penaltydfo import __version__, template
from penaltydfo.errors import WorkersLost
from penaltydfo.evaluation import cluster
from penaltydfo.evaluation.journal_lock import is_in_use
from penaltydfo.evaluation.program.finding import find_programs
from penaltydfo.files import check_writable, duplicate_stdout, write_atomically
from penaltydfo.notices import Notices
from penaltydfo.problem.model_file import load_model
from penaltydfo.problem.problem import Problem, positive_count
from penaltydfo.problem.study_file import StudyFile, is_study_file
from penaltydfo.problem.study_input import with_simulation
from penaltydfo.problem.table import runs_in
from penaltydfo.report import content, csv_file, html, json_file, terminal
from penaltydfo.report.progress import Progress
from penaltydfo.result import Result
from penaltydfo.run.driver import run
from penaltydfo.run.exchange import Exchange
from penaltydfo.run.reading import read_result
from penaltydfo.run.request import make_request
from penaltydfo.shutdown import GentleShutdown
from penaltydfo.streams import forgiving, outlive_readers
from penaltydfo.text import plural

NO_VERDICT, BAD_INPUT, INTERRUPTED = 1, 2, 130
_EXIT_CODES = {"infeasible_stationary": 3, "stopped": INTERRUPTED}

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")
]


StudyArgument = Annotated[Path, typer.Argument(help="A study file (.toml).")]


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
    with _plain_errors(), ExitStack() as resources:
        stdout = resources.enter_context(_reserved_stdout()) if as_json else sys.stdout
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
            _print(result, as_json, stdout)
        if failure:
            _fail(str(failure) or type(failure).__name__, _exit_code(failure))
    raise typer.Exit(0 if result.success else _EXIT_CODES.get(result.reason, NO_VERDICT))


@app.command()
def inspect(
    report: Annotated[Path, typer.Argument(help="A saved report, a journal, or a study.")],
    page: Annotated[Path | None, typer.Option("--html", help="Write a page with plots.")] = None,
    table: Annotated[Path | None, typer.Option("--csv", help="Write the history.")] = None,
    as_json: JsonFlag = False,
    everything: Annotated[bool, typer.Option("--all", help="Do not shorten long tables.")] = False,
) -> None:
    """Show a saved report, or the best design so far of a journal or a study."""
    with _plain_errors():
        result = _study_so_far(report) if is_study_file(report) else read_result(report)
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
def ask(
    study: StudyArgument,
    count: Annotated[int | None, typer.Option(help="How many can be run at once.")] = None,
) -> None:
    """Print the next designs to run, as CSV. There are no rows once there is a verdict."""
    with _plain_errors():
        file = _read_study(study)
        exchange = _exchange(file, file.journal)
        designs = exchange.ask(None if count is None else positive_count(count, "--count"))
        table = csv_file.as_text(file.problem.variables.names, [x.tolist() for x in designs], "\n")
        sys.stdout.buffer.write(table.encode())
        sys.stdout.flush()
        if not designs and (result := exchange.result()):
            terminal.say(
                f"{content.headline(result)}. See: penaltydfo inspect {shlex.quote(str(study))}"
            )


@app.command()
def tell(
    study: StudyArgument,
    runs: Annotated[Path, typer.Argument(help="A CSV file with a column for each name.")],
) -> None:
    """Record runs: those that were asked for, or earlier ones."""
    with _plain_errors():
        file = _read_study(study)
        rows = runs_in(runs, file.problem)
        new = _exchange(file, file.journal).tell(rows)
        failed = sum(isinstance(answer, str) for _, answer in rows)
        notes = f", {failed} with no value and taken as failed" * bool(failed)
        terminal.say(f"Read {plural(len(rows), 'run')}{notes}; {new} new to {file.journal.name}.")


@app.command()
def init(
    model: Annotated[Path, typer.Argument(help="A .toml or a .py file.")] = Path("model.py"),
) -> None:
    """Write a small study or model file to start from."""
    texts = {model: template.MODEL}
    if is_study_file(model):
        code = model.with_name(f"{model.stem}_simulation.py")
        function = json.dumps(f"{code.name}:simulate", ensure_ascii=False)
        texts = {model: template.STUDY.replace("{function}", function), code: template.SIMULATION}
    with _plain_errors():
        for path in filter(Path.exists, texts):
            _fail(f"{path} already exists, and was left untouched")
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        written = " and ".join(map(str, texts))
        terminal.say(f"Wrote {written}. Next: penaltydfo solve {shlex.quote(str(model))}")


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


def _read_study(path: Path) -> StudyFile:
    if not is_study_file(path):
        raise ValueError(f"{path} is not a study file, whose name ends in .toml")
    return StudyFile.read(path)


def _exchange(file: StudyFile, store: Path | io.BytesIO) -> Exchange:
    return Exchange(file.problem, make_request(file.problem, **file.settings), store)


def _study_so_far(path: Path) -> Result:
    """It is replayed on a copy of its journal, so nothing is run or written."""
    file = StudyFile.read(path)
    if file.journal.exists():
        recorded = read_result(file.journal)
        if is_in_use(file.journal):
            return recorded
        return _exchange(file, io.BytesIO(file.journal.read_bytes())).result() or recorded
    raise ValueError(f"{path} has no runs yet: {file.journal.name} does not exist")


def _tolerance(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == "auto" else float(text)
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
