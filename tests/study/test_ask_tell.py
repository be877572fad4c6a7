"""Runs that someone else makes."""

import gc
import pickle
import threading

import numpy as np
import pytest
from helpers import SINK, Counted, path_of, sink, sink_study

from penaltydfo import Study, load_report
from penaltydfo.support.arrays import has_many_digits


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "sink.jsonl"


@pytest.fixture(scope="module")
def solved():
    return sink_study().solve(sink)


def drive(study, count=None, simulate=sink, write=float):
    """`study` gives the study anew for each call. Returns the runs, and the result."""
    runs = []
    while designs := study().ask(count):
        assert len(designs) <= (count or 99)
        for design in reversed(designs):
            runs.append({name: write(value) for name, value in design.items()})
            study().tell(runs[-1], simulate(runs[-1]))
        assert len(runs) < 300
    return runs, study().result


def live(**changes):
    study = sink_study(**changes)
    return lambda: study


def test_it_is_the_same_solver(solved):
    runs, result = drive(live())
    assert (result.reason, path_of(result), len(runs)) == ("kkt", path_of(solved), solved.nfev)


@pytest.mark.parametrize("count", [None, 2, 5])
def test_each_call_may_be_a_new_process(journal, count):
    expected = drive(live(), count)[0]
    assert drive(lambda: sink_study(journal=journal), count)[0] == expected
    assert sink_study(journal=journal).ask() == []


def test_a_changing_count_is_replayed(journal):
    study, runs = sink_study(journal=journal), 0
    while designs := study.ask(1 + runs % 5):
        for design in designs:
            study.tell(design, sink(design))
        runs += len(designs)
    assert path_of(sink_study(journal=journal).result) == path_of(study.result)
    assert study.result.nfev == runs


def test_answers_in_part_and_twice(solved):
    study, told = sink_study(), []
    assert study.result is None
    while designs := study.ask():
        assert study.ask() == designs
        told.append(designs[-1])
        for design in told:
            study.tell(design, sink(design))
        assert study.ask()[: len(designs) - 1] == designs[:-1]
        assert study.result.nfev == len(told)
    assert path_of(study.result) == path_of(solved)


def test_a_later_answer_corrects_an_earlier_one(solved):
    study = sink_study()
    (start,) = study.ask()
    study.tell(start, sink(start) | {"power": 1e6})
    assert (study.result.fun, len(study.ask())) == (1e6, 3)
    study.tell(start, sink(start))
    study.tell(start, None)
    assert path_of(drive(lambda: study)[1]) == path_of(solved)


@pytest.mark.parametrize(
    "write",
    [*(lambda v, spec=spec: float(f"{v:{spec}}") for spec in (".15g", ".10g", ".6g", ".4g", ".6f"))]
    + [lambda value: float(np.float32(value))],
)
def test_designs_that_come_back_rounded(solved, journal, write):
    runs, result = drive(live(journal=journal), write=write)
    assert result.success
    assert result.design in runs
    assert solved.fun - result.fun <= np.fmax(result.gap, 1e-5 * solved.fun) < 0.01 * solved.fun
    assert len(runs) - 1 <= len({tuple(run.values()) for run in runs}) <= 3.5 * solved.nfev
    assert path_of(sink_study(journal=journal).result) == path_of(result)


def test_failed_runs(solved):
    _, result = drive(
        live(), simulate=lambda design: None if design["pitch"] > 4.3e-3 else sink(design)
    )
    assert result.nfail
    study = sink_study()
    study.tell(*study.ask(), None)
    with pytest.raises(ValueError, match="the start failed"):
        study.ask()
    other = {"thick": 2e-3, "speed": 2, "pitch": 5e-3}
    study.tell(other, sink(other))
    assert drive(lambda: study)[1].fun == pytest.approx(solved.fun)


def test_earlier_runs_spare_the_first_sample(solved):
    study, rng = sink_study(), np.random.default_rng(0)
    for x in solved.history[0]["x"] * rng.uniform(0.8, 1.2, (9, 3)):
        study.tell(design := dict(zip(solved.names, x, strict=True)), sink(design))
    result = study.solve(counted := Counted(sink))
    assert result.fun == pytest.approx(solved.fun)
    assert not {"start", "first sample"} & {row["purpose"] for row in result.history}
    assert len(counted.points) == result.nfev - 9 < 1.3 * solved.nfev


def test_a_better_run_after_the_verdict_reopens_the_search(journal):
    def wells(design):
        return {"cost": (design["x"] ** 2 - 4) ** 2 + design["x"]}

    def study():
        return Study({"x": {"start": 2.5}}, minimize="cost", journal=journal)

    one = study()
    assert drive(lambda: one, simulate=wells)[1].design["x"] > 0
    study().tell({"x": -1.9}, wells({"x": -1.9}))
    assert drive(lambda: one, simulate=wells)[1].design["x"] == pytest.approx(-2.0305, abs=1e-3)
    assert study().ask() == []


def test_solve_and_ask_take_turns_on_one_journal(solved, journal):
    study = sink_study(journal=journal)
    assert study.solve(sink, max_evals=6).reason == "budget"
    for design in study.ask():
        study.tell(design, sink(design))
    assert path_of(study.solve(sink)) == path_of(solved)
    assert load_report(journal).nfev == solved.nfev


def test_a_dropped_study_leaves_no_thread_or_lock(journal):
    before, study = threading.active_count(), sink_study(journal=journal)
    study.tell(design := study.ask()[0], sink(design))
    assert sink_study(journal=journal).ask() == study.ask()
    assert not load_report(journal).settings["running"]
    del study
    gc.collect()
    assert threading.active_count() <= before


def test_a_study_can_be_pickled_midway(solved):
    study = sink_study()
    study.tell(design := study.ask()[0], sink(design))
    copy = pickle.loads(pickle.dumps(study))
    assert path_of(drive(lambda: copy)[1]) == path_of(solved)


@pytest.mark.parametrize(
    ("design", "outputs", "cause"),
    [
        ({"thik": 1e-3, "speed": 1, "pitch": 3e-3}, None, "lacks the variable 'thick'.*'thik'"),
        ({"thick": np.nan, "speed": 1, "pitch": 3e-3}, None, "finite"),
        (dict.fromkeys(SINK["variables"], 1), {"Power": 1, "mass": 1, "fan": 1}, "mean 'Power'"),
        (dict.fromkeys(SINK["variables"], 1), {"power": "1", "mass": 1, "fan": 1}, "not a number"),
        (dict.fromkeys(SINK["variables"], 1), {"power": [1, 2], "mass": 1, "fan": 1}, "2 entries"),
        (dict.fromkeys(SINK["variables"], 1), 3.0, "by name"),
    ],
)
def test_a_bad_answer_is_refused_and_not_recorded(design, outputs, cause):
    study = sink_study()
    with pytest.raises((ValueError, TypeError), match=cause):
        study.tell(design, outputs)
    assert study.result is None


def test_an_array_output_keeps_its_length():
    study = sink_study()
    study.tell(design := study.ask()[0], sink(design))
    with pytest.raises(ValueError, match="changed"):
        study.tell(design := study.ask()[0], sink(design) | {"mass": [1, 2]})
    assert drive(lambda: study)[1].success


def test_a_sum_like_0_1_plus_0_2_is_no_sign_that_digits_survive():
    assert list(has_many_digits(np.array([0.1 + 0.2, 1 / 3, 0.0]))) == [False, True, False]
