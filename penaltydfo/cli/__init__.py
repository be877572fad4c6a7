"""The command-line front end."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from penaltydfo import __version__
from penaltydfo.cli import by_hand, check, init, inspect, solve, verify
from penaltydfo.support.streams import outlive_readers


class _BareFlags:
    """Some versions of typer show a flag as if it took a <bool>."""

    def get_params(self, context: Any) -> Any:
        found = super().get_params(context)  # type: ignore[misc]
        for each in found:
            each.metavar = "" if getattr(each, "is_flag", False) else each.metavar
        return found


class _Group(_BareFlags, TyperGroup):
    pass


class _Command(_BareFlags, TyperCommand):
    pass


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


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


for command in (
    solve.solve, check.check, verify.verify, inspect.inspect, init.init, by_hand.ask, by_hand.tell,
):  # fmt: skip
    app.command(cls=_Command)(command)
