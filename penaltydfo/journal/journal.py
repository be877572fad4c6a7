"""The journal of a run: locked, appended to durably, and replayed."""

import io
import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from penaltydfo.errors import JournalError
from penaltydfo.evaluation.call import was_killed
from penaltydfo.journal import header, lines
from penaltydfo.journal.lines import Batch, Entry
from penaltydfo.journal.lock import lock
from penaltydfo.journal.outage import Streak
from penaltydfo.problem.black_box import Outputs
from penaltydfo.problem.printed import missing
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import near_match

_SHUTDOWN_SECONDS = 10.0  # a shutdown's signal may reach a simulation this long before us


def key_of(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding zero turns −0 into 0


class Journal:
    """It lives in a file, or in memory. `ingredients` are the digests of the problem's external
    programs, or None if there is no simulation at all, because the runs are told.
    """

    def __init__(
        self,
        store: Path | io.BytesIO,
        problem: Problem,
        ingredients: dict[str, str] | None,
        accept_changes: bool,
        notices: Notices,
    ) -> None:
        self.path = store if isinstance(store, Path) else Path("the study's record")
        self._store, self._notices, self._aim = store, notices, problem.aim
        self._is_told = ingredients is None
        self._open()
        try:
            self._contents = contents = lines.read_journal(self._file, self.path)
            self._description = header.describe(problem, ingredients, contents.header)
            change = header.compare(contents, self._description, problem, accept_changes, self.path)
            self.has_changed, self.unaccepted = change.is_doubtful, change.unaccepted
            self._failed_at = -np.inf
            if change.restatement:
                self._append_header(change.restatement)
        except BaseException:
            self.close()
            raise
        self.rewind()

    @property
    def start_has_moved(self) -> bool:
        return self._contents.start_has_moved

    @property
    def requests(self) -> list[Batch]:
        return self._contents.requests

    def close(self) -> None:
        if self._file is not self._store:
            self._file.close()

    def reopen(self) -> bool:
        """False if another process has written meanwhile. It must then be read anew."""
        self._open()
        return self._file.seek(0, 2) == self._contents.intact

    def begin(self) -> None:
        """Drop a torn last line, record a change of the problem, and void doubtful failures."""
        self._write("")
        if self.has_changed:
            self._write_header()
        if self._is_told:
            return
        cut_short = self.streak.is_suspicious()  # before anything could tell it from an outage
        self.withdraw([x for x, cause in self.streak.failures if cut_short or was_killed(cause)])

    def rewind(self) -> None:
        """Prepare to be replayed from the start. A point has its first place and latest answer."""
        self.streak = Streak()
        self._latest: dict[bytes, tuple[int, Entry]] = {}
        self._repeats: dict[bytes, list[Entry]] = {}
        self._places: dict[bytes, int] = {}
        self._firsts: dict[bytes, int] = {}
        self._unasked: list[bool] = []
        self.entries: list[Entry] = []
        self._incomplete: list[Outputs] = []  # runs that lack an output which the study now needs
        self._passed = self._earlier = 0
        self._has_begun = False  # whether a run has answered the search as it is now stated
        for place, entry in self._contents.serving():
            self._index(place, entry)

    def take_earlier(self) -> list[Entry]:
        """A study's runs from before its search began, which that search starts from."""
        self._passed = self._earlier
        first = zip(self.entries, self._unasked[: self._earlier], strict=False)
        return [entry for entry, is_unasked in first if is_unasked]

    def take_latecomers(self) -> list[Entry]:
        """The unasked runs that come next in the file."""
        first = self._passed
        while self._passed < len(self.entries) and self._unasked[self._passed]:
            self._passed += 1
        return self.entries[first : self._passed]

    def admit(self, entries: Sequence[Entry]) -> bool:
        """Append told runs, to serve at once. False if the search must be replayed for them."""
        changes_the_past = not self._has_begun or any(self.recall(e.point) for e in entries)
        first = len(self._contents.entries)
        self.append(*entries)
        for place, entry in enumerate(entries, first):
            self._index(place, entry)
        return not changes_the_past

    def note_request(self, width: int, points: list[Array]) -> None:
        request = Batch(len(self._contents.entries), width, points)
        self._write(lines.request_line(request))
        self._contents.requests.append(request)

    def owed(self) -> list[Array]:
        """The designs that were last given out, and have no answer yet."""
        return [x for each in self.requests[-1:] for x in each.points if not self.recall(x)]

    def place_of(self, x: Array) -> int:
        """Of its first answer, among all the entries in the file."""
        return self._firsts[key_of(x)]

    def refuse_misspelt_outputs(self) -> None:
        """Before anything is paid for: the same simulation has only ever given a similar name."""
        if (
            self._aim
            and self._incomplete
            and not self.has_changed
            and all(e.failure for e in self.entries)
        ):
            outputs = self._incomplete[-1]
            for name in self._aim.lacks(outputs):
                if near_match(name, outputs.keys() - set(self._aim.names)):
                    raise ValueError(f"in the runs of {self.path.name}, {missing(name, outputs)}")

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
        self._write("".join(map(lines.entry_line, entries)))
        self._contents.entries += entries
        for entry in entries:
            self.streak.add(entry.x, entry.failure)
            self._failed_at = time.monotonic() if entry.failure else self._failed_at

    def append_if_incomplete(self, entry: Entry) -> None:
        if self._aim and not isinstance(entry.answer, str) and self._aim.lacks(entry.answer):
            self.append(entry)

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
        skipped, self._passed = (
            self.entries[self._passed : end],
            max(self._passed, min(end + 1, len(self.entries))),
        )
        return sorted(skipped, key=lambda entry: entry.x.tolist())

    def _index(self, place: int, entry: Entry) -> None:
        contents, key = self._contents, key_of(entry.point)
        if self._is_told and place < contents.inherited:  # nothing could confirm it
            return
        if self._aim and not isinstance(entry.answer, str):
            if self._aim.lacks(entry.answer):
                self._incomplete.append(entry.answer)
                return
            entry = entry._replace(answer=self._aim.fault(entry.answer) or entry.answer)
        self.streak.add(entry.x, entry.failure)
        if entry.repeat:
            self._repeats.setdefault(key, []).append(entry)
            return
        self._latest[key] = place, entry
        if key in self._places:
            self.entries[self._places[key]] = entry
            return
        self._places[key], self._firsts[key] = len(self.entries), place
        self.entries.append(entry)
        self._unasked.append(entry.is_unasked or place < contents.earlier)
        self._has_begun |= not (self._unasked[-1] or entry.failure)
        if self._unasked[-1] and not self._has_begun:
            self._earlier = len(self.entries)

    def _open(self) -> None:
        if not isinstance(self._store, Path):
            self._file: BinaryIO = self._store
            return
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise JournalError(f"cannot open the journal {self.path}: {error.strerror}") from None
        try:
            lock(self._file, self.path, self._notices, is_brief=self._is_told)
        except BaseException:
            self.close()
            raise

    def _write_header(self, **note: Any) -> None:
        self._append_header(self._description | note)
        self.rewind()

    def _append_header(self, header: dict[str, Any]) -> None:
        self._write(lines.header_line(header))
        self._contents.take_header(header)

    def _write(self, text: str) -> None:
        text = "\n" * self._contents.unterminated + text
        data = memoryview(text.encode(self._contents.encoding))
        end = self._contents.intact + len(data)
        try:
            if self._file.seek(0, 2) > self._contents.intact:
                self._file.truncate(self._contents.intact)
                self._file.seek(0, 2)
            while data:
                data = data[self._file.write(data) :]
            if self._file is not self._store:
                os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._contents.intact)
            raise JournalError(
                f"cannot write to the journal {self.path}: {error.strerror}. Its earlier "
                "evaluations are safe; make room and run the same command again"
            ) from None
        self._contents.intact, self._contents.unterminated = end, False
