"""A result is data: what a journal keeps of it, and when that no longer stands."""

import json
import shutil
import threading
import tomllib

import numpy as np
import pytest
import test_front_ends as jobs
from conftest import ROOT
from helpers import HS71, Counted, hs71, path_of, sink, sink_study
from scipy.optimize import LinearConstraint

from penaltydfo import Study, load_report, minimize
from penaltydfo.driver import by_hand, solve
from penaltydfo.report.files import json_file


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.jsonl"


def study(journal, **changes):
    return sink_study(journal=journal, **{"gap_tol": "1%"} | changes)


def job(name, journal):
    return Study(**tomllib.loads(jobs.JOBS[name][0]), journal=journal)


@pytest.mark.parametrize("name", jobs.JOBS)
def test_the_whole_report_comes_back(name, journal):
    result = job(name, journal).solve(jobs.simulate)
    assert json_file.fields_of(load_report(journal)) == json_file.fields_of(result)
    assert repr(load_report(journal).design) == repr(result.design)


def test_so_does_that_of_minimize_with_failures_and_repeats(journal):
    noise = np.random.default_rng(0)

    def rough(x):
        return np.nan if x[0] > 1.02 else (x - 1) @ (x - 1) + 1e-3 * noise.normal()

    result = minimize(rough, [0, 0], tol="auto", journal=journal)
    assert result.nfail and "repeat" in {row["purpose"] for row in result.history}
    assert json_file.dumps(load_report(journal)) == json_file.dumps(result)


def test_a_finished_solve_pays_only_its_checks(journal, no_search):
    first, counted, size = study(journal).solve(sink), Counted(sink), journal.stat().st_size
    no_search()
    again = study(journal, max_evals=500).solve(counted)
    assert (again.message, again.fun, again.replayed) == (first.message, first.fun, first.nfev)
    assert (len(counted.points), journal.stat().st_size) == (2, size)


@pytest.mark.parametrize(
    "changes", [{"gap_tol": "0.01%"}, {"limits": {"mass": {"max": 0.2}}}, {"starts": 2}]
)
def test_a_changed_study_has_no_verdict(journal, changes, no_search):
    study(journal).solve(sink)
    no_search()
    assert study(journal, **changes).result.reason == "stopped"
    assert study(journal).result.success  # looking has changed nothing


def test_a_flag_holds_for_the_verdict_but_not_for_the_next_solve(journal):
    rough = sink_study(journal=journal).solve(sink, gap_tol="5%")
    assert sink_study(journal=journal).result.message == rough.message
    assert sink_study(journal=journal).solve(sink).nfev > rough.nfev


def test_a_failed_check_ends_the_verdict(journal):
    def changed(design):
        return sink(design) | {"power": 2 * sink(design)["power"]}

    first = study(journal).solve(sink)
    with pytest.warns(UserWarning, match="no longer gives"):
        again = study(journal).solve(changed, accept_changes=True)
    assert again.fun == pytest.approx(2 * first.fun, rel=0.02) == load_report(journal).fun


def test_only_a_better_run_or_a_correction_ends_it(journal):
    first = study(journal).solve(sink)
    other = {"thick": 5e-4, "speed": 1, "pitch": 5e-3}
    study(journal).tell(other, sink(other))
    assert (load_report(journal).fun, load_report(journal).nfev) == (first.fun, first.nfev + 1)
    assert load_report(journal).success
    told = journal.read_bytes()
    for design, change in ((other | {"speed": 1.1}, {"power": 1e4}), (first.design, {"mass": 9})):
        journal.write_bytes(told)
        study(journal).tell(design, sink(design) | change)
        assert not load_report(journal).success


def test_what_minimize_works_out_itself_is_checked_too(journal):
    def least(total):
        limit = LinearConstraint([[1, 1]], total, np.inf)
        return minimize(lambda x: x @ x, [3, 3], constraints=limit, journal=journal).fun

    assert (least(2), least(1)) == pytest.approx((2, 0.5), rel=1e-5)


def test_a_deleted_line_ends_it(journal):
    minimize(hs71, **HS71, journal=journal)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:3] + lines[4:]))
    assert load_report(journal).reason == "stopped"


@pytest.mark.parametrize("damage", [{"report": {}}, {"runs": [["step", 10**6, 3]]}, {"states": 7}])
def test_the_runs_outlast_a_malformed_result(journal, damage):
    first = minimize(hs71, **HS71, journal=journal)
    *lines, last = journal.read_text().splitlines()
    record = json.loads(last)
    record["result"] |= damage
    journal.write_text("\n".join([*lines, json.dumps(record)]))
    assert (load_report(journal).reason, load_report(journal).nfev) == ("stopped", first.nfev)


@pytest.mark.parametrize("name", jobs.JOBS)
def test_results_on_the_way_are_few_and_change_no_step(name, journal, monkeypatch, no_search):
    unwatched = job(name, None).solve(jobs.simulate)
    monkeypatch.setattr(solve, "_SECONDS_BETWEEN_RESULTS", 0.0)
    assert path_of(job(name, journal).solve(jobs.simulate)) == path_of(unwatched)
    lines = journal.read_text().splitlines(keepends=True)
    places = [place for place, line in enumerate(lines) if '"result"' in line]
    assert 2 <= len(places) <= 2 + np.log(unwatched.nfev) / np.log(1.5)
    no_search()
    for end in (places[-2] + 1, places[-1] - 1):  # as a kill would leave it
        journal.write_text("".join(lines[:end]))
        found = job(name, journal).result
        runs = sum(line.startswith('{"x"') for line in lines[:end])
        assert (found.reason, found.nfev) == ("stopped", runs)


def test_designs_stay_owed_whatever_the_search_would_ask_for_now(journal, no_search):
    asking = study(journal)
    for _ in range(2):
        for design in asking.ask(3):
            asking.tell(design, sink(design))
    owed = asking.ask(3)
    asking.tell(owed[0], sink(owed[0]))
    no_search()
    assert study(journal).ask() == owed[1:] != []
    assert f"waiting for {len(owed) - 1} run" in study(journal).result.message


def test_a_long_replay_shows_how_far_it_is(journal, monkeypatch, caplog):
    study(journal).solve(sink, max_evals=7)
    said, wait = threading.Event(), by_hand._Handover.wait_for_journal
    monkeypatch.setattr(by_hand, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(caplog.handler, "filter", lambda record: said.set() or record)
    monkeypatch.setattr(
        by_hand._Handover, "wait_for_journal", lambda *given: said.wait(30) and wait(*given)
    )
    assert study(journal).ask()
    assert "Retracing the search: 0 of 7 runs" in caplog.text


def test_the_sample_of_version_4(tmp_path, no_search):
    sample = shutil.copy(ROOT / "tests" / "formats" / "journal-4.jsonl", tmp_path)
    no_search()
    for result in (load_report(sample), job("cases", sample).solve(jobs.simulate)):
        assert (result.reason, result.design["b"]) == ("near_optimal", 12)
        assert result.design["h"] == pytest.approx(60, rel=0.02) and len(result.cases) == 3
        assert {"start", "gap", "case"} <= {row["purpose"] for row in result.history}
