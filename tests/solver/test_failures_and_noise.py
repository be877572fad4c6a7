"""Black boxes that fail, and black boxes that are inexact."""

import numpy as np
import pytest
from helpers import HS71, HS71_X, Counted, circle, hs71, rosenbrock
from numpy.testing import assert_allclose

from penaltydfo import EvaluationFailed, minimize, minimize_composite


def diverge():
    raise EvaluationFailed("the mesh folded")


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (lambda: np.nan, "nan"),
        (lambda: {"objective": -np.inf}, "-inf"),
        (lambda: {"objective": 1.0, "eq": {"sphere": np.inf}}, "'sphere' is inf"),
        (diverge, "the mesh folded"),
    ],
)
def test_failed_points_are_counted_with_the_first_cause(failure, cause):
    counted = Counted(lambda x: failure() if len(counted.points) % 6 == 3 else hs71(x))
    result = minimize(counted, **HS71)
    assert result.reason == "kkt"
    assert_allclose(result.x, HS71_X, atol=1e-4)
    assert result.nfail == len(counted.points[2::6]) == sum(row["failed"] for row in result.history)
    assert cause in result.first_failure["cause"]
    assert np.array_equal(result.first_failure["x"], counted.points[2])


def test_a_failing_region_beside_the_path_is_worked_around():
    result = minimize(lambda x: np.nan if x[1] > x[0] ** 2 + 0.02 else rosenbrock(x), [-1, 0.9])
    assert result.nfail > 0
    assert result.reason == "kkt"
    assert_allclose(result.x, 1, atol=1e-4)


def test_a_failing_region_over_the_solution_ends_on_its_edge():
    result = minimize(lambda x: np.nan if x.sum() > 1 else np.sum((x - [2, 1]) ** 2), [-1, 0])
    assert (result.reason, result.success) == ("evaluation_failed", False)
    assert_allclose(result.x, [1, 0], atol=0.05)


def test_everything_but_x0_fails():
    result = minimize(lambda x: 1.0 if (x == 1).all() else np.nan, [1, 1])
    assert (result.reason, result.fun) == ("evaluation_failed", 1.0)


@pytest.mark.parametrize("fun", [lambda x: np.nan, lambda x: diverge(), lambda x: 1 / 0])
def test_failure_at_x0_is_an_error(fun):
    with pytest.raises(ValueError, match="at x0 failed"):
        minimize(fun, [1], on_error="skip")


def test_other_exceptions_propagate_with_the_partial_result():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(Counted(hs71, 9, ZeroDivisionError), **HS71)
    assert (caught.value.partial_result.nfev, caught.value.partial_result.success) == (8, False)


def test_other_exceptions_can_be_skipped():
    result = minimize(Counted(hs71, 9, ZeroDivisionError), **HS71, on_error="skip")
    assert (result.reason, result.nfail) == ("kkt", 1)


def test_the_users_numpy_error_state_is_kept():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        minimize(lambda x: x[0] if x[0] == 1 else x[0] / 0, [1])


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("level", [1e-8, 1e-6, 1e-4])
def test_noise_stalls_with_a_tolerance_that_then_works(level, declared):
    def solve(tol):
        rng = np.random.default_rng(0)
        return minimize(
            lambda x: x.sum() + level * rng.uniform(-1, 1), [1, 0], tol=tol,
            eq=lambda x: circle(x) + level * rng.uniform(-1, 1), noise=level if declared else None,
        )  # fmt: skip

    result = solve(1e-6)
    assert (result.reason, "noise of" in result.message) == ("stalled", True)
    assert result.nfev < 100
    assert level / 4 < result.noise < level * 4
    assert_allclose(result.x, -1, atol=10 * np.sqrt(level))
    assert (
        np.ptp(result.multipliers["eq"] * 2 * result.x) / 2
        <= result.stationarity + result.stationarity_error
    )
    assert solve(result.attainable_tol).reason == "kkt"


def test_six_printed_digits_are_noticed():
    def printed(x):
        exact = hs71(x)
        values = [exact["objective"], x @ x, np.prod(x)]
        objective, square, product = (float(f"{value:.6g}") for value in values)
        return {"objective": objective, "eq": square - 40, "ge": product - 25}

    result = minimize(printed, **HS71)
    assert result.reason == "stalled"
    assert 1e-5 < result.noise < 3e-4
    assert_allclose(result.x, HS71_X, atol=0.02)


def test_rounding_so_coarse_that_the_objective_looks_constant():
    result = minimize(lambda x: round(5 + 0.02 * (x[0] - 3) ** 2, 1), [0.1])
    assert (result.reason, result.success) == ("stalled", False)


def test_composite_problems_share_all_this():
    rng = np.random.default_rng(0)

    def terms(x):
        noise = 1e-6 * rng.uniform(-1, 1, 2)
        return (
            np.nan if x[0] != 3 and rng.random() < 0.1 else np.array([x @ x, 2 - x.sum()]) + noise
        )

    result = minimize_composite(terms, [3, -1], h="max")
    assert (result.reason, result.nfail > 0) == ("stalled", True)
    assert_allclose(result.x, (np.sqrt(5) - 1) / 2, atol=0.01)
