"""Progress on standard error: live on a terminal, plain lines elsewhere."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from penaltydfo.problem.outputs import entries_or_text
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.values.layout import Layout
from penaltydfo.report.content import outline
from penaltydfo.report.content.section import duration, number, with_unit
from penaltydfo.report.render import terminal
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import listing

_TITLES = ("evals", "best objective", "violation", "each", "left")
_WIDTHS = (9, 14, 9, 7, 8, 11, 7, 7)
_SECONDS_BETWEEN_LINES = 2.0


class Snapshot(NamedTuple):
    budget: int = 0
    evaluations: int = 0
    failures: int = 0
    replayed: int = 0
    iteration: int = 0
    x: Array | None = None  # the best design so far; the next six fields are its own
    name: str = ""  # of the objective
    objective: float = math.nan
    violation: float = math.nan
    is_feasible: bool = False
    to_gain: float = math.nan
    wanted_gap: float = 0.0
    criticality: float = math.nan
    sigma: float = math.nan
    radius: float = math.nan


class Progress:
    """With `shows_problem`, it first shows the problem as it was recognised."""

    def __init__(self, problem: Problem, shows_problem: bool = False) -> None:
        self._problem, self._shows_problem = problem, shows_problem
        self._console = terminal.make_console()
        self._live: Live | None = None
        self._has_begun = self._has_gap_tol = False
        self._snapshot = self._printed = Snapshot()
        self._started = self._printed_at = self._paying_since = self._latest_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()
        elif self._snapshot.evaluations and self._snapshot is not self._printed:
            self._print_line()
        if self._snapshot.evaluations:
            self._console.print()

    def start(self, budget: int) -> None:
        console, self._snapshot = self._console, Snapshot(budget)
        if console.is_terminal and not console.is_dumb_terminal:
            self._live = Live(
                console=console, get_renderable=self._panel, redirect_stdout=sys.stdout.isatty()
            )
            self._live.start(refresh=True)
        else:
            self.say(self._opening())

    def begin(self, layout: Layout, has_gap_tol: bool) -> None:
        if self._has_begun:  # the run is being replayed with fresh values
            return
        self._has_begun, self._has_gap_tol = True, has_gap_tol
        if self._shows_problem:
            terminal.print_sections(self._console, outline.recognised(self._problem, layout), "")
        if not self._live:
            self._print_columns([*_TITLES, *self._measures()])

    def update(self, snapshot: Snapshot) -> None:
        now = time.monotonic()
        if snapshot.evaluations != self._snapshot.evaluations:
            self._latest_at = now
        if snapshot.evaluations == snapshot.replayed:
            self._paying_since = now
        self._snapshot = snapshot
        grown = snapshot.evaluations > 1.3 * self._printed.evaluations + 2
        waited = now - self._printed_at > _SECONDS_BETWEEN_LINES
        is_new = snapshot.evaluations != self._printed.evaluations
        if not self._live and is_new and (grown or waited or not self._printed.evaluations):
            self._print_line()

    def failed(self, cause: str) -> None:
        self.say(f"An evaluation failed; this and later failures are skipped: {cause}")

    def say(self, message: str) -> None:
        terminal.say(message, self._console)

    def _opening(self) -> str:
        problem = self._problem
        program = getattr(problem.simulation.function, "title", "") if problem.file else ""
        what = (
            f"{program} of {problem.title}"
            if isinstance(program, str) and program
            else problem.title
        )
        return f"Running the first evaluation: {what}"

    def _times(self) -> tuple[float, float]:
        """Wall time per evaluation, and for the rest of the budget."""
        now = self._snapshot
        paid = now.evaluations - now.replayed
        each = (self._latest_at - self._paying_since) / paid if paid > 0 else math.nan
        return each, each * (now.budget - now.evaluations)

    def _measures(self) -> dict[str, float]:
        """A study's user is spared the solver's own."""
        now, found = self._snapshot, {}
        if self._has_gap_tol:
            found["to gain"] = now.to_gain if now.is_feasible else math.nan
        if self._problem.words.shows_internals:
            found = (found or {"criticality": now.criticality}) | {
                "sigma": now.sigma,
                "radius": now.radius,
            }
        return found

    def _print_line(self) -> None:
        now = self._snapshot
        each, left = self._times()
        self._print_columns([
            f"{now.evaluations}/{now.budget}",
            number(now.objective, 8) if now.is_feasible else "none feasible",
            number(now.violation, 2),
            *(("-", "-") if math.isnan(each) else (f"{each:.{1 + (each < 1)}f} s", _clock(left))),
            *(number(value, 2) for value in self._measures().values()),
        ])  # fmt: skip
        self._printed, self._printed_at = self._snapshot, time.monotonic()

    def _print_columns(self, cells: Sequence[str]) -> None:
        self.say(" ".join(cell.rjust(width) for cell, width in zip(cells, _WIDTHS, strict=False)))

    def _panel(self) -> RenderableType:
        now, console = self._snapshot, self._console
        elapsed = _clock(time.monotonic() - self._started)
        if not now.evaluations:
            return terminal.styled(f"{self._opening()}  {elapsed}", console)
        counts = ((now.failures, "failed"), (now.replayed, "from the journal"))
        notes = "".join(f", {count} {label}" for count, label in counts if count)
        top = Table.grid(padding=(0, 2))
        bar = ProgressBar(max(now.budget, 1), now.evaluations, width=min(16, console.width // 5))
        top.add_row(bar, f"{now.evaluations}/{now.budget} evaluations{notes}", elapsed)
        return Group(top, *(terminal.styled(text, console, style) for text, style in self._lines()))

    def _lines(self) -> Iterator[tuple[str, str]]:
        now, units = self._snapshot, self._problem.units

        def quantity(name: str, value: float, digits: int) -> str:
            return with_unit(f"{name} {number(value, digits)}", name, units)

        best = quantity(now.name, now.objective, 8)
        if now.is_feasible:
            yield f"Best feasible design so far: {best}", "bold"
        else:
            yield f"No feasible design yet. Least violation {number(now.violation, 2)}: {best}", ""
        if now.x is not None:
            pairs = entries_or_text(self._problem.design(now.x)).items()
            texts = [f"{n} {v}" if isinstance(v, str) else quantity(n, v, 5) for n, v in pairs]
            yield "  " + listing(texts), ""
        if self._has_gap_tol and now.is_feasible and not math.isnan(now.to_gain):
            left_to_gain, wanted = (
                with_unit(number(value, 2), now.name, units)
                for value in (now.to_gain, now.wanted_gap)
            )
            yield f"Thought to be left to gain: {left_to_gain}; good enough is {wanted}", ""
        each, left = self._times()
        if not math.isnan(each):
            yield f"{duration(each)} per evaluation; the budget can take {duration(left)} more", ""
        inner = {"criticality": now.criticality, "sigma": now.sigma, "radius": now.radius}
        if self._problem.words.shows_internals:
            yield ", ".join(f"{name} {number(value, 2)}" for name, value in inner.items()), "dim"


def _clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
