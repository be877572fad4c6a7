"""`log = true`, and the noise that a study declares."""

import json

import numpy as np
import pytest
from helpers import scatter

from penaltydfo import Study

RATE = {"min": 1e-9, "max": 1e-3, "log": True}


def reactor(design):
    return {"cost": 1 + np.log10(design["k"] / 3e-8) ** 2, "k_out": design["k"]}


def test_it_starts_in_the_middle_of_the_decades_and_moves_by_factors():
    result = Study({"k": RATE}, minimize="cost").solve(reactor)
    assert result.history[0]["x"][0] == pytest.approx(1e-6)
    assert (result.success, result.design["k"]) == (True, pytest.approx(3e-8, rel=1e-4))
    assert result.nfev < 15
    assert all(1e-9 <= row["x"][0] <= 1e-3 for row in result.history)


def test_bounds_and_prices_are_those_of_the_variable_as_it_is():
    result = Study({"k": RATE | {"min": 3e-7}}, minimize="cost").solve(reactor)
    assert result.design["k"] == 3e-7
    assert result.multipliers["lower"][0] == pytest.approx(2 / (3e-7 * np.log(10)), rel=1e-3)


def test_a_conflict_says_how_far_the_bound_itself_must_give():
    study = Study({"k": RATE}, minimize="cost", limits={"k_out": {"min": 1.01e-3}})
    assert study.solve(reactor).easing["the upper bound of k"] == pytest.approx(1e-5, rel=0.02)


def test_it_moves_through_a_catalogue():
    values = [float(f"{m}e{e}") for e in range(-9, -3) for m in (1, 1.5, 2.2, 3.3, 4.7, 6.8)]
    result = Study({"k": {"values": values, "log": True}}, minimize="cost").solve(reactor)
    assert (result.reason, result.design["k"]) == ("best_nearby", 3.3e-8)
    assert {row["x"][0] for row in result.history} <= set(values)
    assert [row["value"] for row in result.neighbours] == [2.2e-8, 4.7e-8]
    assert result.nfev < 12


def test_known_limits_and_other_starts_keep_to_it():
    study = Study(
        {"k": RATE, "v": {"min": 1, "max": 5}}, minimize="cost", formulas={"flow": "k * v"},
        limits={"flow": {"min": 1e-6}}, starts=3,
    )  # fmt: skip
    result = study.solve(reactor)
    assert result.x == pytest.approx([2e-7, 5], rel=1e-4)
    assert all(row["x"].prod() >= 1e-6 for row in result.history)


def test_a_journal_holds_the_values_as_they_are_and_serves_with_and_without_it(tmp_path):
    def solve(rate):
        study = Study({"k": rate | {"start": 1e-6}}, minimize="cost", journal=tmp_path / "j.jsonl")
        return study.solve(reactor)

    first, again = solve(RATE), solve(RATE)
    assert again.replayed == again.nfev == first.nfev
    assert repr(first.design["k"]) in (tmp_path / "j.jsonl").read_text()
    assert solve(RATE | {"log": False}).fun <= first.fun


@pytest.mark.parametrize(
    ("keys", "error", "cause"),
    [
        ({"min": 0, "max": 1, "log": True}, ValueError, "needs a min or values above zero"),
        ({"start": 1, "log": True}, ValueError, "needs a min or values above zero"),
        ({"values": [-1, 2], "log": True}, ValueError, "needs a min or values above zero"),
        ({"min": 1, "max": 2, "log": "yes"}, TypeError, "must be true or false"),
    ],
)
def test_a_bad_log_is_refused(keys, error, cause):
    with pytest.raises(error, match=cause):
        Study({"k": keys}, minimize="cost")


def plate(design):
    t = np.array([design["t"]])
    return {"mass": 2 * t[0], "stress": 400 / t[0] ** 2 * (1 + 0.01 * scatter(t, 1)[0])}


PLATE = {
    "variables": {"t": {"start": 4, "min": 1, "max": 8}}, "minimize": "mass", "gap_tol": "5%",
    "limits": {"stress": {"max": 100}},
}  # fmt: skip


def test_a_share_is_one_of_the_limit():
    by_share, by_number = (Study(**PLATE, noise={"stress": e}).solve(plate) for e in ("1%", 1.0))
    assert by_share.success
    assert by_share.noise == by_number.noise == 1.0


def test_the_noise_of_solve_goes_over_the_studys():
    assert Study(**PLATE, noise={"stress": 9}).solve(plate, noise={"stress": 1}).noise == 1


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ({"strss": 1}, "'strss', but the keys"),
        ({"stress": "3"}, "noise"),
        ({"stress": "-3%"}, "noise"),
        ({"stress": -1}, "not negative"),
        ({"stress": True}, "must be a number"),
    ],
)
def test_bad_noise_is_refused(noise, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Study(**PLATE, noise=noise)


def test_a_study_file_takes_both(cli, write):
    write("def simulate(d): return {'mass': 2 * d['t'], 'stress': 400 / d['t'] ** 2}", "plate.py")
    study = write(
        """
        minimize = "mass"
        gap_tol = "5%"
        noise = {stress = "1%"}
        variables.t = {min = 0.1, max = 1000, log = true}
        limits.stress = {max = 100}
        simulation.function = "plate.py:simulate"
        """,
        "plate.toml",
    )
    solved, inspected = (cli(verb, study, "--json") for verb in ("solve", "inspect"))
    for report in map(json.loads, (solved.stdout, inspected.stdout)):
        assert (report["reason"], report["noise"]) == ("near_optimal", 1.0)
        assert report["design"]["t"] == pytest.approx(2, rel=0.05)
