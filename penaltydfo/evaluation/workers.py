"""Where a batch of points is evaluated: in this process, in local ones, or on an executor."""

import os
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any

from penaltydfo.arrays import Array
from penaltydfo.evaluation.call import Answer, Call, prepare_worker
from penaltydfo.problem.problem import positive_count

_DIED = "the worker process died"


class Workers:
    """Evaluates in this process, one point at a time."""

    width = 1

    def __init__(self, call: Call) -> None:
        self._call = call

    def run(self, points: Sequence[Array]) -> Iterator[tuple[int, Answer]]:
        """Each point's index and answer, as it finishes."""
        for index, x in enumerate(points):
            yield index, self._call(x)

    def close(self) -> None:
        """Abandon the evaluations in flight."""


class ExecutorWorkers(Workers):
    """Keeps `width` evaluations in flight on an executor that stays the user's."""

    def __init__(self, call: Call, executor: Executor | None, width: int) -> None:
        super().__init__(call)
        self._executor, self.width = executor, width
        self._flying: dict[Future[Answer], tuple[int, int]] = {}  # the point's index, and its slot

    def run(self, points: Sequence[Array]) -> Iterator[tuple[int, Answer]]:
        waiting, free = list(enumerate(points))[::-1], list(range(self.width))[::-1]
        errors: dict[int, BaseException] = {}
        while self._flying or (waiting and not errors):
            while waiting and free and not errors:
                (index, x), slot = waiting.pop(), free.pop()
                self._flying[self._pool(slot).submit(self._call, x, uuid.uuid4().hex)] = index, slot
            for future in wait(self._flying, return_when=FIRST_COMPLETED).done:
                index, slot = self._flying.pop(future)
                free.append(slot)
                if (error := future.exception()) is None:
                    yield index, future.result()
                elif self._lost_worker(error, slot):
                    yield index, _DIED
                else:
                    errors[index] = error  # the others are paid for: let them finish
        if errors:
            raise errors[min(errors)]

    def close(self) -> None:
        for future in self._flying:
            future.cancel()

    def _pool(self, slot: int) -> Executor:
        assert self._executor is not None
        return self._executor

    def _lost_worker(self, error: BaseException, slot: int) -> bool:
        """Dask reruns a task whose worker died, and gives up with this error."""
        return type(error).__name__ == "KilledWorker"


class LocalWorkers(ExecutorWorkers):
    """One pool per process, so that a crash costs only the evaluation that caused it."""

    def __init__(self, call: Call, width: int) -> None:
        super().__init__(call, None, width)
        _ = call.packed  # refuse an unpicklable function before anything is paid for
        self._pools: dict[int, Any] = {}
        for slot in range(width):
            self._pool(slot).submit(int)  # start them all while x0 is evaluated

    def close(self) -> None:
        busy = {slot for _, slot in self._flying.values()}
        for slot, pool in self._pools.items():
            pool.shutdown(wait=slot in busy, kill_workers=slot in busy)

    def _pool(self, slot: int) -> Executor:
        from loky import ProcessPoolExecutor

        if slot not in self._pools:
            self._pools[slot] = ProcessPoolExecutor(
                1, initializer=prepare_worker, initargs=(os.getpid(),)
            )
        pool: Executor = self._pools[slot]
        return pool

    def _lost_worker(self, error: BaseException, slot: int) -> bool:
        from loky.process_executor import TerminatedWorkerError

        if isinstance(error, TerminatedWorkerError):
            self._pools.pop(slot).shutdown(wait=False)
        return isinstance(error, TerminatedWorkerError)


@contextmanager
def open_workers(call: Call, workers: Any, batch_size: int | None) -> Iterator[Workers]:
    if hasattr(workers, "get_executor"):  # a Dask client
        workers = workers.get_executor(pure=False)
    if hasattr(workers, "submit"):
        opened: Workers = ExecutorWorkers(call, workers, batch_size or _capacity(workers))
    elif batch_size is not None:
        raise ValueError("batch_size goes with an executor; a number of workers is its own")
    elif (count := positive_count(workers, "workers (a count or an executor)")) > 1:
        opened = LocalWorkers(call, count)
    else:
        opened = Workers(call)
    try:
        yield opened
    finally:
        opened.close()


def _capacity(executor: Any) -> int:
    """The Executor interface does not tell its size, so look where the known ones keep it."""
    if (client := getattr(executor, "_client", None)) is not None:
        return max(1, sum(client.nthreads().values()))
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install penaltydfo's `dask` extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
