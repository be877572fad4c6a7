"""minimize_composite, for every outer function."""

import numpy as np
import planted
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from penaltydfo import Options, minimize_composite

TIMES = np.linspace(0, 2, 25)
DATA = 2 * np.exp(-1.3 * TIMES) + 0.05 * np.sin(40 * TIMES) + (np.arange(25) % 9 == 4)


def residuals(x):
    return x[0] * np.exp(-x[1] * TIMES) - DATA


def three_pieces(x):
    u, v = x
    return {"first": u**2 + v**4, "second": (2 - u) ** 2 + (2 - v) ** 2, "third": 2 * np.exp(v - u)}


class Huber:
    def value(self, z):
        return np.where(abs(z) < 0.1, z**2 / 0.2, abs(z) - 0.05).sum()

    def subgradient(self, z):
        return np.clip(z / 0.1, -1, 1)


class Largest:
    value = staticmethod(np.max)

    def subgradient(self, z):
        return np.eye(len(z))[z.argmax()]


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("h", ["max", Largest()])
def test_minimax_with_its_active_terms(h, preset):
    result = minimize_composite(three_pieces, [2, 2], h=h, preset=preset, max_evals=3000)
    assert (result.reason, result.success) == ("critical", True)
    assert result.fun == pytest.approx(1.9522245, abs=1e-6)
    assert [term["name"] for term in result.terms if term["active"]] == ["first", "second"]
    assert_allclose([term["weight"] for term in result.terms], [0.43048, 0.56952, 0], atol=1e-4)
    assert "2 of 3" in str(result)


@pytest.mark.parametrize("h", ["max", "l1", "linf", "l1+", "linf+"])
@given(st.integers(0, 10**6), st.sampled_from([0.0, 1.0]))
def test_critical_holds_under_exact_derivatives(h, seed, weight):
    problem = planted.with_kkt_point(seed, n=1 + seed % 4)

    def fun(x):
        values = problem.outputs(x)
        return {"objective": weight * values[0], "terms": np.r_[values[1:], x @ x - 1]}

    result = minimize_composite(fun, problem.x0, h=h, bounds=problem.bounds)
    assert result.reason == "critical"
    x, jacobian = result.x, problem.jacobian(result.x)
    box = np.maximum(problem.lower - x, -1), np.minimum(problem.upper - x, 1)
    psi = planted.criticality(
        weight * jacobian[0], fun(x)["terms"], np.r_[jacobian[1:], [2 * x]], h, *box
    )
    assert psi <= 1e-5 * max(1, np.abs(jacobian).max())


@pytest.mark.parametrize(("h", "loss"), [("l2", "linear"), (Huber(), "huber")])
def test_smooth_fits_match_scipy(h, loss):
    expected = least_squares(residuals, [1, 1], loss=loss, f_scale=0.1, xtol=1e-14, ftol=1e-14).x
    result = minimize_composite(residuals, [1, 1], h=h)
    assert result.reason == "critical"
    assert_allclose(result.x, expected, atol=1e-4)


@pytest.mark.parametrize("h", ["l1", "l2", "linf"])
def test_norms_solve_equations(h):
    result = minimize_composite(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], h=h)
    assert result.reason == "critical"
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("h", ["l1+", "l2+", "linf+"])
def test_positive_parts_find_a_feasible_point(h):
    def inequalities(x):
        return np.array([x @ x - 4, 1 - x[0] * x[1], 1.2 - x[0]])

    result = minimize_composite(inequalities, [-0.5, 3], h=h)
    assert result.reason == "critical"
    assert inequalities(result.x).max() <= 1e-6


@pytest.mark.parametrize("h", ["l2", "l2+"])
def test_euclidean_norm_with_a_smooth_part(h):
    def fun(x):
        return {"objective": np.sum((x - [3, 4]) ** 2) / 2, "terms": x}

    result = minimize_composite(fun, [1, 1], h=h)
    assert result.reason == "critical"
    assert_allclose([*result.x, result.fun], [2.4, 3.2, 4.5], atol=1e-4)


@pytest.mark.parametrize("h", ["l1", "l2", "linf"])
def test_two_thousand_residuals(h):
    rng = np.random.default_rng(0)
    design, truth = rng.normal(size=(2000, 10)) / 3, rng.normal(size=10) / 2
    data = np.tanh(design @ truth) + rng.uniform(-0.01, 0.01, 2000)
    result = minimize_composite(lambda x: np.tanh(design @ x) - data, np.zeros(10), h=h)
    assert result.reason == "critical"
    assert_allclose(result.x, truth, atol=0.01)


def test_rule_94_stops_early_without_a_claim():
    options = Options(stop_on_slow_progress=True)
    result = minimize_composite(three_pieces, [2, 2], h="max", preset="paper", options=options)
    assert (result.reason, result.success) == ("stalled", False)
    assert result.fun == pytest.approx(1.9522, abs=0.02)
    assert "(94)" in result.message


def test_unbounded():
    assert minimize_composite(lambda x: [x[0], 2 * x[0] + 1], [0], h="max").reason == "unbounded"


@pytest.mark.parametrize("h", ["l3", None, 2.0, np.max])
def test_unknown_h_is_refused_before_any_evaluation(h):
    with pytest.raises((TypeError, ValueError), match="subgradient"):
        minimize_composite(pytest.fail, [0], h=h)


def test_subgradient_of_the_wrong_size():
    h = Largest()
    h.subgradient = lambda z: [1.0]
    with pytest.raises(ValueError, match=r"h\.subgradient"):
        minimize_composite(three_pieces, [2, 2], h=h)
