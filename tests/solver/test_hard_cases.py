"""Small problems of the kinds that break solvers."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import circle, rosenbrock
from numpy.testing import assert_allclose

from penaltydfo import minimize

pytestmark = pytest.mark.parametrize("penalty", ["l1", "linf"])


def entropy(x):
    with np.errstate(all="ignore"):
        return np.sum(x * np.log(x))


# name: the problem, its solution, and its equalities' multipliers where they are unique
SOLVABLE = {
    "zero Jacobian": (
        {"fun": lambda x: x @ x, "x0": [0, 0], "eq": lambda x: 1 + x[0] ** 2 / 9 - x[1] ** 2 / 16},
        [[0, 4], [0, -4]],
        [16],
    ),
    "maximum of the violation": ({"fun": np.sum, "x0": [0, 0], "eq": circle}, [[-1, -1]], [0.5]),
    "repeated constraint": (
        {"fun": np.sum, "x0": [0, 0], "eq": lambda x: [circle(x), circle(x)]},
        [[-1, -1]],
        None,
    ),
    "more equalities than variables": (
        {
            "fun": rosenbrock,
            "x0": [1, 1],
            "eq": lambda x: [x[1] - 1, 2 * x[0] + 3 * x[1] - 1, 4 * x[0] + 5 * x[1] - 1],
        },
        [[-1, 1]],
        None,
    ),
    "penalty unbounded": (
        {"fun": lambda x: x[1] ** 2 - x[0] ** 4, "x0": [3, 1], "eq": lambda x: x[0] - 1},
        [[1, 0]],
        [4],
    ),
    "Maratos": (
        {
            "fun": lambda x: 2 * (x @ x - 1) - x[0],
            "x0": [np.cos(1), np.sin(1)],
            "eq": lambda x: x @ x - 1,
        },
        [[1, 0]],
        [-1.5],
    ),
    "flat objective": (
        {
            "fun": lambda x: -0.05 * x[0] ** 0.64 - 0.4 * x[1] ** 0.36,
            "x0": [2500, 2500],
            "eq": lambda x: x[0] + x[1] - 5000,
            "bounds": [(0, np.inf)] * 2,
        },
        [[3901.7, 1098.3]],
        None,
    ),
    "large gradient": ({"fun": lambda x: -1e8 * x[0], "x0": [0], "bounds": [(-1, 1)]}, [[1]], None),
    "optimum on a bound": (
        {"fun": lambda x: 1 - x[0] ** 2, "x0": [0.5], "bounds": [(0, 1)]},
        [[1]],
        None,
    ),
    "fixed variable": (
        {
            "fun": lambda x: x @ x,
            "x0": [4, 3, 2, 1, 0],
            "le": np.diff,
            "bounds": [(4, 4)] + [(-np.inf, np.inf)] * 4,
        },
        [[4, 0, 0, 0, 0]],
        None,
    ),
    "undefined region": (
        {"fun": entropy, "x0": [0.99, 0.01], "eq": lambda x: x.sum() - 1},
        [[0.5, 0.5]],
        [np.log(2) - 1],
    ),
}
INFEASIBLE = {"fun": np.sum, "x0": [1, 2], "eq": lambda x: x @ x + 1}
CONFLICT = {
    "fun": lambda x: 4 * x[1] - x[0],
    "x0": [1, 5],
    "ge": lambda x: {"gap": x[1] - x[0] - 1, "order": x[0] - x[1]},
    "bounds": [(-5, 5)] * 2,
}


def is_near_one_of(x, solutions):
    return any(np.allclose(x, solution, rtol=1e-4, atol=1e-3) for solution in solutions)


def in_other_units(problem, what, factor):
    """The same problem, and the size of each new variable's unit."""
    n = len(problem["x0"])
    units = np.ones(n)
    if what in ("first variable", "last variable", "variables"):
        units[{"first variable": 0, "last variable": -1, "variables": slice(None)}[what]] = factor

    def convert(function, multiple):
        def converted(x):
            values = function(x / units)
            values = list(values.values()) if isinstance(values, dict) else values
            values = np.array(values, float, ndmin=1)
            values[0] *= multiple
            return values

        return converted

    changed = {
        "x0": units * problem["x0"],
        "fun": convert(problem["fun"], factor if what == "objective" else 1),
    }
    for group in {"eq", "le", "ge"} & set(problem):
        changed[group] = convert(problem[group], factor if what == "constraint" else 1)
    if "bounds" in problem:
        changed["bounds"] = np.array(problem["bounds"]) * units[:, None]
    return changed, units


