"""Ask and tell: the usual run, in a thread that pauses until the journal holds its answers.

Only the caller's thread writes, and only while the run is paused. So a live run and its replay
in a later process see the same journal, and take the same path.
"""

import io
import threading
import weakref
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from queue import SimpleQueue

from penaltydfo.evaluation.call import Answer
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal import told
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.problem.problem import Problem
from penaltydfo.result import Result
from penaltydfo.run.driver import Run
from penaltydfo.run.saved import best_so_far
from penaltydfo.run.settings import Request
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import plural


class Exchange:
    """It holds the journal's lock only during a call."""

    def __init__(self, problem: Problem, request: Request, store: Path | io.BytesIO) -> None:
        self._problem, self._request, self._store = problem, request, store
        self._journal: Journal | None = None
        self._paused: _PausedRun | None = None
        self._width: int | None = None
        self._scoring: Scoring | None = None

    def __reduce__(self) -> tuple[type["Exchange"], tuple[object, ...]]:
        return Exchange, (self._problem, self._request, self._store)

    def ask(self, count: int | None) -> list[Array]:
        with self._opened() as journal:
            if count or not journal.owed():
                self._width = count or 1
            if isinstance(state := self._advance(journal), Result):
                return []
            width, owed = state
            if not {key_of(x) for x in owed} <= {key_of(x) for x in journal.owed()}:
                journal.note_request(width, owed)
            return owed[:count]

    def tell(self, runs: Sequence[tuple[Array, Answer]]) -> int:
        """Returns how many were new."""
        with self._opened() as journal:
            self._check_shapes(runs, journal)
            entries = told.entries_for(runs, journal, self._problem.variables)
            if entries and not journal.admit(entries):
                self._paused = None
            if entries and self._paused and self._paused.has_ended:
                self._paused = None
            return len({key_of(entry.x) for entry in entries})

    def result(self) -> Result | None:
        with self._opened() as journal:
            if all(entry.failure for entry in journal.entries):
                return None
            if isinstance(state := self._advance(journal), Result):
                return state
            if result := best_so_far(self._problem, journal.entries):
                result.message = (
                    f"The search is waiting for {plural(len(state[1]), 'run')}. {result.message}"
                )
                result.advice = ["Ask for the next designs, and tell their outputs."]
            return result

    def _check_shapes(self, runs: Sequence[tuple[Array, Answer]], journal: Journal) -> None:
        """Against the first run that worked."""
        scoring, recorded = (
            self._scoring,
            (entry[:2] for entry in journal.entries if not entry.failure),
        )
        if scoring is None:
            scoring, runs = Scoring(self._problem), [*islice(recorded, 1), *runs]
        for x, answer in runs:
            if not isinstance(answer, str):
                scoring.values(x, answer)
        self._scoring = scoring

    def _advance(self, journal: Journal) -> "_State":
        if self._paused is None or self._paused.is_lost:
            self._paused = _PausedRun(self._problem, self._request, journal)
        last = journal.requests[-1].width if journal.requests else 1
        try:
            return self._paused.advance(self._width or last)
        except BaseException:
            self._paused.close()
            self._paused = None
            raise

    @contextmanager
    def _opened(self) -> Iterator[Journal]:
        if self._journal and not self._journal.reopen():
            self._journal.close()
            self._journal = self._paused = self._scoring = None
        is_new = self._journal is None
        journal = self._journal or Journal(self._store, self._problem, None, False, Notices())
        try:
            if is_new:
                journal.begin()
                self._journal = journal
            yield journal
        finally:
            journal.close()


_State = Result | tuple[int, list[Array]]  # the verdict; or the batch's width, and what it lacks


class _Dropped(BaseException):
    pass


class _Handover(Workers):
    """The thread's side."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._last_place, self._wanted_width = journal, -1, 1
        self.orders: SimpleQueue[int | None] = SimpleQueue()  # a width, or None to give up
        self.states: SimpleQueue[_State | BaseException] = SimpleQueue()

    def serve(self, problem: Problem, request: Request) -> None:
        try:
            self._take_order()
            self._follow_requests()
            result = Run(problem, request, self, self._journal, Notices()).result()
            result.update(replayed=0, seconds=float("nan"), evaluation_seconds=float("nan"))
            self.states.put(result)
        except BaseException as error:
            self.states.put(error)

    def wait_for_journal(self, points: Sequence[Array]) -> None:
        journal = self._journal
        while owed := [x for x in points if not journal.recall(x)]:
            self.states.put((self.width, owed))
            self._take_order()
        self._last_place = max([self._last_place, *map(journal.place_of, points)])
        self._follow_requests()

    def _take_order(self) -> None:
        if (width := self.orders.get()) is None:
            raise _Dropped
        self._wanted_width = width

    def _follow_requests(self) -> None:
        """The next batch is as wide as it was when it was first asked for."""
        requests = self._journal.requests
        first = bisect(requests, self._last_place, key=lambda each: each.place)
        self.width = requests[first].width if first < len(requests) else self._wanted_width


class _PausedRun:
    """The caller's side. The thread holds no reference to it, and ends when it is dropped."""

    def __init__(self, problem: Problem, request: Request, journal: Journal) -> None:
        self._handover = _Handover(journal)
        self._verdict: Result | None = None
        self._thread = threading.Thread(
            target=self._handover.serve, args=(problem, request), name="penaltydfo", daemon=True
        )
        self._thread.start()
        self.close = weakref.finalize(self, _end, self._thread, self._handover)

    @property
    def has_ended(self) -> bool:
        return self._verdict is not None

    @property
    def is_lost(self) -> bool:
        """As in a forked process, which has no such thread."""
        return not (self.has_ended or self._thread.is_alive())

    def advance(self, width: int) -> _State:
        if self._verdict is not None:
            return self._verdict
        self._handover.orders.put(width)
        if isinstance(state := self._handover.states.get(), BaseException):
            raise state
        if isinstance(state, Result):
            self._verdict = state
            self.close()
        return state


def _end(thread: threading.Thread, handover: _Handover) -> None:
    handover.orders.put(None)
    if thread is not threading.current_thread():
        thread.join()
