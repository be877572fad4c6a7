"""The solver's BLAS threads and floating-point settings stay its own."""

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from penaltydfo import minimize, minimize_composite


@pytest.fixture
def threads():
    """Asks for three each, and tells the total in force. Cantera's BLAS stays at one."""
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.lib_controllers:
        pytest.skip("this BLAS has no control of its threads")
    with blas.limit(limits=3):
        yield lambda: sum(library["num_threads"] for library in blas.info())


def test_the_users_code_keeps_its_settings(threads):
    seen, before = set(), threads()

    def look(_):
        seen.add((threads(), np.geterr()["over"]))

    with np.errstate(over="raise"):
        minimize(lambda x: look(x) or x @ x, [1.0, 2.0], callback=look)
        look(None)
    assert seen == {(before, "raise")}


def test_the_solver_computes_on_fewer_threads(threads):
    class Probe:  # an outer function runs inside the subproblems
        def value(self, z):
            seen.add(threads())
            return z.max()

        def subgradient(self, z):
            return np.eye(len(z))[z.argmax()]

    seen, before = set(), threads()
    minimize_composite(lambda x: [x[0], -x[0]], [1.0], h=Probe())
    assert min(seen) < before


def test_an_error_restores_the_threads(threads):
    def fails_later(x):
        return x @ x if x[0] > 0.9 else 1 / 0

    before = threads()
    with pytest.raises(ZeroDivisionError):
        minimize(fails_later, [1.0, 2.0])
    assert threads() == before


def test_a_result_is_worked_out_on_one_thread(threads, monkeypatch):
    seen, before = [], threads()
    monkeypatch.setattr("penaltydfo.driver.assembly.effects_at", lambda *_: seen.append(threads()))
    minimize(lambda x: x @ x, [1.0, 2.0])
    assert seen[0] < before == threads()
