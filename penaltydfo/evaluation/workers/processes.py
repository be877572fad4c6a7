"""Processes that each hold their own copy of the model, for one solve."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

from penaltydfo.evaluation.call import PackedCall, PackedError, Request
from penaltydfo.problem.answer import Answer, Blame, Failure
from penaltydfo.support import watchdog
from penaltydfo.support.offspring import ended_with_us, new_tag, tagged
from penaltydfo.support.streams import outlive_readers

DIED = Answer(failure=Failure("the worker process died", Blame.WORKER))
_THREAD_LIMITS = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
_SECONDS_TO_LEAVE = 3.0  # for an idle worker to run the model's exit handlers
_starting = threading.Lock()  # one at a time, or each would inherit the others' pipes


class ProcessPool:
    """Lends each calling thread a process, so that a crash costs only its own evaluation."""

    def __init__(self, call: PackedCall, width: int) -> None:
        self._call, self._limits = call, _thread_limits(width)
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._lock, self._closed = threading.Lock(), False

    def start(self, count: int) -> None:
        self._idle += [_Process(self._call, self._limits) for _ in range(count)]

    def __call__(self, job: Request) -> Answer | PackedError:
        if (process := self._borrow()) is None:
            return DIED
        try:
            return process.evaluate(job)
        finally:
            with self._lock:
                self._busy.discard(process)
                if not self._closed:
                    self._idle.append(process)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, busy, self._idle = self._idle, list(self._busy), []
        for process in idle:
            process.dismiss()
        deadline = time.monotonic() + _SECONDS_TO_LEAVE
        for process in busy:
            process.end()
        for process in idle:
            process.end(deadline - time.monotonic())

    def _borrow(self) -> "_Process | None":
        with self._lock:
            while self._idle and not self._idle[-1].is_alive():
                self._idle.pop().end()
            if self._closed:
                return None
            process = self._idle.pop() if self._idle else _Process(self._call, self._limits)
            self._busy.add(process)
            return process


class _Process:
    def __init__(self, call: PackedCall, limits: dict[str, str]) -> None:
        from loky.backend import get_context

        self._tag, self._used = new_tag(), False
        context = get_context("loky")  # which never runs the user's script again
        with _starting:
            self._pipe, theirs = context.Pipe()
            self._process = context.Process(
                target=_serve, args=(theirs,), daemon=True, env=limits | tagged(self._tag)
            )
            # Dask's workers are daemons, which may not have children lest those be orphaned.
            # The watchdog sees to that.
            ours = multiprocessing.current_process()
            daemon, ours.daemon = ours.daemon, False
            try:
                self._process.start()
            finally:
                ours.daemon = daemon
                theirs.close()
        # By its own number too, since its environment may be rewritten or unreadable.
        self._marks = watchdog.marks_of(self._process.pid)
        self._leash = ExitStack()
        for mark in self._marks:
            self._leash.enter_context(ended_with_us(mark))
        self._call: PackedCall | None = call  # until it is sent

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def evaluate(self, job: Request) -> Answer | PackedError:
        self._used = True
        with suppress(EOFError, OSError):
            self._pipe.send((self._call, job))
            self._call = None
            # The model's own children may hold the pipe open after the worker's death.
            while not (answered := self._pipe.poll(0.2)) and self.is_alive():
                pass
            if answered:
                return self._pipe.recv()
        self.end(1.0)
        status = self._process.exitcode or 0
        failure = Failure.of_exit(status, Blame.WORKER)
        return Answer(
            failure=failure._replace(cause=f"the worker process died: it {failure.cause}")
        )

    def dismiss(self) -> None:
        with suppress(OSError):
            self._pipe.send((None, None))

    def end(self, grace: float = 0.0) -> None:
        """Of the worker and all that it started."""
        if self._used and grace > 0:
            self._process.join(grace)
        watchdog.end(self._tag, *self._marks)
        self._leash.close()
        self._process.join(1.0)


def _thread_limits(width: int) -> dict[str, str]:
    """Share the cores, unless the user has a view. One of these variables overrides another."""
    from loky import cpu_count

    if any(os.environ.get(name) for name in _THREAD_LIMITS):
        return {}
    return dict.fromkeys(_THREAD_LIMITS, str(max(1, cpu_count() // width)))


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's business
    multiprocessing.current_process().daemon = False  # the model may use multiprocessing
    outlive_readers()
    call: Any = None
    with suppress(EOFError, BrokenPipeError):
        while (request := pipe.recv())[1] is not None:
            call = request[0] or call
            answer = call(request[1])
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            pipe.send(answer)
