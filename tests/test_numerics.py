"""The solver's BLAS threads and floating-point settings stay its own."""

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from penaltydfo import minimize, minimize_composite


@pytest.fixture
def threads():
    """Sets three, and tells the counts in force."""
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.lib_controllers:
        pytest.skip("this BLAS has no control of its threads")
    with blas.limit(limits=3):
        yield lambda: frozenset(library["num_threads"] for library in blas.info())


def test_the_users_code_keeps_its_settings(threads):
    seen = set()

    def look(_):
        seen.add((threads(), np.geterr()["over"]))

    with np.errstate(over="raise"):
        minimize(lambda x: look(x) or x @ x, [1.0, 2.0], callback=look)
        look(None)
    assert seen == {(frozenset({3}), "raise")}


def test_the_solver_computes_on_one_thread(threads):
    class Probe:  # an outer function runs inside the subproblems
        def value(self, z):
            seen.add(threads())
            return z.max()

        def subgradient(self, z):
            return np.eye(len(z))[z.argmax()]

    seen = set()
    minimize_composite(lambda x: [x[0], -x[0]], [1.0], h=Probe())
    assert frozenset({1}) in seen


def test_an_error_restores_the_threads(threads):
    def fails_later(x):
        return x @ x if x[0] > 0.9 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        minimize(fails_later, [1.0, 2.0])
    assert threads() == {3}
