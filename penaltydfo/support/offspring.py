"""The processes that an evaluation starts, and how they are ended.

A process can leave its parent, its group and its session, but it takes its environment along.
So each owner (a process, a solve, a worker, one run of a program) puts a tag there.
"""

import atexit
import os
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from penaltydfo.support import watchdog
from penaltydfo.support.watchdog import TAGS

solve_tag: ContextVar[str] = ContextVar("solve_tag", default="")


def new_tag() -> str:
    return f"t{uuid.uuid4().hex}"  # never all digits, like a session's number


def tagged(*tags: str) -> dict[str, str]:
    """What to add to a child's environment. The child then cannot outlive this process."""
    inherited = os.environ.get(TAGS, "").split()
    return {TAGS: " ".join([*inherited, _leash.tag(), *filter(None, (solve_tag.get(), *tags))])}


def out_of_reach() -> dict[str, Any]:
    """Keywords of Popen that keep a terminal's Ctrl-C from the child, so that we alone end it."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


@contextmanager
def ended_with_us(mark: watchdog.Mark) -> Iterator[None]:
    """Should this process die meanwhile, what bears this mark is ended too."""
    _leash.send(f"+{mark}")
    try:
        yield
    finally:
        _leash.send(f"-{mark}")


class _Leash:
    """A pipe to a watchdog, which is started on first use and acts when the pipe closes."""

    def __init__(self) -> None:
        self._lock, self._tag = threading.Lock(), new_tag()
        self._watchdog: subprocess.Popen[bytes] | None = None

    def tag(self) -> str:
        self.send("")
        return self._tag

    def send(self, line: str) -> None:
        with self._lock, suppress(BrokenPipeError):
            if self._watchdog is None or self._watchdog.poll() is not None:
                self._watchdog = subprocess.Popen(
                    [sys.executable, "-P", watchdog.__file__, self._tag, str(os.getpid())],
                    stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                    bufsize=0, env=os.environ | {TAGS: ""}, **out_of_reach(),
                )  # fmt: skip
            assert self._watchdog.stdin is not None
            self._watchdog.stdin.write(f"{line}\n".encode())

    def drop(self) -> None:
        if (process := self._watchdog) and process.stdin:
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):  # in a forked child this returns at once
                process.wait(5)


def _start_anew() -> None:
    """A forked child must not hold its parent's pipe open."""
    global _leash
    _leash.drop()
    _leash = _Leash()


_leash = _Leash()
atexit.register(lambda: _leash.drop())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_anew)
