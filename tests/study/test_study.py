"""Studies from Python: named quantities, and runs that outlive the aim."""

import numpy as np
import pytest
from conftest import ROOT
from helpers import SINK, Counted, path_of, sink, sink_study

from penaltydfo import Study, load_report, minimize


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "sink.jsonl"


def paid(study):
    result = study.solve(counted := Counted(sink))
    assert result.success
    return result, len(counted.points)


def test_it_is_the_same_solve_as_with_margins():
    def margins(x):
        outputs = sink(dict(zip(SINK["variables"], x, strict=True)))
        return {"objective": -outputs["power"], "le": [outputs["mass"] - 0.25, outputs["fan"] - 3]}

    bounds = [(each["min"], each["max"]) for each in SINK["variables"].values()]
    plain = minimize(margins, [1e-3, 2.75, 4e-3], bounds=bounds)
    result = sink_study(tol=1e-6).solve(sink)  # under "auto", a limit's value allows logarithms
    assert (path_of(result), result.fun) == (path_of(plain), -plain.fun)
    assert result.outputs == sink(result.design)
    assert [row["objective"] for row in result.history] == [
        -row["objective"] for row in plain.history
    ]
    assert [(row["name"], row["limit"]) for row in result.constraints] == [
        ("mass", 0.25),
        ("fan", 3),
    ]


def test_the_report_speaks_in_the_users_quantities():
    result = sink_study().solve(sink)
    text = " ".join(str(result).split())
    for words in (f"power {result.fun:.7g} W (maximised)", "<= 3 active", "mesh fine"):
        assert words in text
    eased = sink_study(limits=SINK["limits"] | {"fan": {"max": 3.03}}).solve(sink)
    promised = float(text.split("fan raised by 1% ")[1].split()[0])
    assert promised == pytest.approx(eased.fun - result.fun, rel=0.02)


def test_ranges_equalities_and_arrays():
    def simulate(design):
        v, gain = design["v"], design["gain"]
        assert (v.shape, type(gain)) == ((3,), float)
        return {"cost": np.sum((v - [0, 2, 9]) ** 2) - gain, "v2": 2 * v, "db": gain, "k": v[1]}

    result = Study(
        {"v": {"start": [1, 1, 1], "max": [5, 5, 3.5]}, "gain": {"start": 0}},
        minimize="cost",
        limits={"v2": {"min": 1, "max": 8}, "db": {"equals": 20, "tolerance": 0.01},
                "k": {"equals": 3}},
    ).solve(simulate)  # fmt: skip
    assert result.design["v"] == pytest.approx([0.5, 3, 3.5], abs=1e-5)
    assert result.design["gain"] == pytest.approx(20.01)
    assert result.names == ["v[0]", "v[1]", "v[2]", "gain"]
    assert "19.99 to 20.01" in str(result)


@pytest.mark.parametrize(
    ("change", "share"),
    [
        ({"limits": SINK["limits"] | {"fan": {"max": 2.7}}}, 0.7),
        ({"limits": SINK["limits"] | {"mass": {"max": 0.225}}}, 0.7),
        ({"variables": SINK["variables"] | {"speed": {"min": 0.5, "max": 2.1}}}, 1),
        ({"variables": SINK["variables"] | {"speed": {"start": 1, "min": 0.5, "max": 5}}}, 0.7),
        ({"variables": dict(reversed(SINK["variables"].items()))}, 0.7),
        # These optima lie far from any recorded run.
        ({"limits": SINK["limits"] | {"eta": {"min": 0.85}}}, 1.5),
        ({"maximize": None, "minimize": "fan", "limits": {"power": {"min": 150}}}, 1.5),
    ],
)
def test_recorded_runs_serve_a_changed_study(journal, change, share):
    first, _ = paid(sink_study(journal=journal))
    fresh, fresh_cost = paid(sink_study(**change))
    again, cost = paid(sink_study(journal=journal, **change))
    assert (again.fun, again.warnings) == (pytest.approx(fresh.fun, rel=1e-5), [])
    assert again.replayed == first.nfev or "variables" in change
    assert cost - 1 <= share * fresh_cost  # one is a check
    resumed, cost = paid(sink_study(journal=journal, **change))
    assert (path_of(resumed), cost) == (path_of(again), 2)


