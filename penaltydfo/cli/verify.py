"""The command that checks a study's design by real runs."""

import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, Any

import typer

from penaltydfo.cli.by_hand import StudyArgument, read_study, study_so_far
from penaltydfo.cli.console import (
    INTERRUPTED,
    NO_VERDICT,
    JsonFlag,
    on_cluster,
    plain_errors,
    reserved_stdout,
)
from penaltydfo.cli.shutdown import GentleShutdown
from penaltydfo.driver import verify as driver
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import MEANINGS, Settings, given
from penaltydfo.report.files import json_file
from penaltydfo.report.render import terminal
from penaltydfo.report.render.counter import RunCounter
from penaltydfo.support.notices import Notices


def verify(
    study: StudyArgument,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a variable or a constant first."),
    ] = None,
    corners: Annotated[bool, typer.Option("--corners", help="Add every corner.")] = False,
    samples: Annotated[int, typer.Option(help="Add so many random parts.")] = 0,
    seed: Annotated[int, typer.Option(help="Of the random parts.")] = 0,
    as_json: JsonFlag = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    workers: Annotated[int | None, typer.Option(help=MEANINGS["workers"])] = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler.")] = None,
) -> None:
    """Run a study's design in every case, and say whether it meets its limits.

    Exit codes: 0 passed, 1 failed, 2 bad input, 130 stopped.
    """
    with plain_errors(), ExitStack() as resources:
        stdout = resources.enter_context(reserved_stdout()) if as_json else sys.stdout
        file = read_study(study)
        result, problem = study_so_far(study), file.runnable(None)
        wanted = driver.Wanted(_changes(changes or [], problem), corners, samples, seed)
        settings = Settings(**file.settings, journal=file.journal, on_error="skip")
        settings = replace(settings, **given({"workers": workers}))
        settings = on_cluster(settings, scheduler, workers, resources)
        resources.enter_context(GentleShutdown())
        try:
            with RunCounter(not quiet) as counter:
                notices = Notices(counter.say)
                check = driver.verify(problem, result, wanted, settings, notices, counter)
        except KeyboardInterrupt:
            terminal.say("Stopped. The same command goes on from the runs that have finished.")
            raise typer.Exit(INTERRUPTED) from None
        if as_json:
            print(json.dumps(json_file.plain(check), indent=2), file=stdout, flush=True)
        else:
            terminal.show_verification(check, stdout)
    raise typer.Exit(0 if check.passed else NO_VERDICT)


def _changes(texts: list[str], problem: Problem) -> dict[str, Any]:
    named = {problem.variables.names[index] for index in problem.variables.labels}
    found: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (each.strip() for each in text.partition("="))
        if not (name and equals):
            raise ValueError(f"--set takes a name and a value, such as h=110, not {text!r}")
        if name in found:
            raise ValueError(f"{name} is set twice")
        try:
            found[name] = value if name in named else [float(each) for each in value.split(",")]
        except ValueError:
            raise ValueError(f"the value of {name} must be a number, not {value!r}") from None
    return found
