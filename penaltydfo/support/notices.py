"""What a run must tell its user at once, whether or not progress is shown."""

import logging
import warnings
from collections.abc import Callable


class Notices:
    """By default they go through Python's `warnings` and `logging`."""

    def __init__(self, show: Callable[[str], None] | None = None) -> None:
        self.warnings: list[str] = []  # for the report
        self._show = show

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        if self._show:
            self._show(f"Warning: {text}")
        else:
            warnings.warn(text, UserWarning, stacklevel=2)

    def say(self, text: str) -> None:
        (self._show or logging.getLogger("penaltydfo").warning)(text)
