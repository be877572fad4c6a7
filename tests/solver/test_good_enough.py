"""`gap_tol`: the run stops early, and what it then promises is true."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from helpers import HS71, hs71, path_of, printed, rosenbrock, scatter
from hypothesis import given, settings
from hypothesis import strategies as st
from test_gap import CAN, can, planted_run, six_digits

from penaltydfo import Study, load_report, minimize, minimize_composite, scipy_method

HS71_LEAST = 17.0140172
CAN_LEAST = 3 * (2 * np.pi) ** (1 / 3)


@pytest.mark.parametrize("roughness", ["noise", "rounding", "kink"])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), level=st.integers(4, 7))
def test_the_gap_covers_the_truth(roughness, seed, level):
    result, excess = planted_run(seed, roughness, level, gap_tol=0.01)
    assert not excess > result.gap
    assert result.reason != "near_optimal" or result.gap <= 0.01


@pytest.mark.parametrize("gap_tol", ["1%", 0.17])
def test_it_stops_no_later_than_the_certificate(gap_tol):
    result = minimize(hs71, **HS71, gap_tol=gap_tol)
    assert (result.reason, result.settings["gap_tol"]) == ("near_optimal", gap_tol)
    assert result.fun - HS71_LEAST <= result.gap <= result.gap_limit <= 0.01 * result.fun
    assert result.nfev <= minimize(hs71, **HS71).nfev
    assert "as you asked for" in repr(result)


def test_the_design_meets_its_limits_as_printed():
    result = minimize(lambda x: {k: printed(v, 4) for k, v in can(x).items()}, **CAN, gap_tol="1%")
    assert (result.reason, result.maxcv) == ("near_optimal", 0)
    assert result.fun - CAN_LEAST <= result.gap


def test_roughness_far_below_the_gap_costs_next_to_nothing():
    clean, rough = (minimize(each, **CAN, gap_tol="1%") for each in (can, six_digits))
    assert rough.success
    assert rough.nfev <= clean.nfev + 3


def test_a_long_shallow_slope_is_followed():
    def ramp(x):
        return 100 + (x[0] - 1) ** 2 - 0.1 * x[1]

    result = minimize(ramp, [0, 1], bounds=[(-5, 5), (0, 100)], gap_tol="1%")
    assert result.success
    assert result.fun <= 91


def test_a_gap_that_noise_does_not_allow_is_no_success():
    results = [
        minimize(lambda x: x @ x + 1 + 0.01 * scatter(x, 1)[0], [2, y], tol="auto", gap_tol=1e-5)
        for y in range(1, 9)
    ]
    assert {each.reason for each in results} == {"stalled"}
    measured = [each for each in results if each.gap > 0]
    assert len(measured) >= len(results) / 2
    assert all(each.x @ each.x <= each.gap for each in measured)
    assert np.median([each.gap for each in measured]) < 0.25
    assert "raise gap_tol" in measured[0].advice[0]


def test_the_budget_ends_with_the_gap_that_was_reached():
    whole = minimize(can, **CAN, gap_tol="0.1%")
    short = minimize(can, **CAN, gap_tol="0.1%", max_evals=whole.nfev - 1)
    assert (short.reason, short.success) == ("budget", False)
    assert short.fun - CAN_LEAST <= short.gap < 0.1


def test_a_certificate_ends_a_run_whose_objective_vanishes():
    assert minimize(rosenbrock, [-1.2, 1], gap_tol="1%").reason == "kkt"


def test_composite_problems():
    result = minimize_composite(
        lambda x: [x @ x + 1, (x - 1) @ (x - 1) + 1], [3, -2], h="max", gap_tol="1%"
    )
    assert result.success
    assert result.fun - 1.5 <= 0.015


def test_workers_and_starts_honour_it():
    with ThreadPoolExecutor(3) as pool:
        parallel = minimize(six_digits, **CAN, gap_tol="1%", workers=pool)
    several = minimize(six_digits, **CAN, gap_tol="1%", starts=3)
    for result in (parallel, several):
        assert result.reason == "near_optimal"
        assert result.fun - CAN_LEAST <= result.gap <= 0.01 * result.fun
    assert parallel.rounds < parallel.nfev


def test_ask_and_tell_take_the_path_of_solve_also_when_maximising():
    def simulate(design):
        return {"yield": 50 - (design["t"] - 3) ** 2 - (design["p"] - 1) ** 4, "load": design["t"]}

    def study():
        variables = {"t": {"min": 0, "max": 9}, "p": {"min": 0, "max": 5}}
        return Study(variables, maximize="yield", limits={"load": {"max": 2}}, gap_tol="0.5%")

    by_hand = study()
    while designs := by_hand.ask():
        by_hand.tell(designs[0], simulate(designs[0]))
    assert by_hand.result.reason == "near_optimal"
    assert 49 - by_hand.result.fun <= by_hand.result.gap <= 0.005 * 49
    assert path_of(by_hand.result) == path_of(study().solve(simulate))


def test_a_tighter_gap_goes_on_from_a_journal(tmp_path):
    loose = minimize(can, **CAN, gap_tol="5%", journal=tmp_path / "run.jsonl")
    tight = minimize(can, **CAN, gap_tol="0.01%", journal=tmp_path / "run.jsonl")
    assert tight.success
    assert tight.replayed > 0
    assert tight.fun - CAN_LEAST <= 1e-4 * tight.fun < loose.gap


def test_scipy_takes_it():
    found = scipy.optimize.minimize(
        lambda x: 5 + rosenbrock(x), [-1.2, 1], method=scipy_method, options={"gap_tol": "1%"}
    )
    assert found.reason == "near_optimal"
    assert found.fun - 5 <= found.gap


def test_the_command_line_shows_what_is_left(cli, write, tmp_path):
    model = write("x0 = [3.0, 2.0]\ndef objective(x):\n    return 9 + (x**4).sum()\n")
    for text, stated in (("0.5%", "0.5%"), ("0.05", 0.05)):
        solved = cli("solve", model, "--gap-tol", text, "--json", "-o", "report.json")
        assert (solved.returncode, json.loads(solved.stdout)["settings"]["gap_tol"]) == (0, stated)
        assert "to gain" in solved.stderr
    assert (load_report(tmp_path / "report.json").scale > 0).all()


def test_the_scale_is_in_the_users_units():
    result = minimize(rosenbrock, [2, 1, 1], bounds=[(0, 9), (1, 1), (0, 9)], x_scale=[3, 1, 0.5])
    assert result.scale.tolist() == [3, 0, 0.5]


@pytest.mark.parametrize("gap_tol", [0, -1, np.nan, True, "0%", "100%", "1,5%", "0.01", "1%%", [1]])
def test_a_bad_one_is_named(gap_tol):
    with pytest.raises((ValueError, TypeError), match="gap_tol"):
        minimize(hs71, **HS71, gap_tol=gap_tol)
