"""A fault of ours is never the simulation's; and inputs that once crashed."""

import errno
import io
import sys

import numpy as np
import pytest
from helpers import HS71, hs71, sink, sink_study

from penaltydfo import ExternalProgram, Study, minimize, scipy_method
from penaltydfo.evaluation.program import printout
from penaltydfo.solver import trust_region_method
from penaltydfo.support import streams


def test_a_fault_in_the_search_keeps_the_best_design_and_blames_nobody(monkeypatch):
    monkeypatch.setattr(trust_region_method, "try_step", np.max)
    with pytest.raises(
        RuntimeError, match="in penaltydfo itself.*trust_region_method.py"
    ) as raised:
        sink_study().solve(sink)
    partial = raised.value.partial_result
    assert (partial.reason, partial.nfev) == ("stopped", 4)
    assert "simulation fails" not in repr(partial)


def test_a_fault_in_reading_is_no_failed_run(monkeypatch):
    monkeypatch.setattr(printout, "_read_lines", None)
    program = ExternalProgram([sys.executable, "-S", "-c", "print('objective = 1')"])
    with pytest.raises(RuntimeError, match="in penaltydfo itself"):
        minimize(program, [1.0], on_error="skip")


def test_an_error_in_a_callback_is_the_users():
    with pytest.raises(ValueError, match="zero-size"):
        minimize(hs71, **HS71, callback=lambda state: np.max([]))


def test_a_fit_that_stalls_without_gap_tol_is_put_into_words():
    x = 100 * (1 + np.arange(-4, 5) / 2000)
    made_up = [0.248, 0.311, 0.447, 0.712, 0.995, 0.712, 0.447, 0.311, 0.248]
    study = Study(
        {"h": {"start": 1}, "Q": {"start": 700}, "c": {"start": 100}}, data={"y": made_up},
        fit={"y": {"model": "m", "error": 0.005}},
    )  # fmt: skip
    result = study.solve(lambda d: {"m": d["h"] / np.hypot(1, 2 * d["Q"] * (x / d["c"] - 1))})
    assert result.fun < 6.8 or not result.success
    assert "None" not in result.message


@pytest.mark.parametrize("start", [15, 20, 30])
@pytest.mark.parametrize("digits", [4, 6])
def test_a_neighbour_that_a_known_limit_holds_back_is_soon_ruled_out(start, digits):
    width = {"values": [10, 15, 20, 30], "start": start}
    study = Study(
        {"b": width, "h": {"min": 20, "max": 90, "start": 70}},
        formulas={"slender": "h / b", "area": "b * h"}, minimize="area", gap_tol="1%",
        limits={"stress": {"max": 100}, "slender": {"max": 4}},
    )  # fmt: skip
    result = study.solve(lambda d: {"stress": float(f"{3e6 / d['b'] / d['h'] ** 2:.{digits}g}")})
    assert result.success and sum(row["x"][0] == 10 for row in result.history) < 10
    assert not any("b = 10" in each for each in result.warnings)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_annotations_that_only_a_type_checker_can_resolve():
    scope = {}
    exec("def limit(x: Missing): return x[0] - 1\ndef watch(x: Missing): pass", scope)
    assert minimize(lambda x, _: x @ x, [3.0], (0,), ge=scope["limit"]).success
    assert scipy_method(lambda x: x @ x, [3.0], callback=scope["watch"]).success


def test_a_closed_pipe_on_windows(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        written = streams.forgiving(Closed(), any_error=False).write("lost")
    assert written == 4
    with pytest.raises(OSError, match="Invalid"):
        streams.forgiving(Closed(), any_error=False).write("lost")
