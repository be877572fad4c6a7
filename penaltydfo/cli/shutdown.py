"""Queues send SIGTERM before SIGKILL, and a lost terminal sends SIGHUP: answer with a report."""

import math
import os
import signal
import threading
import time
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_ECHO_SECONDS = 5.0  # one shutdown often sends several signals


class GentleShutdown:
    """While it is open, these signals act like Ctrl-C, unless they were being ignored (nohup)."""

    def __init__(self) -> None:
        self._earlier: dict[int, Any] = {}
        self._deaf_until = -math.inf

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._earlier[number] = signal.signal(number, self._interrupt)
            if hasattr(os, "register_at_fork"):
                # The model's own processes must die of these signals as usual. They are held
                # back during a fork, since Python forgets one that reaches a child so early.
                os.register_at_fork(
                    before=lambda: self._mask(signal.SIG_BLOCK),
                    after_in_parent=lambda: self._mask(signal.SIG_UNBLOCK),
                    after_in_child=self._leave_in_child,
                )
        return self

    def __exit__(self, *_: object) -> None:
        while self._earlier:
            signal.signal(*self._earlier.popitem())

    def wait_for_the_report(self) -> None:
        self._deaf_until = math.inf

    def _mask(self, how: int) -> None:
        signal.pthread_sigmask(how, self._earlier)

    def _leave_in_child(self) -> None:
        held = list(self._earlier)
        self.__exit__()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, held)

    def _interrupt(self, number: int, frame: object) -> None:
        if time.monotonic() > self._deaf_until:
            self._deaf_until = time.monotonic() + _ECHO_SECONDS
            raise KeyboardInterrupt
