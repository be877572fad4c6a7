"""One writer to a journal. The system drops the lock when its holder dies."""

import os
import sys
import weakref
from pathlib import Path
from typing import BinaryIO

from penaltydfo.errors import JournalError
from penaltydfo.notices import Notices

_open_files: "weakref.WeakSet[BinaryIO]" = weakref.WeakSet()


def lock(file: BinaryIO, path: Path, notices: Notices) -> None:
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
    except OSError as error:  # as on some Lustre and NFS mounts
        notices.warn(
            f"The journal {path.name} cannot be locked on this file system ({error.strerror}). "
            "Make sure that no other run writes to it."
        )
    _open_files.add(file)


def _close_in_child() -> None:
    """A forked worker that outlived a killed run would otherwise keep its lock."""
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
