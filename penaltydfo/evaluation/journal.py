"""The journal of a run: locked, appended to durably, and replayed."""

import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.errors import JournalError
from penaltydfo.evaluation.call import was_killed
from penaltydfo.evaluation.fingerprint import fingerprint
from penaltydfo.evaluation.journal_format import Entry, entry_line, header_line, read_journal
from penaltydfo.evaluation.journal_lock import lock
from penaltydfo.evaluation.outage import Streak
from penaltydfo.notices import Notices
from penaltydfo.problem.problem import Problem
from penaltydfo.text import listing

ACCEPT = (
    "To go on, pass --accept-changes (accept_changes=True in Python), and its values are used as "
    "long as fresh ones agree with them; or give another journal path"
)
_SHUTDOWN_SECONDS = 10.0  # a shutdown's signal may reach a simulation this long before us


def key_of(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding zero turns −0 into 0


class Journal:
    """`ingredients` are the digests of the problem's external programs."""

    def __init__(
        self,
        path: Path,
        problem: Problem,
        ingredients: dict[str, str],
        accept_changes: bool,
        notices: Notices,
    ) -> None:
        self.path = path
        self.unaccepted = ""  # what may have changed without the user's leave
        try:
            self._file: BinaryIO = path.open("a+b", buffering=0)
        except OSError as error:
            raise JournalError(f"cannot open the journal {path}: {error.strerror}") from None
        try:
            lock(self._file, path, notices)
            self._contents = contents = read_journal(self._file, path)
            self._description = now = _describe(problem, ingredients)
            header = contents.header or {}
            self.has_changed = any(header.get(key) != value for key, value in now.items())
            if contents.entries:
                self.has_changed |= accept_changes  # perhaps of something that we cannot see
                self._compare(header, problem, accept_changes)
        except BaseException:
            self._file.close()
            raise
        self._failed_at = -np.inf
        self.rewind()

    def close(self) -> None:
        self._file.close()

    def begin(self) -> None:
        """Drop a torn last line, record a change of the problem, and void doubtful failures."""
        self._write("\n" * self._contents.unterminated)
        if self.has_changed:
            self._write_header()
        cut_short = self.streak.is_suspicious()  # before anything could tell it from an outage
        self.withdraw([x for x, cause in self.streak.failures if cut_short or was_killed(cause)])

    def rewind(self) -> None:
        """Prepare to be replayed from the start. A point has its first place and latest answer."""
        self.streak = Streak()
        self._latest: dict[bytes, tuple[int, Entry]] = {}
        self._repeats: dict[bytes, list[Entry]] = {}
        for place, entry in self._contents.serving():
            self.streak.add(entry.x, entry.failure)
            if entry.repeat:
                self._repeats.setdefault(key_of(entry.x), []).append(entry)
            else:
                self._latest[key_of(entry.x)] = place, entry
        self.entries = [entry for _, entry in self._latest.values()]
        self._places = {key: place for place, key in enumerate(self._latest)}
        self._passed = 0

    def recall(self, x: Array) -> Entry | None:
        return self._latest.get(key_of(x), (0, None))[1]

    def recall_repeat(self, x: Array) -> Entry | None:
        repeats = self._repeats.get(key_of(x))
        return repeats.pop(0) if repeats else None

    def is_inherited(self, x: Array) -> bool:
        """Whether its answer dates from before the latest change of the problem."""
        return self._latest.get(key_of(x), (np.inf, None))[0] < self._contents.inherited

    def append(self, *entries: Entry) -> None:
        """They are replayed after the next `rewind`."""
        self._write("".join(map(entry_line, entries)))
        self._contents.entries += entries
        for entry in entries:
            self.streak.add(entry.x, entry.failure)
            self._failed_at = time.monotonic() if entry.failure else self._failed_at

    def withdraw(self, failed: Sequence[Array]) -> None:
        """These failures may not belong to their points, so later runs try them again."""
        if points := {key_of(x): x.tolist() for x in failed}:
            self._write_header(retry=list(points.values()))

    def withdraw_shutdown_failures(self) -> None:
        """A program that catches the signal may report it as any other error."""
        if time.monotonic() - self._failed_at < _SHUTDOWN_SECONDS:
            self.withdraw(self.streak.unfamiliar())

    def withdraw_inherited_failures(self) -> bool:
        failed = [entry.x for entry in self.entries if entry.failure and self.is_inherited(entry.x)]
        self.withdraw(failed)
        return bool(failed)

    def discard_inherited(self) -> None:
        self._write_header(discard=True)

    def skipped_by(self, points: Iterable[Array]) -> list[Entry]:
        """The entries that lie before these points in the file, each given out once.

        A run that retraces its journal has used them all. One that took another path gets them
        here, and gets them at the same moment if it is itself resumed.
        """
        end = max(self._places.get(key_of(x), len(self.entries)) for x in points)
        skipped, self._passed = self.entries[self._passed : end], max(self._passed, end)
        return sorted(skipped, key=lambda entry: entry.x.tolist())

    def mismatch(self, difference: str) -> JournalError:
        return JournalError(f"{self.path} is the journal of a different problem: {difference}")

    def _compare(self, header: dict[str, Any], problem: Problem, accept_changes: bool) -> None:
        now = self._description
        if len(header["x0"]) != len(now["x0"]):
            raise self.mismatch(f"it has {len(header['x0'])} variables, not {len(now['x0'])}")
        if (header.get("h") is None) != (now["h"] is None):
            raise self.mismatch("one of the two is a composite problem")
        if accept_changes:
            return
        for key, what in (("x0", "x0"), ("lower", "bounds"), ("upper", "bounds"), ("h", "h")):
            if header.get(key) != now[key]:
                raise self.mismatch(f"its {what} differed. {ACCEPT}")
        labels = {source.label for source in problem.box.sources}
        usable = (entry.answer for entry in reversed(self._contents.entries) if not entry.failure)
        latest = next(usable, "")
        if any(label.endswith((")", "]")) and label not in labels for label in latest):
            raise self.mismatch(f"its constraints differed. {ACCEPT}")
        changed = []
        if header.get("fingerprint") != now["fingerprint"]:
            changed.append("the model file" if problem.model else "the function")
        if isinstance(then := header.get("ingredients"), dict):
            digests = now.get("ingredients", {})
            changed += [name for name in then | digests if then.get(name) != digests.get(name)]
        if changed and problem.model:
            raise JournalError(
                f"{listing(changed)} {'have' if changed[1:] else 'has'} changed since "
                f"{self.path} was written. {ACCEPT}"
            )
        if self.has_changed:  # release 0.1.0 did not record the ingredients
            self.unaccepted = changed[-1] if changed else "the model"

    def _write_header(self, **note: Any) -> None:
        header = self._description | note
        self._write(header_line(header))
        self._contents.take_header(header)
        self.rewind()

    def _write(self, text: str) -> None:
        data = memoryview(text.encode(self._contents.encoding))
        end = self._contents.intact + len(data)
        try:
            if self._file.seek(0, 2) > self._contents.intact:
                self._file.truncate(self._contents.intact)
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._contents.intact)
            raise JournalError(
                f"cannot write to the journal {self.path}: {error.strerror}. Its earlier "
                "evaluations are safe; make room and run the same command again"
            ) from None
        self._contents.intact = end


def _describe(problem: Problem, ingredients: dict[str, str]) -> dict[str, Any]:
    variables = problem.variables
    return {
        "names": variables.names,
        "x0": variables.x0.tolist(),
        "lower": [float(limit) if np.isfinite(limit) else None for limit in variables.lower],
        "upper": [float(limit) if np.isfinite(limit) else None for limit in variables.upper],
        "h": problem.h_name,
        "fingerprint": fingerprint(problem),
    } | ({"ingredients": ingredients} if ingredients else {})
