"""How a report reads: at 80 columns, in units without a true zero, and on the page."""

import io
import re

import numpy as np
import pytest
from rich.console import Console

from penaltydfo import Study
from penaltydfo.report.content.section import Line, Section, number
from penaltydfo.report.render import terminal
from penaltydfo.support.units import has_true_zero


def amplifier(design):
    gain = 20 * np.log10(design["r"] / 100) - design["temp"] / 100
    return {"heat": 20 + design["r"] / 50, "gain": gain, "version": 4.0}


@pytest.fixture(scope="module")
def result():
    return Study(
        {"r": {"start": 3000, "min": 10, "max": 100_000, "log": True}},
        minimize="heat",
        limits={"gain": {"min": 19, "max": 40, "unit": "dB"}},
        cases={"temp": [-20, 100], "supply": [11.4, 12.6]},
        units={"heat": "°C", "version": "-"},
        gap_tol=0.01,
    ).solve(amplifier)


def test_no_percentage_is_taken_without_a_true_zero(result):
    text = repr(result)
    assert result.success and "1.2 dB" in text and "lowered by 0.01 dB" in text
    assert re.findall(r"[-+]?[\d.]+%", text) == ["1%", "-67%"]  # both are of r


@pytest.mark.parametrize("unit", ["dB", "dBm", "dB(A)", "decibels", "°C", "degC", "deg F", "℃"])
def test_units_without_a_true_zero(unit):
    assert not has_true_zero(unit) and all(map(has_true_zero, ("K", "F", "deg", "°C/W", "")))


def test_constants_are_no_other_outputs(result):
    assert "version" not in repr(result)


def test_a_logarithmic_variable_has_a_logarithmic_bar(result):
    assert 'class="mark" style="left:50%"' in result._repr_html_()


def test_the_footer_has_only_what_the_user_can_set(result):
    footer = result._repr_html_().rpartition("Made by")[2]
    assert "gap_tol 0.01" in footer and "worst_case" not in footer and "auto" not in footer


def test_a_fit_leads_with_its_picture():
    t = np.arange(1.0, 9)
    data = {"y": 2 * t + 0.1 * (-1) ** t}
    study = Study({"a": {"start": 1}}, data=data, fit={"y": {"model": "model"}})
    page = study.solve(lambda design: {"model": design["a"] * t})._repr_html_()
    assert page.index("<figure>") < page.index("<table>")


@pytest.mark.parametrize(("width", "has_start"), [(80, True), (40, False)])
def test_a_wide_table_folds_its_text_and_then_drops_a_spare_column(width, has_start):
    cells = ["gain", "14.0053", "* 22.5301234567890", "temp=-20, supply=11.4, " * 3]
    section = Section(
        "Limits", ("limit", "value", "start", "worst in"), [Line(cells)], numeric=(1, 2),
        spare=("start",), keys={"start": "* It broke."},
    )  # fmt: skip
    terminal.print_sections(Console(file=(file := io.StringIO()), width=width), [section], "")
    text = file.getvalue()
    assert re.search(r"gain +14.0053 ", text) and text.count("supply=11.4") == 3
    assert ("22.53" in text) == ("It broke" in text) == has_start


def test_an_exponent_depends_on_the_size_alone():
    assert {number(2e6, digits) for digits in (2, 6, 15)} == {"2000000"}
    assert {number(2e10, digits) for digits in (2, 6, 15)} == {"2e+10"}


def test_a_variable_in_degrees_rises_by_one_degree():
    def oven(design):
        return {
            "cost": design["temp"] + 100 * design["time"],
            "cure": design["temp"] * design["time"],
        }

    variables = {
        "temp": {"start": 150, "min": 20, "unit": "degC"},
        "time": {"start": 3, "min": 0.1},
    }
    found = Study(variables, minimize="cost", limits={"cure": {"min": 400}}).solve(oven)
    assert found.design["temp"] == pytest.approx(200, rel=1e-3)
    assert found.effects["temp"]["cost"] == pytest.approx(2, rel=1e-2)
    assert re.search(r"temp \(\+1 degC\) +\+0.25% +\+0.5%", str(found))


def test_a_property_is_no_other_output():
    metals = {"steel": {"density": 7.9}, "aluminium": {"density": 2.7}}
    study = Study({"t": {"start": 2, "min": 1}, "metal": {"choices": metals}}, minimize="mass")
    text = str(study.solve(lambda d: {"mass": d["t"] * d["metal.density"], "area": 3 * d["t"]}))
    assert "area" in text and "density" not in text


def test_a_column_is_dropped_before_a_name_is_broken():
    row = Line(["recombination_emission", "1" * 28, "2" * 28])
    console = Console(file=io.StringIO(), width=80)
    terminal.print_sections(console, [Section("", "abc", [row], numeric=(1, 2), spare="c")], "")
    assert "recombination_emission" in console.file.getvalue()
