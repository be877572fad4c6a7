"""Maxima, vertices, near conflicts and printed digits get the verdict that they deserve."""

import numpy as np
import planted
import pytest
from helpers import printed

from penaltydfo import minimize, minimize_composite


def test_a_start_on_a_maximum():
    result = minimize(np.sum, [1, 1], eq=lambda x: x @ x - 2)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(-2, abs=1e-5))


@pytest.mark.parametrize("n", [2, 4, 9])
def test_a_symmetric_start(n):
    result = minimize(
        lambda x: -x @ x, np.full(n, 1 / n), eq=lambda x: x.sum() - 1, bounds=[(0, 1)] * n
    )
    assert (result.reason, result.fun) == ("kkt", pytest.approx(-1, abs=1e-5))


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4 + x[2] ** 2, -0.25),
        (lambda x: x[0] * x[1] + np.sum(x**4), -0.125),
        (lambda x: x @ x - 3 * x[1] * x[2] + np.sum(x**4), -0.125),
    ],
)
def test_a_start_on_a_saddle(fun, least):
    result = minimize(fun, np.zeros(3))
    assert (result.reason, result.fun) == ("kkt", pytest.approx(least, abs=1e-5))


def test_a_saddle_of_a_composite_problem():
    result = minimize_composite(lambda x: np.cos(x[1]) + np.array([x[0], -x[0]]), [0, 0], h="max")
    assert (result.reason, result.fun) == ("critical", pytest.approx(-1, abs=1e-5))


def test_a_way_down_that_is_forbidden_is_no_saddle():
    result = minimize(lambda x: x[0] * x[1] + x @ x / 10, [0, 0], ge=lambda x: x)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize("digits", [10, 6])
def test_bounds_absorb_the_error_bar_at_a_vertex(digits):
    result = minimize(
        lambda x: printed(4000 + np.exp(x) @ [100, 50], digits), [0.5, 0.5], bounds=[(0, 1)] * 2
    )
    assert (result.reason, list(result.x)) == ("kkt", [0, 0])
    assert result.multipliers["lower"] == pytest.approx([100, 50], rel=0.02)


def test_constraints_absorb_it_too():
    result = minimize(
        lambda x: printed(40 + np.exp(x) @ [2, 3], 6), [0.5, 0.5],
        ge=lambda x: [x[0] + 0.2 * x[1], x[1] + 0.1 * np.sin(x[0])],
    )  # fmt: skip
    assert (result.reason, result.fun) == ("kkt", 45)


def test_a_multiplier_within_its_error_absorbs_nothing():
    result = minimize(
        lambda x: printed(40 + x[0] + (x[1] - 1e-3) ** 2, 6), [0.5, 0.5], bounds=[(0, 1)] * 2
    )
    assert result.reason == "stalled"


@pytest.mark.parametrize("width", [1e-5, 1e-6, 1e-8, 1e-12, 1e-20])
@pytest.mark.parametrize("coupling", [0.6, 0, -0.6])
def test_a_nearly_fixed_variable(width, coupling):
    result = minimize(
        lambda x: 0.4 * x[0] ** 2 + coupling * x[0] * x[1] + 0.85 * x[1] ** 2 - 5 * x[1], [0, 0],
        bounds=[(0, width), (None, None)],
    )  # fmt: skip
    assert (result.reason, result.fun) == ("kkt", pytest.approx(-7.352941, abs=1e-6 + 2 * width))


@pytest.mark.parametrize("excess", [1e-3, 1e-5, 3e-6])
def test_barely_infeasible(excess):
    result = minimize(
        lambda x: x @ x, [0.5, 0.5], eq=lambda x: {"sum": x.sum() - 2 - excess}, bounds=[(0, 1)] * 2
    )
    assert result.reason == "infeasible_stationary"
    assert result.conflict == ["sum", "the upper bound of x[0]", "the upper bound of x[1]"]


def can(x):
    radius, height = x
    return {
        "objective": printed(2 * np.pi * radius * (radius + height), 6),
        "eq": printed(np.pi * radius**2 * height, 6) - 1,
    }


def test_six_printed_digits():
    result = minimize(can, [1, 1], tol="auto")
    assert (result.reason, result.success, result.status) == ("near_optimal", True, 0)
    assert result.fun - 5.535810 <= result.gap < 1e-3


def test_single_precision():
    result = minimize(
        lambda x: np.float32(np.sum((x - [1, 2]) ** 2)), [0, 0], le=lambda x: x.sum() - 2,
        tol="auto",
    )  # fmt: skip
    assert (result.reason, result.fun) == ("near_optimal", pytest.approx(0.5, abs=1e-5))
    assert result.fun - 0.5 <= result.gap < 1e-3


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_two_printed_digits_never_buy_a_false_claim(first):
    false = []
    for seed in range(first, first + 25):
        problem = planted.with_kkt_point(seed, n=1 + seed % 3)

        def fun(x, problem=problem):
            return problem.as_mapping(printed(problem.outputs(x) + 5, 2) - 5)

        result = minimize(fun, problem.x0, bounds=problem.bounds)
        if result.success and planted.kkt_error(problem, result, best=True) > 1e-6:
            false.append(seed)
    assert false == []
