"""One call of the black box, wherever it runs. Workers import this, so it stays light."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from penaltydfo.arrays import Array
from penaltydfo.errors import EvaluationFailed, OutputError, describe
from penaltydfo.problem.black_box import Reading

Answer = Reading | str  # the outputs, or the cause of a failure


@dataclass
class Call:
    box: Callable[[Array], Reading]
    skip_errors: bool

    def __call__(self, x: Array, ticket: str = "") -> Answer:
        """A unique `ticket` keeps Dask from answering with the result of an earlier call."""
        try:
            return self.box(x)
        except EvaluationFailed as error:
            return describe(error)
        except (Exception, SystemExit) as error:
            if isinstance(error, OutputError) or not self.skip_errors:
                raise
            return describe(error)

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle, which process pools use, cannot carry lambdas; cloudpickle can."""
        return _unpack, (self.packed, self.skip_errors)

    @cached_property
    def packed(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.box))
        except Exception as error:
            raise TypeError(
                f"the function cannot be sent to a worker process ({error}). Create such objects "
                "inside the function, or pass a ThreadPoolExecutor as workers"
            ) from error


@lru_cache(maxsize=4)
def _unpack(packed: bytes, skip_errors: bool) -> Call:
    return Call(pickle.loads(packed), skip_errors)


def prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, lambda *_: None)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
