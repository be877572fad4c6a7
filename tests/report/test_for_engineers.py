"""What a study's report puts first, leaves out, and advises."""

import re

import numpy as np
import pytest

from penaltydfo import Study, minimize
from penaltydfo.report.content import figures
from penaltydfo.report.content.pictures.series import History
from penaltydfo.report.render import html

VARIABLES = {name: {"start": 6, "min": 0.5, "max": 10, "unit": "mm"} for name in "xy"}
LIMITS = {"stress": {"max": 50, "unit": "MPa"}, "width": {"min": 1}}


def bracket(design):
    x, y = design["x"], design["y"]
    stress = float(f"{max(100 / x + 20 / y, 30 / x + 110 / y):.5g}")
    return {"mass": x + y, "stress": stress, "width": x}


def solve(**keywords):
    return Study(VARIABLES, minimize="mass", limits=LIMITS, units={"mass": "kg"}).solve(
        bracket, **keywords
    )


@pytest.fixture(scope="module")
def good_enough():
    return solve(gap_tol="1%")


def test_the_last_screen_has_the_verdict_the_design_and_the_limits(good_enough):
    screen = "\n".join(str(good_enough).splitlines()[-23:])
    marks = ["Solved: ", "56% below the start's 12 kg", "change", "Limits: 1 active", "23.33"]
    assert sorted(marks, key=screen.index) == marks
    assert not re.search(r"sigma|KKT|multiplier|\d\.\d{7}", str(good_enough))


def test_a_long_design_is_followed_by_its_verdict():
    last = str(minimize(lambda x: x @ x + 1, np.ones(30))).splitlines()[-2:]
    assert [line.split(":")[0] for line in last] == ["Solved", "Point"]


def test_the_evidence_is_folded_but_whole(good_enough, cli, tmp_path):
    page = html.page(good_enough, "")
    shown, _, folded = page.split('<details class="evidence">')
    for text in ("Optimality checks", "Multipliers", "sigma", "Penalty parameter σ", "Criticality"):
        assert (text in shown, text in folded) == (False, True)
    good_enough.save(tmp_path / "r.json")
    assert "sigma" in cli("inspect", "r.json", "--all").stdout
    assert '"evidence" open' in html.page(minimize(lambda x: x @ x, [1]), "")


def test_the_plots_show_the_gap_the_margins_and_the_ranges(good_enough):
    history = History(good_enough)
    _, zoomed = history.objective()
    assert zoomed.best[-1] == pytest.approx(zoomed.guides["gap"], rel=0.2)
    stress, _ = history.limits()
    start = min(53.334, stress.view[1])
    assert (stress.title, stress.values[0]) == ("Margin of stress (%)", pytest.approx(start))
    assert [panel.guides for panel in history.variables()] == [{"min": 0.5, "max": 10}] * 2


def test_only_what_was_asked_for_can_fail():
    for result in (solve(), solve(max_evals=9), solve(gap_tol=1e-9)):
        failing = re.findall(r'<tr class="bad"><td class="">(\w+)', html.page(result, ""))
        assert not {"stationarity", "complementarity"} & set(failing)
    assert "FAILS" in str(minimize(lambda x: round(x @ x + x[0] ** 3, 4), [0.5, 1]))


def test_advice_is_for_a_study():
    for result in (solve(), solve(gap_tol=1e-9), solve(tol=1e-6)):
        assert result.advice
        assert not re.search("minimize_composite|print more", " ".join(result.advice))


def test_progress_leaves_out_the_solvers_own_figures(capsys):
    solve(gap_tol="1%", progress=True)
    shown = capsys.readouterr().err
    assert ("to gain" in shown, "sigma" in shown, "radius" in shown) == (True, False, False)


def test_a_multiplier_that_is_only_rounding_is_not_shown():
    result = minimize(lambda x: x[0] + 1, [2], ge=lambda x: [x[0], x[0] + 5], bounds=[(-9, 9)])
    result.multipliers["upper"][0] = result.constraints[1]["multiplier"] = 5e-18
    assert "e-18" not in str(result)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(2.0004, 0.034, "2.00 +/- 0.04"), (0.1203, 0.0016, "0.1203 +/- 0.0016"),
     (13456, 420, "13500 +/- 500"), (0.001, 0.5, "0.0 +/- 0.5"), (13456.7, 0, "13500")],
)  # fmt: skip
def test_a_value_and_its_error_end_at_one_digit(value, error, text):
    assert figures.with_error(value, error) == text
