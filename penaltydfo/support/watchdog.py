"""Ends marked processes. As a script it does so when its parent is gone, however that died.

The script runs outside the package, so this file imports nothing of ours.
"""

import os
import signal
import sys
import threading
from collections.abc import Collection
from contextlib import suppress

import psutil

TAGS = "PENALTYDFO_TAGS"
Mark = str | int  # a tag in the environment, one of `marks_of`, or a session's number
_SWEEPS = 20  # a process may start another just as it is ended


def end(*marks: Mark) -> None:
    """Kill every process that bears one of these marks, its descendants, and their sessions."""
    wanted, ended = set(marks), {os.getpid()}
    for _ in range(_SWEEPS):
        found = [pid for pid in psutil.pids() if pid not in ended and _is_marked(pid, wanted)]
        if not found:
            return
        for process in [member for pid in found for member in _family(pid)]:
            if process.pid not in ended:
                wanted.add(process.pid)  # which is the number of any session that it leads
                with suppress(psutil.Error):
                    process.kill()
        ended.update(found)


def marks_of(pid: int) -> list[str]:
    """One that no later process of this number bears; none if it is gone."""
    with suppress(psutil.Error):
        return [f"p{pid}@{psutil.Process(pid).create_time():.0f}"]
    return []


def _is_marked(pid: int, marks: Collection[Mark]) -> bool:
    tags = {mark for mark in marks if isinstance(mark, str)}
    if any(tag.startswith(f"p{pid}@") for tag in tags) and tags & set(marks_of(pid)):
        return True
    with suppress(psutil.Error, OSError):
        if (os.getsid(pid) if hasattr(os, "getsid") else pid) in marks:
            return True
        return bool(tags and tags & set(psutil.Process(pid).environ().get(TAGS, "").split()))
    return False


def _family(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    return []


def _watch(tag: str, parent: int) -> None:
    """Lines "+mark" and "-mark" on standard input say what else to end."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # a queue sends these to a job's every process
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    marks: set[Mark] = {tag}

    def listen() -> None:
        for line in filter(None, map(str.strip, sys.stdin)):
            mark = int(line[1:]) if line[1:].isdigit() else line[1:]
            (marks.add if line[0] == "+" else marks.discard)(mark)

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    # Compiled code that forks may keep the pipe open after the parent's death.
    while listener.is_alive() and psutil.pid_exists(parent):
        listener.join(0.5)
    end(*marks)


if __name__ == "__main__":
    _watch(sys.argv[1], int(sys.argv[2]))
    os._exit(0)  # the listener may still hold standard input