def test_an_interrupted_change_resumes_on_its_path(journal):
    tighter = {"limits": {"fan": {"max": 2}}}
    other = journal.with_name("other.jsonl")
    paid(sink_study(journal=journal))
    other.write_bytes(journal.read_bytes())
    whole, cost = paid(sink_study(journal=other, **tighter))
    assert (
        sink_study(journal=journal, **tighter).solve(Counted(sink, fail_at=4)).reason == "stopped"
    )
    resumed, rest = paid(sink_study(journal=journal, **tighter))
    assert path_of(resumed) == path_of(whole)
    assert rest <= cost - 2  # the check is paid twice


def test_a_changed_simulation_is_still_noticed(journal):
    sink_study(journal=journal).solve(sink)

    def better(design):
        return sink(design) | {"power": 2 * sink(design)["power"]}

    with pytest.raises(ValueError, match="other values"):
        sink_study(journal=journal, limits={"fan": {"max": 2}}).solve(better)


def test_a_misspelt_output_costs_one_run_which_is_not_lost(journal):
    counted, wrong = Counted(sink), {"limits": {"mas": {"max": 0.25}}}
    for _ in range(2):
        with pytest.raises(ValueError, match="'mas' is missing. Did you mean 'mass'"):
            sink_study(journal=journal, **wrong).solve(counted)
    assert len(counted.points) == 1
    assert sink_study(journal=journal).solve(counted).nfev == len(counted.points)


def test_outputs_that_nothing_refers_to_may_be_anything(journal, tmp_path):
    def simulate(design):
        extras = {"residual": np.nan, "field": np.eye(2), "log": {"steps": 3}, "solver": object}
        return sink(design) | (extras if design["speed"] != 2.75 else {})

    for _ in range(2):
        result = sink_study(journal=journal).solve(simulate)
        assert (result.success, result.nfail, result.outputs["log.steps"]) == (True, 0, 3)
    result.save(tmp_path / "report.json")
    loaded = load_report(tmp_path / "report.json")
    assert (loaded.design, str(loaded)) == (result.design, str(result))
    assert (loaded.outputs["field"] == np.eye(2)).all()
    assert "NaN" not in journal.read_text()


@pytest.mark.parametrize("fault", [None, {"power": 1.0}, {"power": np.nan, "mass": 0, "fan": 0}])
def test_a_run_without_a_needed_output_is_a_failed_point(fault):
    result = sink_study().solve(lambda design: fault if design["speed"] > 3 else sink(design))
    assert result.nfail
    assert result.first_failure["cause"]


def test_further_arguments():
    result = sink_study().solve(lambda design, mesh: sink(design) | {"mesh": mesh}, args=("rough",))
    assert result.outputs["mesh"] == "rough"


def test_workers_callback_and_noise():
    seen = []
    result = sink_study().solve(sink, workers=2, callback=seen.append, noise={"power": 1e-3})
    assert (result.success, seen[-1].fun) == (True, pytest.approx(result.fun, rel=1e-3))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"variables": {"t": {"strat": 1}}}, "'strat'. Did you mean 'start'"),
        ({"variables": {"t": {"start": 1, "upper": 2}}}, "Did you mean 'max'"),
        ({"variables": {"t": {"min": 1}}}, "t needs a start"),
        ({"variables": {"t": {"min": 2, "max": 1}}}, "min of t is above"),
        ({"variables": {"t": {"start": "1"}}}, "start of t must be real"),
        ({"variables": {"t": {"start": [1, 2], "max": [3, 3, 3]}}}, "differ in length"),
        ({"variables": {"t": (0, 1)}}, "t in variables must be a mapping"),
        ({"variables": {}}, "at least one"),
        ({"maximize": None}, "either"),
        ({"limits": {"mass": {"mx": 1}}}, "Did you mean 'max'"),
        ({"limits": {"mass": {"unit": "kg"}}}, "needs min, max or equals"),
        ({"limits": {"mass": {"max": 1, "tolerance": 1}}}, "goes with equals"),
        ({"tol": 0}, "tol"),
    ],
)
def test_mistakes_are_named_at_once(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sink_study(**change)


def test_the_journal_of_another_problem_is_refused(journal):
    minimize(lambda x: x @ x, [1, 1, 1], journal=journal)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match="is a study"):
        sink_study(journal=journal).solve(sink)
    assert journal.read_bytes() == before


def test_format_version_2_still_opens(journal, tmp_path):
    samples = ROOT / "tests" / "formats"
    report = load_report(samples / "report-2.json")
    assert load_report(samples / "journal-2.jsonl").nfev == report.nfev
    journal.write_bytes((samples / "journal-2.jsonl").read_bytes())
    resumed, _ = paid(sink_study(journal=journal))
    assert resumed.replayed >= report.nfev
