"""The command that tries a study's set-up."""

import sys
from typing import Annotated

import typer

from penaltydfo.cli.by_hand import StudyArgument, read_study
from penaltydfo.cli.console import BAD_INPUT, plain_errors
from penaltydfo.driver import trial_run
from penaltydfo.problem.settings import MEANINGS, Settings
from penaltydfo.report.render import terminal
from penaltydfo.support.notices import Notices


def check(
    study: StudyArgument,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help=MEANINGS["accept_changes"])
    ] = False,
    everything: Annotated[bool, typer.Option("--all", help="Show unused outputs too.")] = False,
) -> None:
    """Run the start in each case, and show its input, its outputs, the formulas and the limits.

    Exit codes: 0 ready to solve, 2 something must be mended.
    """
    with plain_errors():
        file = read_study(study)
        settings = Settings(**file.settings, accept_changes=accept_changes)
        found = trial_run.check(file.runnable(None), file.journal, settings, Notices(terminal.say))
        terminal.print_sections(terminal.make_console(sys.stdout), found.sections(everything), "")
    raise typer.Exit(0 if found.is_sound else BAD_INPUT)
