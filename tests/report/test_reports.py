"""The report as text, JSON, HTML, CSV and a plot."""

import codecs
import io
import json
import os
from html.parser import HTMLParser

import numpy as np
import pandas
import pytest
from conftest import ROOT
from helpers import HS71, Counted, hs71
from numpy.testing import assert_equal

from penaltydfo import EvaluationFailed, load_report, minimize, minimize_composite
from penaltydfo.report.files import json_file
from penaltydfo.report.render import html, terminal

AWKWARD = ["[red]", "<b>", "=A1", "é\x1b[2J:smile:"]
SAMPLES = ROOT / "tests" / "formats"


@pytest.fixture(scope="module")
def solved():
    fun = Counted(hs71, 7, EvaluationFailed("<script>[/oops]"))
    return minimize(fun, **HS71, names=AWKWARD, le=lambda x: {"<i>[/]": x[0] - 9})


@pytest.fixture
def saved(solved, tmp_path):
    solved.save(tmp_path / "report.json")
    return tmp_path / "report.json"


def every_kind_of_result():
    yield minimize(hs71, **HS71)
    yield minimize(hs71, **HS71, max_evals=1)
    yield minimize(hs71, **HS71, tol=1e-15)
    yield minimize(np.sum, [1, 2], eq=lambda x: x @ x + 1)
    yield minimize(np.sum, [1.0])
    yield minimize(lambda x: 0.0, [1.0], bounds=[(1, 1)])
    yield minimize_composite(lambda x: [x[0], -x[0]], [1.0], h="max")
    yield minimize_composite(lambda x: [x[0], -x[0]], [1.0], h="max", max_evals=1)
    yield load_report(SAMPLES / "journal-1.jsonl")


def test_every_ending_round_trips_and_renders(tmp_path):
    for result in every_kind_of_result():
        result.save(tmp_path / "report.json")
        strict = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
        assert set(strict) == {"format", "format_version", *result}
        loaded = load_report(tmp_path / "report.json")
        assert_equal(dict(loaded), dict(result))
        assert str(loaded) == str(result)
        assert max(map(len, str(result).splitlines())) <= 80
        assert "<svg" in result._repr_html_()
        assert "nan" not in result._repr_html_()


def test_text_answers_in_order(solved):
    text = str(solved)
    marks = ["Solved: ", "Karush", "sigma", "evaluations", "It meets", "4.74299", "must be"]
    assert sorted(marks, key=text.index) == marks


def test_names_stay_text_in_the_terminal(solved):
    text = str(solved)
    assert all(
        name in text for name in ["[red]", "<b>", "=A1", "é\\x1b[2J:smile:", "<i>[/]", "[/oops]"]
    )
    assert "\x1b" not in text


