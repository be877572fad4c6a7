"""Ask and tell: the usual run, in a thread that pauses until the journal holds its answers.

Only the caller's thread writes, and only while the run is paused. So a live run and its replay
in a later process see the same journal, and take the same path.
"""

import io
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from penaltydfo.driver import stored
from penaltydfo.driver.saved import without_a_verdict
from penaltydfo.driver.so_far import best_so_far
from penaltydfo.driver.solve import Run
from penaltydfo.evaluation.program.binding import Programs
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal import told
from penaltydfo.journal.file import JournalFile, Store
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.lines import Batch, Stored
from penaltydfo.journal.solved import (
    as_it_was_solved,
    how_it_was_solved,
    is_solved_alike,
    is_stated_alike,
)
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.simulation import NamedSimulation
from penaltydfo.result import Result
from penaltydfo.run.first_design import with_allowed_start
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import plural

_SECONDS_BETWEEN_LINES = 2.0


class Exchange:
    """It holds the journal's lock only to read or write, and not while the solver computes."""

    _file: JournalFile

    def __init__(
        self, problem: Problem, settings: Settings, store: Store, notices: Notices | None = None
    ) -> None:
        self._stated, self._store, self._notices = (problem, settings), store, notices or Notices()
        self._problem, self._settings = self._stated
        self._journal: Journal | None = None
        self._paused: _PausedRun | None = None
        self._width: int | None = None
        self._scoring: Scoring | None = None
        self._looked_ahead = 0  # with this width, to a batch that has not been asked for
        self._copy: tuple[bytes, Exchange] | None = None

    def __reduce__(self) -> tuple[type["Exchange"], tuple[object, ...]]:
        return Exchange, (*self._stated, self._store)

    def ask(self, count: int | None) -> list[Array]:
        while True:
            journal = self._read()
            if count or not journal.owed():
                self._width = count or 1
            if stored.the_end(journal.contents, self._problem, self._ends_the_asking, self._how()):
                return []
            if owed := journal.still_wanted():
                return owed[:count]
            if self._looked_ahead not in (0, self._width):
                self._paused = None
            self._looked_ahead = 0
            state = self._advance(journal)
            with self._opened() as latest:
                if latest is not journal:  # another process has written meanwhile
                    continue
                if isinstance(state, _End):
                    if state.result.reason != "evaluation_failed":
                        journal.store(state.run.packed(state.result, self._how()))
                    return []
                if _is_new(state, journal):
                    journal.note_batch(state)
                return state.points[:count]

    def runs(self) -> list[tuple[Array, Answer]]:
        return [(entry.x, entry.answer) for entry in self._read().entries]

    def tell(self, runs: Sequence[tuple[Array, Answer]], is_table: bool = False) -> int:
        """Returns how many were new."""
        with self._opened() as journal:
            self._check_shapes(runs, journal)
            runs = [(x, self._with_properties(x, answer)) for x, answer in runs]
            if is_table:
                told.refuse_lost_columns(runs, journal, self._problem.of_runs.needed)
            entries = told.entries_for(runs, journal, self._problem.of_runs.variables)
            if entries and not journal.admit(entries):
                self._paused = None
            if entries and self._paused and (self._paused.has_ended or self._looked_ahead):
                self._paused = None
            return len({key_of(entry.x) for entry in entries})

    def result(self) -> Result | None:
        """Looking changes nothing. So until it has asked or told, it looks at a copy."""
        if self._journal or not isinstance(path := self._store, Path):
            return self._result()
        recorded = path.read_bytes() if path.exists() else b""
        if not self._copy or self._copy[0] != recorded:
            (copy := io.BytesIO(recorded)).name = str(path)
            self._copy = recorded, Exchange(*self._stated, copy, self._notices)
        return self._copy[1].result()

    def _result(self) -> Result | None:
        journal = self._read()
        if all(entry.failure for entry in journal.entries):
            return None
        contents = journal.contents
        if found := stored.the_end(contents, self._problem, self._ends_the_asking, self._how()):
            return found.result
        is_by_hand = contents.entries[-1].is_told or not (contents.header or {}).get("fingerprint")
        if not (is_by_hand or journal.owed()):  # a solve has left it so
            if found := stored.recall(contents, self._problem, self._is_of_this_study):
                return found.result
            best = best_so_far(self._problem, journal.entries, self._settings)
            return best and without_a_verdict(best, contents)
        if not (wanted := journal.still_wanted()):  # only the search knows what the runs add up to
            if isinstance(state := self._advance(journal), _End):
                return state.result
            self._looked_ahead, wanted = (self._width or 1) * _is_new(state, journal), state.points
        if result := best_so_far(self._problem, journal.entries, self._settings):
            waiting = plural(len(wanted), "run")
            result.message = f"The search is waiting for {waiting}. {result.message}"
            result.advice = ["Ask for the next designs, and tell their outputs."]
        return result

    def _how(self) -> dict[str, Any]:
        return how_it_was_solved(self._problem, self._settings, self._stated[1])

    def _is_of_this_study(self, result: Stored) -> bool:
        return is_stated_alike(result, *self._stated) or is_solved_alike(result, self._how())

    def _ends_the_asking(self, result: Stored) -> bool:
        """A flag's smaller budget is not the study's."""
        if result.is_verdict:
            return self._is_of_this_study(result)
        return is_solved_alike(result, self._how())

    def _with_properties(self, x: Array, answer: Answer) -> Answer:
        """Nothing says which of its choices' properties a told run has used."""
        simulation = self._problem.simulation
        if answer.failure or not isinstance(simulation, NamedSimulation):
            return answer
        return answer._replace(outputs=answer.outputs | simulation.properties(x))

    def _check_shapes(self, runs: Sequence[tuple[Array, Answer]], journal: Journal) -> None:
        """Against the first run that worked."""
        scoring, recorded = (
            self._scoring,
            (entry[:2] for entry in journal.entries if not entry.failure),
        )
        if scoring is None:
            scoring, runs = Scoring(self._problem.of_runs), [*islice(recorded, 1), *runs]
        for x, answer in runs:
            if not answer.failure:
                scoring.values(x, answer.outputs)
        self._scoring = scoring

    def _advance(self, journal: Journal) -> "_State":
        if self._paused is None or self._paused.is_lost:
            self._paused = _PausedRun(self._problem, self._settings, journal, self._notices)
        try:
            return self._paused.advance(self._width or 1)
        except BaseException:
            self._paused.close()
            self._paused = None
            raise

    def _read(self) -> Journal:
        with self._opened() as journal:
            return journal

    @contextmanager
    def _opened(self) -> Iterator[Journal]:
        if self._journal and not self._file.reopen():
            self._file.close()
            self._journal = self._paused = self._scoring = None
        if not self._journal:
            self._file = JournalFile(self._store, Notices(), is_brief=True)
        with closing(self._file):
            if not self._journal:
                header = self._file.contents.header or {}
                problem, self._settings = as_it_was_solved(header, *self._stated)
                self._problem = with_allowed_start(problem)
                journal = Journal(self._file, self._problem, None)
                journal.begin()
                self._journal = journal
            yield self._journal


