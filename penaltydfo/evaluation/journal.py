"""The journal of a run: locked, appended to durably, and replayed."""

import os
import sys
import weakref
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from penaltydfo.arrays import Array
from penaltydfo.errors import JournalError
from penaltydfo.evaluation.fingerprint import fingerprint
from penaltydfo.evaluation.journal_format import Entry, entry_line, header_line, read_journal
from penaltydfo.problem.problem import Problem

ACCEPT = (
    "If its recorded values still hold, pass --accept-changes (accept_changes=True in Python); "
    "otherwise give another journal path"
)
_open_files: "weakref.WeakSet[BinaryIO]" = weakref.WeakSet()


def key_of(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding zero turns −0 into 0


class Journal:
    def __init__(self, path: Path, problem: Problem, accept_changes: bool) -> None:
        self.path = path
        self.needs_spot_check = False
        try:
            self._file: BinaryIO = path.open("a+b", buffering=0)
        except OSError as error:
            raise JournalError(f"cannot open the journal {path}: {error.strerror}") from None
        try:
            _lock(self._file, path)
            self._contents = contents = read_journal(self._file, path)
            self._description = _describe(problem)
            if contents.entries and contents.header:
                self._compare(contents.header, problem, accept_changes)
        except BaseException:
            self._file.close()
            raise
        self.entries = contents.entries
        self._places = {key_of(entry.x): place for place, entry in enumerate(self.entries)}
        self._passed = 0

    def close(self) -> None:
        self._file.close()

    def begin(self) -> None:
        """Drop a torn last line, and record the problem unless the journal already has it."""
        contents = self._contents
        header = contents.header or {}
        current = all(header.get(key) == value for key, value in self._description.items())
        self._write(
            "\n" * contents.unterminated + ("" if current else header_line(self._description))
        )

    def recall(self, x: Array) -> Entry | None:
        place = self._places.get(key_of(x))
        return None if place is None else self.entries[place]

    def append(self, entry: Entry) -> None:
        self._write(entry_line(entry))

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
        if header.get("fingerprint") != now["fingerprint"]:
            if problem.model is not None:
                raise JournalError(
                    f"the model file has changed since {self.path} was written. {ACCEPT}"
                )
            self.needs_spot_check = True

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


def _describe(problem: Problem) -> dict[str, Any]:
    variables = problem.variables
    return {
        "names": variables.names,
        "x0": variables.x0.tolist(),
        "lower": [float(limit) if np.isfinite(limit) else None for limit in variables.lower],
        "upper": [float(limit) if np.isfinite(limit) else None for limit in variables.upper],
        "h": problem.h_name,
        "fingerprint": fingerprint(problem),
    }


def _lock(file: BinaryIO, path: Path) -> None:
    """The system drops the lock when its holder dies, so a killed job leaves none behind."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # past the data, which readers must still reach
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise JournalError(
            f"another run is writing to the journal {path}; wait for it, or give another path"
        ) from None
    except OSError as error:
        raise JournalError(f"cannot lock the journal {path}: {error.strerror}") from None
    _open_files.add(file)


def _close_in_child() -> None:
    """A forked worker that outlived a killed run would otherwise keep its lock."""
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