each_unit_change = pytest.mark.parametrize(
    ("what", "factor"),
    [
        (what, factor)
        for what in ("objective", "constraint", "first variable", "last variable", "variables")
        for factor in (1e6, 1e-6)
    ],
)


@pytest.mark.parametrize("name", SOLVABLE)
def test_solves_and_stays_within_the_bounds(name, penalty):
    problem, solutions, multipliers = SOLVABLE[name]
    result = minimize(**problem, penalty=penalty)
    assert result.reason == "kkt"
    assert is_near_one_of(result.x, solutions)
    assert not result.warnings
    if multipliers:
        assert_allclose(result.multipliers["eq"], multipliers, rtol=1e-4)
    points = np.array([row["x"] for row in result.history])
    assert ((result.lower <= points) & (points <= result.upper)).all()
    assert len(np.unique(points, axis=0)) == result.nfev


@each_unit_change
@pytest.mark.parametrize("name", SOLVABLE)
def test_units_do_not_move_the_solution(name, what, factor, penalty):
    problem, solutions, _ = SOLVABLE[name]
    changed, units = in_other_units(problem, what, factor)
    result = minimize(**changed, penalty=penalty)
    assert is_near_one_of(result.x / units, solutions)
    # The tolerance is absolute where the gradient vanishes, and rounding may then be above it.
    assert result.reason in ("kkt", "stalled")
    assert result.success or result.stationarity_limit * min(units.min(), 1) < 1e-5


@each_unit_change
@pytest.mark.parametrize("problem", [INFEASIBLE, CONFLICT])
def test_units_do_not_hide_infeasibility(problem, what, factor, penalty):
    changed, _ = in_other_units(problem, what, factor)
    assert minimize(**changed, penalty=penalty).reason == "infeasible_stationary"


def test_units_from_1e_minus_8_to_1e6_in_one_problem(penalty):
    units = np.array([1e-8, 1.0, 1e6])
    result = minimize(
        lambda x: 1e-8 * np.sum((x / units - [1, 2, 3]) ** 2),
        units * [3, 1, 0.5],
        eq=lambda x: 1e6 * (np.sum(x / units) - 3),
        le=lambda x: 1e-8 * (0.5 - x[0] / units[0]),
        penalty=penalty,
    )
    assert result.reason == "kkt"
    assert_allclose(result.x / units, [0.5, 0.75, 1.75], atol=1e-5)
    assert_allclose(result.multipliers["eq"], [2.5e-14], rtol=1e-4)
    assert_allclose(result.multipliers["le"], [1.5], rtol=1e-4)


def test_infeasible(penalty):
    result = minimize(**INFEASIBLE, penalty=penalty)
    assert (result.reason, result.success) == ("infeasible_stationary", False)
    assert_allclose(result.x, 0, atol=1e-4)
    assert result.maxcv == pytest.approx(1)


def test_conflicting_inequalities_are_both_named(penalty):
    result = minimize(**CONFLICT, penalty=penalty)
    assert result.reason == "infeasible_stationary"
    assert result.conflict == ["gap", "order"]
    assert "gap, order" in result.message


def test_a_bound_in_the_conflict_is_named(penalty):
    result = minimize(np.sum, [0.5], ge=lambda x: x - 2, bounds=[(0, 1)], penalty=penalty)
    assert result.conflict == ["ge[0]", "the upper bound of x[0]"]


