"""Whatever the solver certifies must hold under the exact derivatives."""

import numpy as np
import planted
import pytest
from helpers import printed, scatter
from hypothesis import example, given
from hypothesis import strategies as st

from penaltydfo import minimize

seeds = st.integers(0, 10**6)
norms = st.sampled_from(["l1", "linf"])


@given(seeds, norms, st.booleans())
def test_planted_kkt_point_is_certified(seed, penalty, redundant):
    problem = planted.with_kkt_point(seed, redundant=redundant)
    result = minimize(problem.fun, problem.x0, bounds=problem.bounds, penalty=penalty)
    assert result.reason == "kkt"
    assert planted.kkt_error(problem, result) <= 1e-6


@given(seeds, norms)
def test_mixed_units_end_at_the_same_point(seed, penalty):
    plain, mixed = planted.with_kkt_point(seed), planted.with_kkt_point(seed, spread=6)
    expected = minimize(plain.fun, plain.x0, bounds=plain.bounds, penalty=penalty)
    result = minimize(mixed.fun, mixed.x0, bounds=mixed.bounds, penalty=penalty)
    assert np.allclose(result.x / mixed.units, expected.x, atol=1e-3)
    assert not result.success or planted.kkt_error(mixed, result) <= 1e-6


@given(seeds, norms)
def test_infeasible_verdict_holds(seed, penalty):
    problem = planted.infeasible(seed)
    result = minimize(problem.fun, problem.x0, penalty=penalty)
    assert result.reason == "infeasible_stationary"
    terms, jacobian = problem.outputs(result.x)[1:], problem.jacobian(result.x)[1:]
    theta = planted.criticality(0 * result.x, terms, jacobian, penalty + "+")
    assert theta <= 1e-5 * planted.outer_value(penalty + "+", terms)


@given(seeds, st.integers(-13, -4))
def test_noise_never_buys_a_false_claim(seed, exponent):
    problem = planted.with_kkt_point(seed)

    def noisy(x):
        values = problem.outputs(x)
        return problem.as_mapping(values + 10.0**exponent * scatter(x, len(values)))

    result = minimize(noisy, problem.x0, bounds=problem.bounds)
    assert result.reason in ("kkt", "stalled")
    assert not result.success or planted.kkt_error(problem, result, best=True) <= 1e-6


@pytest.mark.parametrize("rounded", ["input", "output"])
@given(seed=seeds, digits=st.integers(3, 12))
@example(seed=3139, digits=6)  # one rounded input moves and the other does not
def test_rounding_never_buys_a_false_claim(rounded, seed, digits):
    problem = planted.with_kkt_point(seed, n=1 + seed % 3)

    def fun(x):
        if rounded == "input":
            return problem.fun(printed(x, digits))
        return problem.as_mapping(printed(problem.outputs(x) + 5, digits) - 5)

    result = minimize(fun, problem.x0, bounds=problem.bounds)
    assert not result.success or planted.kkt_error(problem, result, best=True) <= 1e-6


@given(seeds)
def test_scattered_failures_are_worked_around(seed):
    problem = planted.with_kkt_point(seed)

    def fun(x):
        return np.nan if scatter(x, 1) > 0.8 and (x != problem.x0).any() else problem.fun(x)

    result = minimize(fun, problem.x0, bounds=problem.bounds)
    assert result.reason == "kkt"
    assert planted.kkt_error(problem, result) <= 1e-6
