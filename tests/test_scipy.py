"""penaltydfo.scipy_method."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy
from helpers import Counted, rosenbrock
from numpy.testing import assert_allclose
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    basinhopping,
    minimize,
    shgo,
)
from scipy.sparse import csr_array

from penaltydfo import scipy_method


def bowl(x, centre=3.0):
    return np.sum((x - centre * np.array([1, -1, 0.5, 2])) ** 2)


def ours(fun=rosenbrock, x0=(-1.2, 1.0), **keywords):
    return minimize(fun, x0, method=scipy_method, **keywords)


@pytest.mark.filterwarnings("ignore:Equality and inequality")
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, limit: limit - x @ x, "args": (4,)},
        [{"type": "ineq", "fun": lambda x: [1 - x[0], 9 + x[1]]}, {"type": "eq", "fun": np.sum}],
        LinearConstraint(csr_array(np.eye(4)[:2]), -1, 1),
        NonlinearConstraint(lambda x: [x @ x, x[1]], [1, -0.5], [4, np.inf]),
        [
            NonlinearConstraint(lambda x: [x[0] ** 3, x[2]], [-np.inf, 0.5], [1, 0.5]),
            LinearConstraint([0, 1, 0, 0], -2),
            {"type": "ineq", "fun": lambda x: 1 - x[3]},
        ],
    ],
)
def test_point_and_multipliers_match_slsqp(constraints):
    problem = {"fun": bowl, "x0": np.full(4, 0.3), "args": (2.5,), "constraints": constraints}
    problem["bounds"] = [(None, None)] * 3 + [(0, 4)]
    expected, result = minimize(**problem, method="SLSQP", tol=1e-11), ours(**problem)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-4)
    if "multipliers" not in expected:
        pytest.skip(f"SLSQP has no multipliers in SciPy {scipy.__version__}")
    assert_allclose(result.multipliers, expected.multipliers, atol=1e-3)


def test_both_callback_signatures_and_stop_iteration():
    points = []
    assert ours(callback=points.append).nit == len(points)
    assert points[-1].shape == (2,)

    def stop(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    result = ours(callback=stop)
    assert (result.success, result.reason, 1e-3 < result.fun < 1) == (False, "stopped", True)


def test_limits():
    assert ours(options={"maxfev": 9}).nfev == 9
    limited = ours(options={"maxiter": 4})
    assert (limited.nit, limited.reason, limited.success) == (4, "budget", False)
    reached = ours(options={"f_target": 0.5})
    assert (1e-6 < reached.fun <= 0.5, "f_target" in reached.message) == (True, True)
    report = ours(tol=1e-3, options={"catol": 1e-4}).report
    assert (report.tol, report.feasibility_tol) == (1e-3, 1e-4)
    assert ours(tol="auto").report.settings["auto"]


@pytest.mark.parametrize("name", ["rhobeg", "initial_tr_radius"])
def test_first_radius_is_in_the_users_units(name):
    result = ours(np.sum, [100.0, 1.0], options={name: 0.02, "maxfev": 4})
    assert_allclose(result.report.history[3]["x"], [99.98, 0.98])


def test_final_radius_stops_sooner_without_a_false_claim():
    coarse = ours(options={"final_tr_radius": 0.1})
    assert coarse.reason == "stalled"


def test_disp_prints_the_report(capsys):
    ours(options={"disp": True})
    assert "Solved (kkt)" in capsys.readouterr().out


def test_warnings_for_what_is_not_used():
    with pytest.warns(OptimizeWarning, match="ftol, eps"):
        ours(options={"ftol": 1e-9, "eps": 1e-3, "maxfev": 3})
    with pytest.warns(RuntimeWarning, match="jac"):
        assert ours(lambda x: (x @ x, 2 * x), jac=True).success


def test_x0_is_not_changed():
    x0 = np.array([-1.2, 1.0])
    ours(Counted(rosenbrock), x0)
    assert list(x0) == [-1.2, 1.0]


def test_inside_basinhopping():
    result = basinhopping(
        lambda x: np.cos(3 * x[0]) + 0.1 * (x[0] - 3) ** 2, [-1.0], niter=15, stepsize=2, seed=1,
        minimizer_kwargs={"method": scipy_method, "bounds": [(-5, 5)]},
    )  # fmt: skip
    assert result.x[0] == pytest.approx(3.1385, abs=1e-3)


@pytest.mark.parametrize("name", ["catol", "feasibility_tol"])
def test_a_loose_limit_on_the_violation_does_not_loosen_optimality(name):
    result = minimize(rosenbrock, [-1.2, 1], method=scipy_method, options={name: 0.1})
    assert (result.success, result.report.tol) == (True, 1e-6)


def cup(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


def door(fun=cup, x0=(0.0, 0.0), **keywords):
    return minimize(fun, x0, method=scipy_method, **keywords)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"bounds": [(np.array([-1.0]), 1), (0, np.array([0.5]))]}, [1, 0.5]),
        ({"bounds": [(np.nan, 1), (None, np.nan)]}, [1, 1]),
        ({"bounds": Bounds(np.nan, [1, np.nan])}, [1, 1]),
        ({"bounds": ()}, [2, 1]),
        ({"constraints": {"type": "ineq", "fun": lambda x: 1 - x[0], "name": "cap"}}, [1, 1]),
        (
            {"constraints": {"type": "eq", "fun": lambda x: x @ x - 1.25}, "options": {"catol": 0}},
            [1, 0.5],
        ),
        ({"tol": 0}, [2, 1]),
        ({"options": {"workers": map}}, [2, 1]),
    ],
)
def test_what_scipy_accepts(keywords, expected):
    result = door(**keywords)
    assert (result.success, list(result.x)) == (True, pytest.approx(expected, abs=1e-5))
    assert result.jac == pytest.approx(2 * (result.x - [2, 1]), abs=1e-5)


def test_a_pools_map():
    with ProcessPoolExecutor(2) as pool:
        assert door(lambda x: cup(x), options={"workers": pool.map}).nfev == door().nfev


def test_the_callback_of_trust_constr():
    result = door(callback=lambda x, state: state.nit >= 2 and list(x) == list(state.x))
    assert (result.reason, result.nit) == ("stopped", 2)


def test_it_prints_as_briefly_as_scipys():
    assert len(str(door())) < 700


def test_inside_shgo():
    def wells(x):
        return (x[0] ** 2 - 4) ** 2 + x[0] + (x[1] - 1) ** 2

    cap = {"type": "ineq", "fun": lambda x: 0.5 - x[1]}
    result = shgo(wells, [(-3, 3)] * 2, constraints=cap, minimizer_kwargs={"method": scipy_method})
    assert result.x == pytest.approx([-2.0305, 0.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_keep_feasible_holds_at_every_point(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    matrix, x0, target = rng.normal(size=(n + 1, n)), rng.normal(size=n), 3 * rng.normal(size=n)
    # Some starts lie on a face or a vertex.
    limits = matrix @ x0 + rng.uniform(0, 1, n + 1) * (np.arange(n + 1) >= seed % (n + 1))

    def cost(x):
        return np.sum((x - target) ** 2) + np.sum(np.cos(x))

    def fussy(x):
        assert (matrix @ x <= limits).all()
        return cost(x)

    keywords = {"bounds": [(min(v, -2), max(v, 2)) for v in x0]}
    result = door(
        fussy, x0, constraints=LinearConstraint(matrix, ub=limits, keep_feasible=True), **keywords
    )
    expected = door(cost, x0, constraints=LinearConstraint(matrix, ub=limits), **keywords)
    assert (result.reason, result.fun) == ("kkt", pytest.approx(expected.fun, abs=1e-4))


def test_keep_feasible_needs_a_feasible_start():
    with pytest.raises(ValueError, match="x0 must satisfy"):
        door(constraints=LinearConstraint([1, 1], 1, keep_feasible=True))
