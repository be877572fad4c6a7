"""Measurements as instruments save them. All are made up."""

import numpy as np
import pandas as pd
import pytest

from penaltydfo import Study
from penaltydfo.readers.data import read_data

ROWS = "1,2.5\n2,3.5\n"
SETTINGS = "".join(f"Setting {i},{i},volts\n" for i in range(500))


def read(write, text, names=("t", "volts"), units=()):
    found = read_data(write(text, "d.csv"), names, (), dict(units)).columns
    return [found[name].tolist() for name in names]


@pytest.mark.parametrize(
    "text",
    [
        SETTINGS + "t,volts\n" + ROWS,
        't,volts\n# the "lid is open\n1,2.5\n! gain 2\n%pause\n2,3.5\n// end\n',
        "Volts against t\n\n  t   volts\n  1   2.5\n  2   3.5\n",
        "# t (s)  volts [V]\n---- ----\n1 2.5\n# again\n2 3.5\n",
        "t,volts\nseconds,Volt\n" + ROWS,
        't,"volts\n(V)"\n' + ROWS,
        SETTINGS + '"sweep\nt",t,"volts\n(volts)"\n0,1,2.5\n0,2,3.5\n',
        "T (K),t (s),volts\n300,1,2.5\n300,2,3.5\n",
        "sample,t,volts\n#1,1,2.5\n#2,2,3.5\n",
    ],
)
def test_ordinary_forms(write, text):
    assert read(write, text, units={"volts": "V", "t": "s"}) == [[1, 2], [2.5, 3.5]]


def test_names_that_differ_only_by_case(write):
    assert read(write, "t (s),T (K)\n" + ROWS, ("T", "t")) == [[2.5, 3.5], [1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,volts (mV)\n" + ROWS, "line 1 has the column 'volts .mV.', but volts is in V"),
        ("t,volts\ns,millivolts\n" + ROWS, "line 2 has the unit 'millivolts'"),
        ("t volts\n1 2.5\n2 3.5\n3\n", "line 4 has 1 cells"),
    ],
)
def test_what_is_in_doubt_is_refused(write, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(write, text, units={"volts": "V"})


def test_a_point_that_may_be_for_thousands_is_not_read_in_silence(write):
    with pytest.warns(UserWarning, match="line 2: '1.250' is read with a decimal point"):
        assert read(write, "t;volts\n1;1.250\n2;2.400\n")[1] == [1.25, 2.4]
    with pytest.warns(UserWarning, match="'1,900' is read with a decimal comma"):
        read_data(pd.DataFrame({"volts": ["950", "1,900"]}), ["volts"], (), {})


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_fit_reports_how_it_read_doubtful_numbers(write, delimiter):
    data = write("t;volts\n1;1\n2;1.250\n3;2\n".replace(";", delimiter), "d.csv")
    with pytest.warns(UserWarning, match="line 3: '1.250'"):
        study = Study({"a": {"start": 1}}, data=data, fit={"volts": {"model": "a * t"}})
    result = study.solve(lambda design: {})
    assert result.fit[0]["measured"].tolist() == [1, 1.25, 2]
    assert "separates thousands" in result.warnings[0]


@pytest.mark.parametrize("remark", ["ch1", "measured", "Vrms", "min", "in"])
def test_a_remark_in_brackets_is_read_with_a_warning(write, remark):
    with pytest.warns(UserWarning, match=f"{remark}.*volts is in V"):
        assert read(write, f"t,volts ({remark})\n1,2.5\n", units={"volts": "V"})[1] == [2.5]


def test_minutes_are_no_remark_on_a_time(write):
    with pytest.raises(ValueError, match="t is in s"):
        read(write, "t (min),volts\n1,2.5\n", units={"t": "s"})


def test_a_header_may_be_a_comment_whatever_parts_its_cells(write):
    assert read(write, "% t ,volts ,n\n1 ,2 ,1\n2 ,1 ,2\n")[1] == [2, 1]


def test_a_masked_value_is_left_out():
    data = {"volts": np.ma.masked_equal([1, 999, 3], 999)}
    assert np.isnan(read_data(data, ["volts"], (), {}).columns["volts"]).tolist() == [0, 1, 0]


def test_the_unit_of_the_model_counts_for_its_measurement(write):
    data = write("volts (mV)\n1\n2\n", "d.csv")
    with pytest.raises(ValueError, match="volts is in V"):
        Study({"a": {"start": 1}}, data=data, fit={"volts": {"model": "out"}}, units={"out": "V"})


def test_a_blank_that_the_model_needs_is_named_before_any_run(write):
    data, fit = write("t,volts\n1,2\nn/a,3\n", "d.csv"), {"model": "interp(t, x, y)", "along": "t"}
    with pytest.raises(ValueError, match="d.csv, line 3: t has no number"):
        Study({"a": {"start": 1}}, data=data, fit={"volts": fit})


def test_told_runs_are_read_alike(write):
    study = Study({"a": {"start": 1, "unit": "s"}}, minimize="f")
    study.tell_table(write(SETTINGS + "a f\nseconds -\n1 2\n# note\n3 4\n", "t.csv"))
    assert (study.result.nfev, study.result.fun) == (2, 2)


def test_a_label_that_looks_like_a_comment_keeps_its_row(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,t,y\n# 1,1,2.1\n# warm\n# 2,2,3.9\nc,3,6.1\n")
    study = Study({"a": {"start": 1}}, data=path, fit={"y": {"model": "u * t"}})
    (curve,) = study.solve(lambda design: {"u": design["a"]}).fit
    assert curve["measured"].tolist() == [2.1, 3.9, 6.1]
