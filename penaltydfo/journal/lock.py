"""One writer to a journal. The system drops the lock when its holder dies."""

import os
import sys
import time
import weakref
from pathlib import Path
from typing import BinaryIO

from penaltydfo.errors import JournalError
from penaltydfo.support.notices import Notices

_SECONDS_IN_LINE, _SECONDS_FOR_A_READER = 5.0, 0.2
_open_files: "weakref.WeakSet[BinaryIO]" = weakref.WeakSet()


def lock(file: BinaryIO, path: Path, notices: Notices, is_brief: bool = False) -> None:
    """Those who hold it briefly, as `tell` does, wait longer for each other."""
    deadline = time.monotonic() + (_SECONDS_IN_LINE if is_brief else _SECONDS_FOR_A_READER)
    try:
        while not _take(file):
            if time.monotonic() > deadline:
                raise JournalError(
                    f"another run is writing to the journal {path}; wait for it, or give another "
                    "path"
                )
            time.sleep(0.02)
    except OSError as error:  # as on some Lustre and NFS mounts
        notices.warn(
            f"The journal {path.name} cannot be locked on this file system ({error.strerror}). "
            "Make sure that no other run writes to it."
        )
    _open_files.add(file)


def is_in_use(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not _take(file, is_shared=True)
    except OSError:
        return False


def _take(file: BinaryIO, is_shared: bool = False) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # past the data, which readers must still reach
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _close_in_child() -> None:
    """A forked worker that outlived a killed run would otherwise keep its lock."""
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
