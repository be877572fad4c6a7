"""A gap is a promise, so each is held against the planted solution."""

import numpy as np
import planted
import pytest
from helpers import HS71, hs71, printed, rosenbrock, scatter
from hypothesis import given, settings
from hypothesis import strategies as st

from penaltydfo import minimize, minimize_composite

seeds = st.integers(0, 10**6)


def roughened(problem, roughness, level):
    """The outputs. None of these moves the planted minimum."""
    crease = np.cos(np.arange(len(problem.centre)) + 1.0)

    def outputs(x):
        values = problem.outputs(x)
        if roughness == "noise":
            return values + 10.0**-level * scatter(x, len(values))
        if roughness == "rounding":
            return printed(values + 5, level + 1) - 5
        values[0] += level / 4 * abs(crease @ (x - problem.centre))
        return values

    return outputs


def planted_run(seed, roughness, level, **keywords):
    """The result, and by how much the planted minimum is better, if that is the one it found."""
    problem = planted.with_kkt_point(seed, n=1 + seed % 4)
    outputs = roughened(problem, roughness, level)
    result = minimize(
        lambda x: problem.as_mapping(outputs(x)), problem.x0, bounds=problem.bounds, **keywords
    )
    exact = outputs if roughness == "kink" else problem.outputs
    is_near = np.abs(result.x - problem.centre).max() < 0.3
    return result, is_near * (exact(result.x)[0] - problem.constants[0])


@pytest.mark.parametrize("roughness", ["noise", "rounding", "kink"])
@settings(max_examples=15)
@given(seed=seeds, level=st.integers(4, 7))
def test_the_gap_covers_the_truth(roughness, seed, level):
    result, excess = planted_run(seed, roughness, level, tol="auto")
    assert not excess > result.gap
    if result.reason == "near_optimal":
        assert result.gap <= result.gap_limit
        assert result.maxcv <= result.feasibility_tol


@pytest.mark.parametrize("roughness", ["noise", "rounding", "kink"])
def test_most_rough_problems_are_solved(roughness):
    results = [planted_run(seed, roughness, 5, tol="auto")[0] for seed in range(12)]
    assert sum(result.success for result in results) >= 10
    assert sum(result.gap > 0.01 for result in results if result.success) <= 1


def planted_minimax(seed, roughness):
    """The result, and its true value: the least is 0, where the terms' slopes cancel."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    slopes = rng.normal(size=(int(rng.integers(2, n + 2)), n))
    slopes -= slopes.mean(axis=0)
    centre, bends = rng.normal(size=n), rng.uniform(0.5, 2, (len(slopes), n))

    def exact(x):
        d = x - centre
        return slopes @ d + bends @ d**2 + (roughness == "kink") * abs(d.sum())

    def terms(x):
        if roughness == "noise":
            return exact(x) + 1e-5 * scatter(x, len(slopes))
        return printed(exact(x) + 5, 6) - 5 if roughness == "rounding" else exact(x)

    result = minimize_composite(terms, centre + rng.normal(size=n), h="max", tol="auto")
    return result, exact(result.x).max()


@pytest.mark.parametrize("roughness", ["noise", "rounding", "kink"])
def test_composite_problems(roughness):
    runs = [planted_minimax(seed, roughness) for seed in range(10)]
    assert not any(excess > result.gap for result, excess in runs)
    assert sum(result.success for result, _ in runs) >= 8


def test_auto_costs_nothing_on_clean_problems():
    for fun, keywords in ((hs71, HS71), (rosenbrock, {"x0": [-1.2, 1]})):
        default, auto = minimize(fun, **keywords), minimize(fun, **keywords, tol="auto")
        assert auto.reason == "kkt"
        assert auto.nfev < 1.3 * default.nfev  # logarithms may change the path
        assert np.isnan(auto.gap)


def six_digits(x):
    return {name: printed(value, 6) for name, value in can(x).items()}


def can(x):
    return {"objective": 2 * np.pi * x[0] * (x[0] + x[1]), "ge": np.pi * x[0] ** 2 * x[1] - 1}


CAN = {"x0": [1, 1], "bounds": [(0.1, 3)] * 2}


def test_a_numeric_tolerance_stalls_with_the_promise_first():
    strict, auto = minimize(six_digits, **CAN), minimize(six_digits, **CAN, tol="auto")
    assert (strict.reason, strict.success, auto.reason) == ("stalled", False, "near_optimal")
    assert 0.1 < strict.gap / auto.gap < 10
    promise = "It meets every limit. No feasible design near this one is better by more than "
    assert strict.gap <= float(strict.message.removeprefix(promise).split()[0].rstrip("."))
    assert "--tol auto" in strict.advice[0]
    assert "FAILS" not in repr(auto)


def test_a_loose_tolerance_keeps_the_best_design_of_a_journal(tmp_path):
    first = minimize(six_digits, **CAN, journal=tmp_path / "run.jsonl")
    again = minimize(six_digits, **CAN, journal=tmp_path / "run.jsonl", tol=0.1)
    assert again.success
    assert again.fun <= first.fun + first.gap


def test_no_gap_is_claimed_at_a_jump():
    result = minimize(lambda x: x @ x + 1 + (x[0] < 0.5), [2, 1], tol="auto")
    assert (result.reason, np.isnan(result.gap)) == ("stalled", True)
    assert "could not be measured" in result.message


def test_a_limit_on_the_violation_holds_despite_noise():
    def noisy(x):
        errors = 1e-4 * scatter(x, 2)
        return {"objective": x.sum() + errors[0], "le": x @ x - 2 + errors[1]}

    result = minimize(noisy, [1, 0], tol="auto", feasibility_tol=1e-9)
    assert (result.reason, result.feasibility_tol) == ("near_optimal", 1e-9)
    assert result.x @ result.x - 2 <= 1e-9
    assert result.x.sum() + 2 <= result.gap < 0.01


def test_an_equality_that_noise_keeps_beyond_the_limit_is_not_solved():
    def noisy(x):
        return {"objective": x.sum(), "eq": x @ x - 2 + 1e-4 * scatter(x, 1)}

    assert not minimize(noisy, [1, 0], tol="auto", feasibility_tol=1e-9).success
    assert minimize(noisy, [1, 0], tol="auto", feasibility_tol=1e-3).success


def test_feasibility_is_apart_from_the_tolerance():
    result = minimize(hs71, **HS71, tol=1e-2, feasibility_tol=1e-10)
    assert (result.reason, result.tol) == ("kkt", 1e-2)
    assert result.maxcv <= 1e-10


@pytest.mark.parametrize("keywords", [{"tol": "Auto"}, {"feasibility_tol": -1}])
def test_bad_tolerances_are_named(keywords):
    with pytest.raises((ValueError, TypeError), match=next(iter(keywords))):
        minimize(hs71, **HS71, **keywords)
