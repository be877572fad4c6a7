"""A journal's bytes: appended to durably, by one writer. The system unlocks when that dies."""

import io
import os
import sys
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from filelock import lock_descriptor

from penaltydfo.errors import JournalError
from penaltydfo.journal.lines import read_journal
from penaltydfo.support.notices import Notices

Store = Path | io.BytesIO
_IN_MEMORY = "the study's record"
_SECONDS_IN_LINE, _SECONDS_FOR_A_READER = 15.0, 0.2
_open_files: "weakref.WeakSet[BinaryIO]" = weakref.WeakSet()


class JournalFile:
    """Those who hold it briefly, as `tell` does, wait longer for each other."""

    def __init__(self, store: Store, notices: Notices, is_brief: bool) -> None:
        self.path = store if isinstance(store, Path) else Path(getattr(store, "name", _IN_MEMORY))
        self._store, self._notices, self._is_brief = store, notices, is_brief
        self._opened: list[BinaryIO] = []
        try:
            self._open()
            self.contents = read_journal(self._file, self.path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        while self._opened:
            self._opened.pop().close()

    def reopen(self) -> bool:
        """False if another process has written meanwhile. It must then be read anew."""
        self._open()
        return self._file.seek(0, 2) == self.contents.intact

    def write(self, text: str) -> None:
        """It replaces a torn last line."""
        text = "\n" * self.contents.unterminated + text
        data = memoryview(text.encode(self.contents.encoding))
        end = self.contents.intact + len(data)
        try:
            if self._file.seek(0, 2) > self.contents.intact:
                self._file.truncate(self.contents.intact)
                self._file.seek(0, 2)
            while data:
                data = data[self._file.write(data) :]
            if self._file is not self._store:
                os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self.contents.intact)
            raise JournalError(
                f"cannot write to the journal {self.path}: {error.strerror}. Its earlier "
                "evaluations are safe; make room and run the same command again"
            ) from None
        self.contents.intact, self.contents.unterminated = end, False

    def _open(self) -> None:
        if not isinstance(self._store, Path):
            self._file: BinaryIO = self._store
            return
        try:
            self._opened = [self.path.open("a+b", buffering=0)]
            # On an SMB mount, a lock keeps out every descriptor but its own.
            if (apart := _lock_path(self.path)) != self.path:
                self._opened.append(apart.open("ab"))
        except OSError as error:
            raise JournalError(f"cannot open the journal {self.path}: {error.strerror}") from None
        self._file, lock = self._opened[0], self._opened[-1]
        _open_files.add(lock)
        try:
            is_ours = _take(lock, _SECONDS_IN_LINE if self._is_brief else _SECONDS_FOR_A_READER)
        except OSError as error:  # as on some Lustre and NFS mounts
            self._notices.warn(
                f"The journal {self.path.name} cannot be locked on this file system "
                f"({error.strerror}). Make sure that no other run writes to it."
            )
            return
        if not is_ours:
            self.close()
            raise JournalError(
                f"another run is writing to the journal {self.path}; wait for it, or give another "
                "path"
            )


def is_in_use(path: Path) -> bool:
    try:
        with _lock_path(path).open("r+b") as file:
            return not _take(file, _SECONDS_FOR_A_READER)
    except OSError:
        return False


def _lock_path(journal: Path) -> Path:
    """Windows would keep readers out of a locked file."""
    return journal.with_name(f".{journal.name}.lock") if sys.platform == "win32" else journal


def _take(file: BinaryIO, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not lock_descriptor(file.fileno(), blocking=False):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def _close_in_child() -> None:
    """A forked worker that outlived a killed run would otherwise keep its lock."""
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
