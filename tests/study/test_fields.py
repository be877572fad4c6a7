"""Peaks of fields: `max(field, at=places)` on meshes that change."""

import json
import re
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from penaltydfo import Study, load_report
from penaltydfo.problem.formulas import drawing
from penaltydfo.problem.formulas.fields import layers_of
from penaltydfo.problem.formulas.relief import Relief
from penaltydfo.problem.formulas.zones import Zones
from penaltydfo.report.render import html

SPOTS, LOADS = np.array([0.2, 0.5, 0.85]), np.array([100.0, 200.0, 300.0])
SIZES = {name: {"start": 5, "min": 0.5, "max": 9} for name in "abc"}
LIGHTEST = LOADS.sum() / 100


def mesh_of(design):
    return np.random.default_rng(zlib.crc32(repr(sorted(design.items())).encode()))


def bar(design, scatter=0.0):
    """Each size holds one hot spot down. The bar stretches with the first, and is meshed anew."""
    sizes, mesh = np.array([design[name] for name in "abc"]), mesh_of(design)
    even = np.linspace(0, 1, mesh.integers(60, 90))[1:-1]
    along = np.r_[0, 1, SPOTS, even + mesh.uniform(-0.005, 0.005, len(even))]
    along = mesh.permutation(along) if design.get("sorted") == 0 else np.sort(along)
    peaks = design.get("load", 1) * LOADS / sizes * (1 + scatter * mesh.uniform(-1, 1, 3))
    stress = np.exp(-(((along[:, None] - SPOTS) / 0.06) ** 2)) @ peaks
    return {"mass": sizes.sum(), "s": stress, "x": along * (10 + sizes[0])}


def study(formula="max(s, at=x)", variables=SIZES, **more):
    stated = {"minimize": "mass", "limits": {"peak": {"max": 100}}, "gap_tol": "1%"} | more
    return Study(variables, formulas={"peak": formula}, **stated)


@pytest.fixture(scope="module")
def solved():
    return study().solve(bar)


def test_a_remeshed_peak_costs_about_as_much_as_its_pieces(solved):
    assert solved.success and LIGHTEST <= solved.fun * (1 + 1e-6) <= LIGHTEST + solved.gap + 1e-5
    assert solved.nfev <= 25
    assert solved.outputs["peak"] == solved.outputs["s"].max()


def test_the_report_says_where_each_governing_peak_lies(solved):
    places = sorted(row["place"][0] for row in solved.peaks)
    assert places == pytest.approx(SPOTS * (10 + solved.design["a"]))
    assert all(solved.outputs["s"][row["entry"]] == row["value"] for row in solved.peaks)
    assert re.search(r"Where the peaks lie\n.*\n +peak +[\d.]+ +x = ", repr(solved))
    (curve,) = solved.responses
    assert curve["along"] == "x" and np.array_equal(curve["places"], solved.outputs["x"])


def test_the_order_serves_without_places_and_the_report_suggests_them():
    result = study("max(s)").solve(bar)
    assert result.fun == pytest.approx(LIGHTEST, rel=0.01) and result.nfev <= 60
    assert any("max(..., at=x)" in each for each in result.advice)
    assert not len(result.responses[0]["start"])  # its entries are other ones


def test_an_order_that_means_nothing_is_not_used():
    result = study("max(s)", SIZES | {"sorted": 0}).solve(bar)
    assert result.fun == pytest.approx(LIGHTEST, rel=0.02)


def test_the_rows_of_a_grid_are_no_order():
    def grid(design):
        side = np.linspace(-1, 1, 31 + 2 * mesh_of(design).integers(5))
        bump = np.exp(-(side[:, None] ** 2) - side**2).ravel()
        return {"mass": design["a"], "s": 100 / design["a"] * bump}

    result = study("max(s)", {"a": SIZES["a"]}).solve(grid)
    assert result.success and result.fun == pytest.approx(1, rel=0.01)


def test_a_minimum_in_the_objective():
    result = Study(
        SIZES, maximize="room", formulas={"room": "min(100 - s, at=x)"},
        limits={"mass": {"max": 12}}, gap_tol="1%",
    ).solve(bar)  # fmt: skip
    assert result.success and 0 <= 50 - result.fun + 1e-4 <= result.gap + 1e-4
    assert result.peaks[0]["value"] == result.fun


@pytest.mark.parametrize(
    ("changes", "lightest"),
    [
        ({"cases": {"load": [0.5, 1.2]}}, 1.2 * LIGHTEST),
        ({"variables": SIZES | {"c": SIZES["c"] | {"tolerance": 0.5}}}, LIGHTEST + 0.5),
        ({"variables": SIZES | {"c": {"start": 5, "values": [2.5, 3.2, 4, 5]}}}, LIGHTEST + 0.2),
    ],
    ids=["cases", "tolerances", "sizes"],
)
def test_it_goes_with_the_other_jobs(changes, lightest):
    result = study(**changes, gap_tol="3%").solve(bar)
    has_corners = "tolerance" in changes.get("variables", SIZES)["c"]
    assert result.success or (has_corners and result.gap < 0.1 * lightest)
    assert result.fun == pytest.approx(lightest, rel=0.03)
    assert result.peaks