@pytest.mark.parametrize("width", [30, 50, 80])
def test_a_narrow_ascii_terminal_loses_no_digits(solved, width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    terminal.show(solved, stream)
    stream.seek(0)
    text = stream.read()
    assert max(map(len, text.splitlines())) <= width
    assert all(f"{value:.9g}" in text for value in solved.x)


def test_long_tables_keep_the_active_rows():
    limits = np.r_[np.linspace(2, 3, 199), 1.0]
    result = minimize(lambda x: -x[0], [0], le=lambda x: x[0] - limits)
    assert "le[199]" in str(result)
    assert "189 more" in str(result)
    assert str(result).index("le[199]") < str(result).index("le[0]")
    assert result._repr_html_().count("le[") == 202  # and the active one's price and effects


def test_the_page_is_self_contained_and_names_stay_text(solved):
    tags, words = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(html.page(solved, "<b>"))
    assert not {"script", "link", "img", "b", "i"} & {tag for tag, _ in tags}
    assert [tag for tag, _ in tags].count(
        "svg"
    ) == 1 + 3 + 4 + 4  # objective, limits, variables, solver
    assert ("path", "failed") in [(tag, attributes.get("class")) for tag, attributes in tags]
    assert "<b>" in words
    assert {"lowered by 0.01", "0.00552 (0.032%)"} <= set(words)
    assert f"{solved.settings['model']}, {solved.settings['date']}" in words
    classes = {attributes.get("class") for _, attributes in tags}
    assert {"dots infeasible", "steps best", "mark", "bar"} <= classes


def test_history_in_csv_and_pandas(solved, tmp_path):
    solved.to_csv(tmp_path / "history.csv")
    table = pandas.read_csv(tmp_path / "history.csv")
    assert list(table.columns[9:12]) == ["[red]", "<b>", "'=A1"]
    assert table["product"].iloc[0] == 0
    assert (len(table), table["failed"].sum()) == (solved.nfev, 1)
    pandas.testing.assert_series_equal(
        table["objective"], pandas.DataFrame(solved.history)["objective"]
    )


def test_plot(solved):
    figure = solved.plot()
    assert len(figure.axes) == 12
    assert sum(len(dots.get_xdata()) for dots in figure.axes[0].lines[:2]) == solved.nfev - 1
    figure.savefig(io.BytesIO())


def test_a_failed_save_keeps_the_old_report(solved, saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="report.json"):
        minimize(hs71, **HS71, max_evals=2).save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_a_report_saved_again_opens_the_same(solved, saved, mark, encoding):
    text = json.dumps(json.loads(saved.read_text()), indent=4, ensure_ascii=False, sort_keys=True)
    saved.write_bytes(mark + text.replace("\n", "\r\n").encode(encoding))
    assert str(load_report(saved)) == str(solved)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "", "empty"),
        (lambda text: "x0 = [1]", "not a penaltydfo report"),
        (lambda text: '{"a": 1}', "not a penaltydfo report"),
        (lambda text: text[:900], "truncated"),
        (lambda text: '{"a":' * 100_000, "damaged"),
        (lambda text: text.replace('"format_version": ', '"format_version": 1'), "upgrade"),
        (lambda text: text.replace('"nfev"', '"evals"'), "'nfev' is missing"),
        (lambda text: text.replace('"x": [', '"x": ["a", ', 1), "'x' is malformed"),
        (lambda text: text.replace('"x": [', '"x": [1, ', 1), "differ in length"),
    ],
)
def test_a_wrong_file_names_the_cause(saved, change, cause):
    saved.write_text(change(saved.read_text()))
    with pytest.raises(ValueError, match=cause):
        load_report(saved)


def test_an_absurdly_large_file_is_not_read(saved):
    os.truncate(saved, 5 * 10**9)  # sparse
    with pytest.raises(ValueError, match="too large"):
        load_report(saved)


def holds(written, sample):
    """Whether it has all that the sample has, and perhaps more fields."""
    if isinstance(sample, dict):
        return all(holds(written[key], sample[key]) for key in sample.keys() - {"format_version"})
    if isinstance(sample, list):
        return len(written) == len(sample) and all(map(holds, written, sample))
    return written == sample


@pytest.mark.parametrize("version", range(1, json_file.VERSION + 1))
def test_a_report_of_each_version_opens_whole(tmp_path, version):
    sample = SAMPLES / f"report-{version}.json"
    load_report(sample).save(tmp_path / "again.json")
    assert holds(*(json.loads(path.read_text()) for path in (tmp_path / "again.json", sample)))
    assert "Solved" in repr(load_report(sample)) and html.page(load_report(sample), "")


def test_older_reports_have_no_scale():
    older = load_report(SAMPLES / "report-2.json")
    assert np.isnan(older.scale).tolist() == [True] * len(older.x)


def test_format_version_1_still_opens(tmp_path):
    report = load_report(SAMPLES / "report-1.json")
    assert (report.feasibility_tol, list(report.design.values())) == (report.tol, list(report.x))
    journal = load_report(SAMPLES / "journal-1.jsonl")
    assert (journal.nfev, journal.nfail) == (report.nfev, report.nfail)
    (tmp_path / "run.jsonl").write_bytes((SAMPLES / "journal-1.jsonl").read_bytes())
    resumed = minimize(hs71, **HS71, journal=tmp_path / "run.jsonl", accept_changes=True)
    assert (resumed.reason, resumed.replayed) == ("kkt", journal.nfev - 1)  # one was checked
