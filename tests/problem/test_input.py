"""The forms that input takes, and the errors for bad input."""

import dataclasses

import numpy as np
import pytest
from helpers import Counted, circle
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from penaltydfo import Options, minimize


def bowl(x):
    return np.sum((x - 2) ** 2)


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "x0",
    [1, 0.5, (1, 3), np.array([1, 3]), np.float32([1, 3]), np.ones((2, 1)), read_only([1, 3])],
    ids=repr,
)
def test_forms_of_x0_which_is_never_changed(x0):
    before = np.array(x0)
    assert_allclose(minimize(bowl, x0).x, np.full(before.size, 2), atol=1e-5)
    assert np.array_equal(x0, before)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (None, None)],
        [(-1e30, 1), (-1e30, 1e30)],
        np.array([[-np.inf, 1], [0, 9]]),
        Bounds(-np.inf, [1, np.inf]),
        Bounds([0, 0], [1, 5], keep_feasible=True),
    ],
)
def test_forms_of_bounds_and_a_start_outside_them(bounds):
    counted = Counted(bowl)
    result = minimize(counted, [7, 0], bounds=bounds)
    assert_allclose(result.x, [1, 2], atol=1e-5)
    assert max(x[0] for x in counted.points) == 1
    assert "outside the bounds" in str(result)


def test_function_that_overwrites_its_argument_and_reuses_a_buffer():
    buffer = np.zeros(1)

    def eq(x):
        buffer[0] = circle(x)
        x[:] = 99
        return buffer

    def fun(x):
        x += 5
        return x.sum()

    assert_allclose(minimize(fun, [1, 0], eq=eq).x, -1, atol=1e-5)


def test_args_names_and_empty_groups():
    def fun(x, centre):
        limits = {"wide": x[0] - 1, "tall": x[1:] - 9}
        reordered = dict(sorted(limits.items(), reverse=bool(x[0] > 0)))
        return {"objective": np.sum((x - centre) ** 2), "eq": [], "le": reordered, "ge": None}

    result = minimize(
        fun, [0, 0, 0], args=(2,), ge=lambda x, centre: x[1] - centre - 1, eq=lambda x: x[2],
        names=["a", "b", "c"],
    )  # fmt: skip
    assert_allclose(result.x, [1, 3, 0], atol=1e-5)
    by_name = {row["name"]: row["multiplier"] for row in result.constraints}
    expected = {"tall[0]": 0, "tall[1]": 0, "wide": 2, "eq[0]": 4, "ge[0]": 2}
    assert by_name == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"x0": []}, "x0"),
        ({"x0": [1, np.nan]}, r"x0\[1\]"),
        ({"x0": ["1", "2"]}, "x0"),
        ({"x0": [1j, 0]}, "x0"),
        ({"x0": np.ones((2, 2))}, "shape"),
        ({"x0": np.ones(1001)}, "limit is 1000"),
        ({"bounds": [(0, 1)] * 3}, "3 entries.*2 variables"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\]"),
        ({"bounds": [0, 1]}, "pair"),
        ({"bounds": [(0, np.nan)] * 2}, "NaN"),
        ({"tol": 0}, "tol"),
        ({"tol": "small"}, "tol"),
        ({"max_evals": 2.5}, "max_evals"),
        ({"max_evals": 0}, "max_evals"),
        ({"penalty": "l2"}, "linf"),
        ({"preset": "fast"}, "paper"),
        ({"x_scale": [1, 0]}, "x_scale"),
        ({"noise": -1}, "noise"),
        ({"noise": {"objectve": 1}}, "objectve"),
        ({"on_error": "ignore"}, "skip"),
        ({"workers": 0}, "workers"),
        ({"workers": "many"}, "workers"),
        ({"callback": 3}, "callback"),
        ({"names": ["a", "a"]}, "more than once"),
        ({"names": "ab"}, "names"),
        ({"options": {"initial_radius": 1}}, "Options"),
        ({"options": Options(min_radius=2)}, "min_radius"),
        ({"eq": [circle]}, "one function"),
        ({"constraints": [circle]}, "eq, le or ge"),
        ({"constraints": {"type": "le", "fun": circle}}, "ineq"),
        ({"constraints": {"type": "eq", "func": circle}}, "func"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, "3 columns"),
        ({"constraints": NonlinearConstraint(circle, 1, 0)}, "lower limit above"),
        ({"journal": "no/such/folder/run.jsonl"}, "journal"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        minimize(**({"fun": pytest.fail, "x0": [1, 1]} | keywords))


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (None, "return statement"),
        (1j, "complex"),
        ("1.5", "real numbers"),
        ([1, 2], "minimize_composite"),
        ({"objective": 1, "ineq": [0]}, "ineq"),
        ({"objectve": 1}, "Did you mean 'objective'"),
        ({"eq": [0]}, "without the key 'objective'"),
        ({"objective": 1, "le": [True]}, "not whether"),
    ],
)
@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_unusable_output(output, cause, on_error):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda x: output, [1, 1], on_error=on_error)


@pytest.mark.parametrize(
    ("first", "later", "both"),
    [
        ([0], [0, 0], "1 value.*2 values"),
        ({"a": 0}, {"b": 0}, "'a'.*'b'"),
        ([], [0], "0 values.*1"),
    ],
)
def test_outputs_that_change_between_calls(first, later, both):
    with pytest.raises(ValueError, match=both) as caught:
        minimize(bowl, [1, 1], le=lambda x: first if x[1] == 1 else later)
    assert caught.value.partial_result.nfev == 2


def test_too_many_outputs_are_refused_after_one_evaluation():
    counted = Counted(bowl)
    with pytest.raises(ValueError, match="limit"):
        minimize(counted, np.ones(600), le=lambda x: np.zeros(10_000))
    assert len(counted.points) == 1


@pytest.mark.parametrize(
    "field", [{"shrink": 1.0}, {"expand": 1}, {"initial_radius": np.nan}, {"accept_ratio": "0"}]
)
def test_options_are_validated(field):
    with pytest.raises((ValueError, TypeError), match=next(iter(field))):
        Options(**field)


def test_options_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Options().shrink = 0.1