def test_ask_and_tell_and_a_replay_take_the_same_path(tmp_path):
    solved, by_hand = study().solve(bar), study(journal=tmp_path / "j")
    while designs := by_hand.ask():
        by_hand.tell(designs[0], bar(designs[0]))
    assert by_hand.result.success and np.array_equal(by_hand.result.x, solved.x)
    assert load_report(tmp_path / "j").peaks[0]["entry"] == solved.peaks[0]["entry"]


def test_a_hot_spot_that_appears_later_gets_a_zone():
    def hidden(design):
        """The third is lost on the second's flank until its size is small."""
        outputs = bar(design)
        along = outputs["x"] / outputs["x"].max()
        return outputs | {"s": np.maximum(outputs["s"], 200 / design["b"] * (1.5 - along))}

    result = study(variables=SIZES | {"c": SIZES["c"] | {"start": 9}}).solve(hidden)
    assert result.success and result.fun == pytest.approx(1 + 3 + 3, rel=0.01)


def test_no_lucky_mesh_is_returned_and_the_scatter_is_reported():
    excesses, prices = [], []
    for start in (4, 5, 6, 7):
        variables = {name: each | {"start": start} for name, each in SIZES.items()}
        result = study(variables=variables).solve(lambda design: bar(design, scatter=0.04))
        excesses.append((LOADS / result.x).max() / 100 - 1)
        (row,) = result.constraints
        prices.append(row["multiplier"])
        assert row["active"]
        assert 1 < result.peaks[0]["scatter"] < 10 and "peak scatters by" in result.message
        assert result.fun < 1.08 * LIGHTEST and "What each limit costs" in repr(result)
    assert np.median(prices) == pytest.approx(LIGHTEST / 100, rel=0.3)
    assert np.mean(excesses) < 0.005  # the luckiest run is about 0.03 over


def test_places_that_do_not_fit_are_an_error_that_names_both_lengths():
    with pytest.raises(ValueError, match=r"the field has 5 entries, but `at` has 4"):
        study().solve(lambda d: {"mass": 1, "s": np.ones(5), "x": np.arange(4)})


@pytest.mark.parametrize("formula", ["sum(s, at=x)", "max(s, 1, at=x)", "max(s, axis=0, at=x)"])
def test_only_the_peak_of_a_whole_array_takes_places(formula):
    with pytest.raises(ValueError, match="at=places"):
        study(formula)


def plate(design):
    """Two load steps on one mesh, each with its own hot spot at nearly the same place."""
    mesh = mesh_of(design)
    xy = np.vstack([[[0.3, 0.5], [0.32, 0.5]], mesh.uniform(size=(mesh.integers(300, 400), 2))])
    bumps = np.exp(-((xy - xy[:2, None]) ** 2).sum(axis=2) / 0.05)
    stress = bumps * np.array([[100 / design["a"]], [-200 / design["b"]]])
    return {"mass": design["a"] + design["b"], "s": stress.ravel(), "xy": np.tile(xy, (2, 1))}


def test_load_steps_are_separate_pieces_and_the_page_has_a_map(tmp_path):
    result = study("max(abs(s), at=xy)", {name: SIZES[name] for name in "ab"}).solve(plate)
    assert result.success and result.fun == pytest.approx(3, rel=0.01) and result.nfev <= 20
    result.save(tmp_path / "r.json")
    page = html.page(load_report(tmp_path / "r.json"), "")
    assert 'class="dots shade5"' in page and 'class="rings"' in page
    assert {(row["set"], row["sets"]) for row in result.peaks} == {(1, 2), (2, 2)}


def test_a_large_field_is_packed_and_written_once(tmp_path):
    along = np.linspace(0, 1, 30_000)

    def fine(design):
        return {"mass": design["a"], "s": 100 / design["a"] * np.sin(3 * along), "x": along}

    result = study(variables={"a": SIZES["a"]}, journal=tmp_path / "j").solve(fine)
    lines = (tmp_path / "j").read_text().splitlines()
    assert json.loads(lines[1])["outputs"]["s"]["shape"] == [30_000] and len(lines[-1]) < 150_000
    again = load_report(tmp_path / "j")
    assert again.success and np.array_equal(again.outputs["s"], result.outputs["s"])


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 200), st.integers(1, 3))
def test_the_largest_piece_is_exactly_the_peak(seed, axes, count, steps):
    draws = np.random.default_rng(seed)

    def layers():
        places = draws.uniform(size=(count + draws.integers(3), axes)).round(draws.integers(1, 5))
        places = np.tile(places, (steps + (draws.random() < 0.2), 1))
        values = np.sin(places @ draws.uniform(0, 6, axes)) * (draws.random() < 0.9)
        return values, layers_of(values[None], places)

    zones = Zones(drawing.drawn([list(map(Relief, layers()[1])) for _ in range(3)]), 0.0)
    pieces = [(values, zones.peaks(each)) for values, each in (layers() for _ in range(3))]
    assert all(found.max() == values.max() for values, found in pieces)
    assert len({len(found) for _, found in pieces}) == 1
