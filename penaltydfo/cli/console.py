"""What the commands share: their output, their errors and their exit codes."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace
from typing import Annotated, Any, NoReturn, TextIO

import typer

from penaltydfo.errors import OwnFault, WorkersLost
from penaltydfo.evaluation.workers import cluster
from penaltydfo.problem.settings import Settings
from penaltydfo.readers.cells import DoubtfulNumber
from penaltydfo.report.files import json_file
from penaltydfo.report.render import terminal
from penaltydfo.result import Result
from penaltydfo.support.files import duplicate_stdout
from penaltydfo.support.streams import forgiving

NO_VERDICT, BAD_INPUT, INTERRUPTED = 1, 2, 130
JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")
]


def print_report(result: Result, as_json: bool, stdout: TextIO, everything: bool = False) -> None:
    if as_json:
        print(json_file.dumps(result), end="", file=stdout, flush=True)
    else:
        terminal.show(result, stdout, everything)


def exit_code(error: Exception) -> int:
    return BAD_INPUT if isinstance(error, ValueError | TypeError) else NO_VERDICT


def fail(message: str, code: int = BAD_INPUT) -> NoReturn:
    for line in message.splitlines():
        terminal.say(f"Error: {line}")
    raise typer.Exit(code)


def on_cluster(
    settings: Settings, scheduler: str | None, workers: int | None, resources: ExitStack
) -> Settings:
    if not scheduler:
        return settings
    client = resources.enter_context(cluster.connect(scheduler))
    width = workers or (settings.workers if settings.workers > 1 else None)
    return replace(settings, workers=client, batch_size=width)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        with _plain_doubts():
            yield
    except (ValueError, TypeError, WorkersLost, OwnFault) as error:
        fail(str(error), exit_code(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        terminal.say("Stopped before the first evaluation finished; there is nothing to report.")
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _plain_doubts() -> Iterator[None]:
    """The model's own warnings are left as they are."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if category is DoubtfulNumber:
            terminal.say(f"Warning: {message}")
        else:
            usual(message, category, *where)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = usual


@contextmanager
def reserved_stdout() -> Iterator[TextIO]:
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