def test_a_distant_feasible_set_is_not_infeasibility(penalty):
    result = minimize(lambda x: x[1] ** 2, [0, 1], eq=lambda x: x[0] - 1e9, penalty=penalty)
    assert result.reason == "kkt"


def test_a_saddle_of_the_violation_is_left(penalty):
    result = minimize(lambda x: x @ x, [0, 0, 0], eq=lambda x: np.prod(x) - 1, penalty=penalty)
    assert result.reason == "kkt"
    assert_allclose(np.abs(result.x), 1, atol=1e-4)


def test_unbounded_is_noticed_quickly(penalty):
    result = minimize(lambda x: x[0], [0, 1], eq=lambda x: x[1], penalty=penalty)
    assert result.reason == "unbounded"
    assert result.nfev < 50


def test_no_multipliers_exist(penalty):
    result = minimize(lambda x: x[0], [1], eq=lambda x: x[0] ** 2, penalty=penalty)
    assert abs(result.x[0]) <= 1e-3
    assert "huge or unreliable" in str(result)


def test_single_precision(penalty):
    result = minimize(lambda x: np.float32(x[0]) ** 2, [1], penalty=penalty)
    assert abs(result.x[0]) < 1e-4


def test_a_kink(penalty):
    result = minimize(
        lambda x: abs(x[0] - 1) + x[1] ** 2, [3, 3], eq=lambda x: x.sum() - 1, penalty=penalty
    )
    assert_allclose(result.x, [1, 0], atol=1e-4)
    assert result.success or (result.reason == "stalled" and "minimize_composite" in str(result))


def test_no_constraints(penalty):
    result = minimize(rosenbrock, [-1.2, 1], penalty=penalty)
    assert result.reason == "kkt"
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("eq", [None, circle])
@pytest.mark.parametrize("constant", [0.0, 7.0])
def test_constant_objective(eq, constant, penalty):
    result = minimize(lambda x: constant, [3, 1], eq=eq, penalty=penalty)
    assert (result.reason, result.fun) == ("kkt", constant)
    assert result.maxcv <= 1e-6


def test_a_huge_constant_constraint(penalty):
    result = minimize(lambda x: x @ x, [1, 2], le=lambda x: [-1e100, 1 - x[0]], penalty=penalty)
    assert result.reason == "kkt"
    assert_allclose(result.x, [1, 0], atol=1e-5)


@pytest.mark.parametrize(("y", "reason"), [(1, "kkt"), (2, "infeasible_stationary")])
def test_all_variables_fixed(y, reason, penalty):
    result = minimize(np.sum, [0, 0], eq=circle, bounds=[(1, 1), (y, y)], penalty=penalty)
    assert (result.reason, result.nfev, list(result.x)) == (reason, 1, [1, y])
    assert reason in str(result)


@pytest.mark.parametrize("budget", [1, 2, 3, 4, 7])
def test_tiny_budget(budget, penalty):
    result = minimize(np.sum, [3, 1, 1], eq=circle, max_evals=budget, penalty=penalty)
    assert (result.reason, result.nfev) == ("budget", budget)
    assert result.maxcv == min(row["violation"] for row in result.history)
    assert "max_evals" in str(result)


def test_two_solves_in_two_threads(penalty):
    meeting = threading.Barrier(2)

    def solve(_):
        meeting.wait()
        return minimize(rosenbrock, [0, 0], eq=circle, penalty=penalty)

    alone = minimize(rosenbrock, [0, 0], eq=circle, penalty=penalty)
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(solve, range(2)):
            assert (result.nfev, list(result.x)) == (alone.nfev, list(alone.x))


def test_a_solve_inside_an_objective(penalty):
    def outer(x):
        inner = minimize(lambda y: (y[0] - x[0]) ** 2 + (x[0] - 2) ** 2, [0.0], penalty=penalty)
        return inner.fun

    assert_allclose(minimize(outer, [0.0], tol=1e-4, penalty=penalty).x, 2, atol=1e-3)
