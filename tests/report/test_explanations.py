"""Effects and responses: why the design is as it is."""

import numpy as np
import pytest

from penaltydfo import Study, load_report, minimize
from penaltydfo.report.content import outline
from penaltydfo.report.render import html

PLACES = np.linspace(0, 1, 40)
VARIABLES = {
    "b": {"start": 1, "min": 0.5, "max": 9},
    "h": {"start": 1, "min": 0.5, "max": 9},
    "paint": {"start": 1, "min": 0.5, "max": 2},
}


def beam(design):
    b, h = design["b"], design["h"]
    stress = 20 * (1 - PLACES) / (b * h**2)
    return {
        "mass": b * h + 1e-4 * design["paint"],
        "stress": stress,
        "side": 9 / (h * b**2),
        "at": PLACES,
    }


def solved(limit="stress", simulate=beam, **keywords):
    limits = {limit: {"max": 2}, "side": {"max": 2}}
    study = Study(
        VARIABLES, minimize="mass", limits=limits, formulas={"peak": "max(abs(stress))"}, **keywords
    )
    return study.solve(simulate)


@pytest.mark.parametrize("gap_tol", [None, "1%"])
@pytest.mark.parametrize("limit", ["stress", "peak"])
def test_effects_are_those_of_the_exponents(limit, gap_tol):
    result = solved(limit, gap_tol=gap_tol)
    assert result.effects["h"]["mass"] == pytest.approx(0.01 * result.fun, rel=0.05)
    assert result.effects["h"][limit] == pytest.approx(-0.04, rel=0.05)
    assert result.effects["b"]["side"] == pytest.approx(-0.04, rel=0.05)
    assert "paint hardly matters" in repr(result)


def test_a_variable_at_zero_rises_by_a_share_of_its_scale():
    result = minimize(lambda x: 3 * x[0] + (x[1] - 1) ** 2, [1, 0], bounds=[(0, 2), (None, None)])
    assert result.effects["x[0]"]["objective"] == pytest.approx(0.03 * result.scale[0], rel=0.01)


def test_a_maximised_objective_keeps_its_sign():
    study = Study({"x": {"min": 1, "max": 4}}, maximize="f", limits={"g": {"max": 9}})
    result = study.solve(lambda design: {"f": 2 * design["x"], "g": design["x"] ** 2})
    assert result.effects["x"] == pytest.approx({"f": 0.06, "g": 0.18}, rel=0.02)


def test_effects_are_unknown_where_the_runs_do_not_tell():
    assert np.isnan(solved(max_evals=3).effects["b"]["mass"])
    chance = np.random.default_rng(0)
    noisy = solved(simulate=lambda d: beam(d) | {"side": chance.uniform(1, 1.9)}, max_evals=20)
    assert np.isnan(noisy.effects["b"]["side"])


@pytest.mark.parametrize("limit", ["stress", "peak"])
def test_a_response_has_the_start_the_result_and_the_limit(limit, tmp_path):
    result = solved(limit)
    (response,) = result.responses
    assert (response["along"], response["places"].tolist()) == ("at", PLACES.tolist())
    assert response["values"] == pytest.approx(beam(result.design)["stress"])
    assert response["start"] == pytest.approx(20 * (1 - PLACES))
    assert set(response["upper"]) == {2} and np.isnan(response["lower"]).all()
    ((picture,),) = (gallery.pictures for gallery in outline.galleries(result))
    (broken,) = (each for each in picture.traces if "breaks" in each.label)
    assert len(broken.x) == np.sum(response["start"] > 2)
    assert "* The start broke this limit." in repr(result)
    result.save(tmp_path / "r.json")
    assert html.page(load_report(tmp_path / "r.json"), "") == html.page(result, "")


def response_of(formula, limit):
    formulas = {"peak": "max(abs(stress))", "usage": formula}
    limits = {"usage": limit, "side": {"max": 2}}
    study = Study(VARIABLES, minimize="mass", limits=limits, formulas=formulas, gap_tol="1%")
    result = study.solve(beam)
    return result.responses[0], beam(result.design)["stress"]


def test_a_scaled_peak_is_plotted_in_its_own_terms_with_its_limit():
    response, stress = response_of("peak / 4", {"max": 0.5})
    assert response["values"] == pytest.approx(stress / 4) and set(response["upper"]) == {0.5}
    response, stress = response_of("3 - peak", {"min": 1})
    assert response["values"] == pytest.approx(3 - stress) and set(response["lower"]) == {1}


def test_the_limit_of_a_mean_is_not_drawn_on_its_entries():
    response, stress = response_of("mean(stress) / 4", {"max": 0.5})
    assert response["values"] == pytest.approx(stress) and np.isnan(response["upper"]).all()
    assert response["title"] == "the array in usage = mean(stress) / 4"


def test_a_long_array_on_a_new_mesh_keeps_its_peak():
    def meshed(design):
        along = np.sin(np.linspace(0, 300, int(3000 * design["h"]))) * (1 - PLACES[0])
        return beam(design) | {"stress": 20 * along / (design["b"] * design["h"] ** 2)}

    result = solved("peak", meshed, gap_tol="1%")
    (response,) = result.responses
    assert len(response["values"]) <= 1000 and not len(response["start"])
    assert response["values"].max() == result.outputs["peak"]


def test_a_response_is_that_of_the_case_that_governs():
    result = solved(
        simulate=lambda d: beam(d) | {"stress": d["load"] * beam(d)["stress"]},
        cases={"load": [0.5, 2.0, 1.0]},
    )
    (response,) = result.responses
    assert (response["case"], response["start"][0]) == ("load=2", 40)


def test_the_page_explains_first_and_folds_the_history_away():
    page = html.page(solved(), "")
    titles = ["Design:", "Limits:", "Responses", "What 1% more", "<summary>History"]
    assert sorted(titles, key=page.index) == titles
