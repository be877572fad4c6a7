"""Progress on standard error through a known count of runs."""

import time
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from penaltydfo.report.render import terminal

_SECONDS_BETWEEN_LINES = 2.0


class RunCounter:
    """A bar on a terminal, and plain lines elsewhere."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown, self._console = is_shown, terminal.make_console()
        columns = TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn()
        self._is_live = is_shown and self._console.is_terminal
        self._bar = Progress(
            *columns, console=self._console, transient=True, redirect_stdout=False,
            redirect_stderr=False,
        )  # fmt: skip
        self._task = self._bar.add_task("", start=False)
        self._total = self._done = self._failed = 0
        self._printed_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._bar.stop()

    def announce(self, plan: str) -> None:
        self.say(f"Verifying with {plan}.")

    def say(self, text: str) -> None:
        if self._is_shown:
            terminal.say(text, self._console)

    def start(self, total: int, recorded: int) -> None:
        self._total, self._done = total, recorded
        if recorded:
            self.say(f"The journal has {recorded} of them.")
        self._bar.reset(self._task, total=total, completed=recorded, description=self._text())
        if self._is_live:
            self._bar.start()

    def count(self, is_new: bool, has_failed: bool) -> None:
        self._done, self._failed = self._done + is_new, self._failed + has_failed
        self._bar.update(self._task, completed=self._done, description=self._text())
        if not self._is_live and time.monotonic() - self._printed_at > _SECONDS_BETWEEN_LINES:
            self._printed_at = time.monotonic()
            self.say(self._text())

    def _text(self) -> str:
        return f"{self._done} of {self._total} runs" + f", {self._failed} bad" * bool(self._failed)
