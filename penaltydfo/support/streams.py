"""Standard streams that may be closed from the start, or lose their reader on the way."""

import errno
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TextIO, cast

_READER_IS_GONE = (errno.EPIPE, errno.EIO, errno.EBADF, errno.ECONNRESET)
_READER_IS_GONE_ON_WINDOWS = (*_READER_IS_GONE, errno.EINVAL)


class _Forgiving:
    def __init__(self, stream: IO[str] | None, any_error: bool) -> None:
        self._stream, self._any_error = stream, any_error

    def write(self, text: str) -> int:
        self._attempt(lambda stream: stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(lambda stream: stream.flush())

    def isatty(self) -> bool:
        return bool(self._attempt(lambda stream: stream.isatty()))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[IO[str]], object]) -> object:
        if self._stream is None or getattr(self._stream, "closed", False):
            return None
        try:
            return action(self._stream)
        except OSError as error:
            is_windows = sys.platform == "win32"
            if error.errno in (_READER_IS_GONE_ON_WINDOWS if is_windows else _READER_IS_GONE):
                # Compiled code, child processes and Python's last flush would all fail likewise.
                with suppress(OSError):
                    _discard(self._stream.fileno())
            elif not self._any_error:
                raise
            return None


def forgiving(stream: IO[str] | None, any_error: bool = True) -> TextIO:
    """The stream, falling silent when it fails. Without `any_error`, a full disk still raises."""
    return cast(TextIO, stream if isinstance(stream, _Forgiving) else _Forgiving(stream, any_error))


def outlive_readers() -> None:
    """For a process of our own: no print, the model's included, fails for want of a reader."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # the next file opened, perhaps the journal, would take its place
            _discard(descriptor)
    sys.stdout, sys.stderr = forgiving(sys.stdout, any_error=False), forgiving(sys.stderr)


def _discard(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere == descriptor:
        os.set_inheritable(descriptor, True)
    else:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
