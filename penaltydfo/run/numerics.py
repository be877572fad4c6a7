"""NumPy's global settings: the solver's while it computes, and the user's while their code runs.

The solver ignores floating-point errors, since it tests for overflow itself. It uses one BLAS
thread, since NumPy's and SciPy's pools get in each other's way, and since its path would
otherwise depend on the number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# The limit holds for the whole process, so of the solves in its threads only one may set it.
_LIMITING = threading.Lock()


class Numerics:
    def __init__(self) -> None:
        self._float_errors: dict[str, Any] = dict(np.geterr())
        self._limit, self._is_solving = ExitStack(), False

    @contextmanager
    def for_the_solver(self) -> Iterator[None]:
        try:
            self._is_solving = True
            self._limit_threads()
            with np.errstate(all="ignore"):
                yield
        finally:
            self._is_solving = False
            self._limit.close()

    @contextmanager
    def for_the_user(self) -> Iterator[None]:
        self._limit.close()
        try:
            with np.errstate(**self._float_errors):
                yield
        finally:
            if self._is_solving:
                self._limit_threads()

    def _limit_threads(self) -> None:
        if _LIMITING.acquire(blocking=False):
            self._limit.callback(_LIMITING.release)
            self._limit.enter_context(_blas().limit(limits=1))


@contextmanager
def for_models() -> Iterator[None]:
    """Outside a search. Beside busy cores, a fit on several threads is twenty times slower."""
    with Numerics().for_the_solver():
        yield


@cache
def _blas() -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds. By now they include those that we use."""
    return ThreadpoolController().select(user_api="blas")
