"""Evaluating on a Dask cluster.

Dask's workers outlive a solve and keep what they have imported, and their threads share it. So a
task does not evaluate: it attends a process of this solve's own, as a local worker's thread does.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from penaltydfo.errors import WorkersLost
from penaltydfo.evaluation.call import Call, PackedCall, PackedError, Request
from penaltydfo.evaluation.workers.executors import ExecutorWorkers
from penaltydfo.evaluation.workers.processes import DIED, ProcessPool
from penaltydfo.problem.answer import Answer, Blame
from penaltydfo.support.offspring import new_tag

_LOST = "the connection to the Dask cluster was lost"
_IDLE_SECONDS = 600.0  # after which a solve that never said goodbye loses its processes


def is_dask(workers: Any) -> bool:
    return hasattr(workers, "get_executor") or hasattr(getattr(workers, "_client", 0), "nthreads")


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install penaltydfo's `dask` extra") from None
    # We say so in one line when the cluster is lost; Dask would add pages of tracebacks.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


class DaskWorkers(ExecutorWorkers):
    """Unless it is given, the width follows the cluster's threads as they come and go."""

    def __init__(
        self, call: Call, workers: Any, width: int | None, say: Callable[[str], None]
    ) -> None:
        executor: Executor = workers.get_executor() if hasattr(workers, "get_executor") else workers
        super().__init__(call, executor, width or 1)
        self._client = executor._client  # type: ignore[attr-defined]
        self._packed, self._fixed_width, self._say = call.packed, width, say
        self._waiting = False
        self._look_at_workers()

    def close(self) -> None:
        for future in self._unfinished:
            future.cancel()
        with suppress(Exception):  # the cluster may be gone
            if self._client.status == "running":
                self._client.run(_release, self._call.tag, on_error="ignore", callback_timeout=10)
        self._resources.close()

    def _look_at_workers(self) -> None:
        if self._client.status not in ("running", "connecting", "newly-created"):
            raise WorkersLost(_LOST)
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError) as error:
            raise WorkersLost(_LOST) from error  # a closing client fails in all these ways
        if not threads and not self._waiting:
            self._say("The Dask cluster has no workers yet; waiting for them.")
        self._waiting = not threads
        self.width = self._fixed_width or max(1, threads)

    def _submit(self, job: Request) -> Future[Any]:
        # The tag keeps Dask from answering with the result of an earlier task.
        return self._executor.submit(_attend, self._packed, job, new_tag())

    def _outcome(self, future: Future[Any]) -> Answer | BaseException:
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            return WorkersLost(_LOST)
        outcome = super()._outcome(future)
        # Dask reruns a task whose worker died, and gives up with this error.
        return DIED if type(outcome).__name__ == "KilledWorker" else outcome

    def _deserves_another_try(self, answer: Answer) -> bool:
        """On a cluster a death is as often the node's fault as the point's."""
        return answer.is_blamed_on(Blame.SIGNAL, Blame.WORKER)


@dataclass
class _Tenancy:
    """What one solve keeps on one of Dask's workers."""

    pool: ProcessPool
    tasks: set[Any] = field(default_factory=set)  # the keys of those that are running
    used_at: float = field(default_factory=time.monotonic)


_tenancies: dict[tuple[str, str], _Tenancy] = {}  # by solve and worker
_lock = threading.Lock()


def _attend(call: PackedCall, job: Request, ticket: str) -> Answer | PackedError:
    from distributed import get_worker

    worker = get_worker()
    key, task = (call.tag, worker.address), worker.get_current_task()
    with _lock:
        if key not in _tenancies:
            _tenancies[key] = _Tenancy(ProcessPool(call, worker.state.nthreads))
            threading.Thread(target=_evict_if_abandoned, args=(key, worker), daemon=True).start()
        tenancy = _tenancies[key]
        tenancy.tasks.add(task)
    try:
        return tenancy.pool(job)
    finally:
        with _lock:
            tenancy.tasks.discard(task)
            tenancy.used_at = time.monotonic()


def _evict_if_abandoned(key: tuple[str, str], worker: Any) -> None:
    """When a solver is killed, the scheduler cancels its tasks, but their threads run on."""
    while True:
        time.sleep(0.5)
        with _lock:
            if (tenancy := _tenancies.get(key)) is None:
                return
            states = [getattr(worker.state.tasks.get(task), "state", "") for task in tenancy.tasks]
            expired = not states and time.monotonic() - tenancy.used_at > _IDLE_SECONDS
            if expired or "cancelled" in states or worker.status.name in ("closing", "closed"):
                del _tenancies[key]
                break
    tenancy.pool.close()


def _release(tag: str) -> None:
    with _lock:
        ended = [_tenancies.pop(key) for key in list(_tenancies) if key[0] == tag]
    for tenancy in ended:  # in a thread, since this runs in the worker's event loop
        threading.Thread(target=tenancy.pool.close).start()
