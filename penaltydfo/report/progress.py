"""Progress on standard error: live on a terminal, plain lines elsewhere."""

import math
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple, Self

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from penaltydfo.problem.layout import Layout
from penaltydfo.problem.variables import Variables
from penaltydfo.report import content, terminal
from penaltydfo.report.content import number

_TITLES = ("evals", "objective", "violation", "criticality", "sigma", "radius", "time")
_WIDTHS = (11, 15, 9, 11, 8, 8, 9)
_SECONDS_BETWEEN_LINES = 2.0


class Snapshot(NamedTuple):
    budget: int = 0
    evaluations: int = 0
    failures: int = 0
    replayed: int = 0
    iteration: int = 0
    objective: float = math.nan
    violation: float = math.nan
    criticality: float = math.nan
    sigma: float = math.nan
    radius: float = math.nan


class Progress:
    """Given the variables, it first shows the problem as it was recognised."""

    def __init__(self, variables: Variables | None = None, h: str | None = None) -> None:
        self._variables, self._h = variables, h
        self._console = terminal.make_console()
        self._live: Live | None = None
        self._snapshot = self._printed = Snapshot()
        self._started = self._printed_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()
        elif self._snapshot is not self._printed:
            self._print_line()
        if self._snapshot.evaluations:
            self._console.print()

    def begin(self, layout: Layout) -> None:
        console = self._console
        if self._snapshot.evaluations:  # the run is being replayed with fresh values
            return
        if self._variables:
            sections = content.recognised(self._variables, self._h, layout)
            terminal.print_sections(console, sections, 12, "")
        if console.is_terminal and not console.is_dumb_terminal:
            self._live = Live(
                console=console, get_renderable=self._panel, redirect_stdout=sys.stdout.isatty()
            )
            self._live.start()
        else:
            self._print_columns(_TITLES)

    def update(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        grown = snapshot.evaluations > 1.3 * self._printed.evaluations + 2
        waited = time.monotonic() - self._printed_at > _SECONDS_BETWEEN_LINES
        if not self._live and (grown or waited or not self._printed.evaluations):
            self._print_line()

    def failed(self, cause: str) -> None:
        self.say(f"An evaluation failed; this and later failures are skipped: {cause}")

    def say(self, message: str) -> None:
        terminal.say(message, self._console)

    def _cells(self) -> list[str]:
        now = self._snapshot
        small = (now.violation, now.criticality, now.sigma, now.radius)
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return [
            f"{now.evaluations}/{now.budget}",
            number(now.objective, 9),
            *(number(value, 2) for value in small),
            f"{minutes // 60}:{minutes % 60:02}:{seconds:02}",
        ]

    def _print_line(self) -> None:
        self._print_columns(self._cells())
        self._printed, self._printed_at = self._snapshot, time.monotonic()

    def _print_columns(self, cells: Sequence[str]) -> None:
        line = " ".join(cell.rjust(width) for cell, width in zip(cells, _WIDTHS, strict=True))
        terminal.say(line, self._console)

    def _panel(self) -> RenderableType:
        now, cells = self._snapshot, self._cells()
        counts = ((now.failures, "failed"), (now.replayed, "from the journal"))
        notes = "".join(f", {count} {label}" for count, label in counts if count)
        top = Table.grid(padding=(0, 2))
        bar = ProgressBar(
            max(now.budget, 1), now.evaluations, width=min(20, self._console.width // 5)
        )
        top.add_row(bar, f"{cells[0]} evaluations{notes}", cells[-1])
        figures = list(zip(_TITLES[1:-1], cells[1:-1], _WIDTHS[1:-1], strict=True))
        if self._console.width < 62:
            return Group(top, *(Text(f"{title} {cell}") for title, cell, _ in figures))
        titles = "  ".join(title.ljust(width) for title, _, width in figures)
        values = "  ".join(cell.ljust(width) for _, cell, width in figures)
        return Group(top, Text(titles, "dim"), Text(values))
