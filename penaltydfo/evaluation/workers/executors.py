"""Where a batch of points is evaluated: in this process, in local ones, or on an executor."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

from penaltydfo.errors import WorkersLost
from penaltydfo.evaluation.call import Call, PackedError, Request
from penaltydfo.evaluation.workers.processes import ProcessPool
from penaltydfo.problem.answer import Answer, Blame
from penaltydfo.support import watchdog
from penaltydfo.support.arrays import Array
from penaltydfo.support.offspring import ended_with_us

_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_TO_STOP = 2.0


class Workers:
    """Evaluates in this process, one point at a time."""

    width = 1
    is_by_hand = False  # whether the runs are told

    def __init__(self, call: Call) -> None:
        self._call = call

    def wait_for_journal(self, points: Sequence[Array], width: int) -> None:
        """Where runs are told, return once the journal has them all."""

    def run(self, jobs: Sequence[Request]) -> Iterator[tuple[int, Answer]]:
        """Each point's index and answer, as it finishes. One that was killed gets a second try."""
        for index, job in enumerate(jobs):
            answer = self._call(job)
            yield index, self._call(job) if answer.is_blamed_on(Blame.SIGNAL) else answer

    def close(self) -> None:
        """Abandon the evaluations in flight, and end the programs that they started."""


class MappedWorkers(Workers):
    """Gives each batch to a function like `map`, as SciPy does."""

    def __init__(self, call: Call, mapper: Callable[..., Any], width: int | None) -> None:
        super().__init__(call)
        self._mapper, self.width = mapper, width or 1

    def run(self, jobs: Sequence[Request]) -> Iterator[tuple[int, Answer]]:
        errors = []
        for index, answer in enumerate(self._mapper(self._call, jobs) if jobs else ()):
            if isinstance(answer, PackedError):
                errors.append(answer)  # the others are paid for
            else:
                yield index, answer
        if errors:
            raise errors[0].unpack()


class ExecutorWorkers(Workers):
    """Keeps `width` evaluations in flight on an executor that stays the user's."""

    def __init__(self, call: Call, executor: Executor, width: int | None) -> None:
        super().__init__(call)
        self._executor = executor
        self._task: Callable[[Request], Any] = call
        # The Executor interface does not tell its size, so look where the known ones keep it.
        self.width = width or int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
        self._unfinished: set[Future[Any]] = set()
        self._resources = ExitStack()
        # The executor's processes may outlive this one, but the programs in them must not.
        self._resources.enter_context(ended_with_us(call.tag))

    def run(self, jobs: Sequence[Request]) -> Iterator[tuple[int, Answer]]:
        waiting, retried = list(range(len(jobs)))[::-1], set()
        flying: dict[Future[Any], int] = {}
        errors: dict[int, BaseException] = {}
        while flying or (waiting and not errors):
            self._look_at_workers()
            while waiting and len(flying) < self.width and not errors:
                future = self._submit(jobs[waiting[-1]])
                flying[future] = waiting.pop()
                self._unfinished.add(future)
            done = wait(flying, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done
            for future in sorted(done, key=flying.__getitem__):
                self._unfinished.discard(future)
                index, answer = flying.pop(future), self._outcome(future)
                if isinstance(answer, BaseException):
                    errors[index] = answer  # the others are paid for: let them finish
                elif self._deserves_another_try(answer) and index not in retried:
                    retried.add(index)
                    waiting.append(index)
                else:
                    yield index, answer
        if errors:
            raise errors[min(errors)]

    def close(self) -> None:
        running = {future for future in self._unfinished if not future.cancel()}
        for _ in range(10):  # a thread may be just about to start its program
            if running:
                watchdog.end(self._call.tag)
                running = wait(running, _SECONDS_TO_STOP / 10).not_done
        self._resources.close()

    def _look_at_workers(self) -> None:
        """Notice workers that have come or gone."""

    def _submit(self, job: Request) -> Future[Any]:
        return self._executor.submit(self._task, job)

    def _outcome(self, future: Future[Any]) -> Answer | BaseException:
        if future.cancelled():
            return WorkersLost("the executor cancelled an evaluation; was it shut down?")
        outcome = future.exception() or future.result()
        return outcome.unpack() if isinstance(outcome, PackedError) else outcome

    def _deserves_another_try(self, answer: Answer) -> bool:
        return answer.is_blamed_on(Blame.SIGNAL)


class LocalWorkers(ExecutorWorkers):
    """Processes of our own, each attended by a thread."""

    def __init__(self, call: Call, width: int) -> None:
        # Packing refuses an unpicklable function before anything is paid for.
        pool = ProcessPool(call.packed, width)
        super().__init__(call, ThreadPoolExecutor(width), width)
        self._task = self._pool = pool
        pool.start(width)  # while x0 is evaluated

    def close(self) -> None:
        self._pool.close()
        self._executor.shutdown(cancel_futures=True)
        self._resources.close()