class _End(NamedTuple):
    result: Result
    run: Run


_State = _End | Batch  # the verdict, or the designs that the search lacks


def _is_new(batch: Batch, journal: Journal) -> bool:
    return not set(map(key_of, batch.points)) <= set(map(key_of, journal.owed()))


class _Dropped(BaseException):
    pass


class _Handover(Workers):
    """The thread's side."""

    is_by_hand = True

    def __init__(self, journal: Journal) -> None:
        self._journal, self._wanted_width = journal, 1
        self.orders: SimpleQueue[int | None] = SimpleQueue()  # a width, or None to give up
        self.states: SimpleQueue[_State | BaseException] = SimpleQueue()

    def serve(self, problem: Problem, settings: Settings) -> None:
        try:
            self._take_order()
            self.width, notices = self._wanted_width, Notices()
            programs = Programs(problem, notices)
            result = (
                run := Run(problem, settings, self, self._journal, notices, programs)
            ).result()
            result.update(replayed=0, seconds=float("nan"), evaluation_seconds=float("nan"))
            self.states.put(_End(result, run))
        except BaseException as error:
            self.states.put(error)

    def wait_for_journal(self, points: Sequence[Array], width: int) -> None:
        while owed := [x for x in points if not self._journal.recall(x)]:
            self.states.put(Batch(width, owed))
            self._take_order()
        self.width = self._wanted_width

    def _take_order(self) -> None:
        if (width := self.orders.get()) is None:
            raise _Dropped
        self._wanted_width = width


class _PausedRun:
    """The caller's side. The thread holds no reference to it, and ends when it is dropped."""

    def __init__(
        self, problem: Problem, settings: Settings, journal: Journal, notices: Notices
    ) -> None:
        self._handover, self._journal, self._notices = _Handover(journal), journal, notices
        self._verdict: _End | None = None
        self._thread = threading.Thread(
            target=self._handover.serve, args=(problem, settings), name="penaltydfo", daemon=True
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
        if isinstance(state := self._wait(), BaseException):
            raise state
        if isinstance(state, _End):
            self._verdict = state
            self.close()
        return state

    def _wait(self) -> _State | BaseException:
        while True:
            with suppress(Empty):
                return self._handover.states.get(timeout=_SECONDS_BETWEEN_LINES)
            done, count = self._journal.progress
            if done < count:
                self._notices.say(f"Retracing the search: {done} of {plural(count, 'run')}")


def _end(thread: threading.Thread, handover: _Handover) -> None:
    handover.orders.put(None)
    if thread is not threading.current_thread():
        thread.join()
