"""Telling an outage, such as a licence server that is down, from a region where points fail."""

import re

from penaltydfo.problem.answer import Blame, Failure
from penaltydfo.support.arrays import Array

# Failures in a row that prompt a check. A cause that came and went before gets more patience.
_NEW_CAUSE, _FAMILIAR_CAUSE = 4, 12
_WITNESSES = 3  # that must all fail, so that chance failures do not pass for an outage


class Outage(Exception):
    """Points that once worked fail too. The message is the cause."""


class Streak:
    """The failures since the last success."""

    def __init__(self) -> None:
        self.failures: list[tuple[Array, Failure]] = []
        self._worked: list[Array] = []
        self._familiar: set[str] = set()

    def add(self, x: Array, failure: Failure | None) -> None:
        if failure and failure.blame is not Blame.FORMULA:
            self.failures.append((x, failure))
        else:
            self._worked = [x, *self._worked][:_WITNESSES]
            self.clear()

    def clear(self) -> None:
        """Something has worked since, so these failures belong to their points."""
        self._familiar.update(_kind(failure) for _, failure in self.failures)
        self.failures = []

    def unfamiliar(self) -> list[Array]:
        return [x for x, failure in self.failures if _kind(failure) not in self._familiar]

    def is_suspicious(self) -> bool:
        return len(self.failures) >= _FAMILIAR_CAUSE or len(self.unfamiliar()) >= _NEW_CAUSE

    def witnesses(self) -> list[Array]:
        """Points that worked, the latest first."""
        return (self._worked * _WITNESSES)[:_WITNESSES]


def _kind(failure: Failure) -> str:
    """The cause without its numbers, which vary from point to point."""
    return re.sub(r"[-+.\d]+", "", failure.cause)
