"""Variables that take a name."""

import csv
import io
import sys

import numpy as np
import pytest

from penaltydfo import ExternalProgram, Study, load_report
from penaltydfo.report.render import html

METALS = {
    "steel": {"E": 210, "density": 7.85},
    "aluminium": {"E": 70, "density": 2.7},
    "lead": {"E": 16, "density": 11.3},
}


def plate(design):
    return {"sag": 1e4 / (design["metal.E"] * design["t"] ** 3) + 0.1 * (design["w"] - 2) ** 2}


def study(metals=METALS, more=(), **keywords):
    variables = {"t": {"start": 4, "min": 1, "max": 8}, "w": {"start": 1, "min": 0.5, "max": 4}}
    usual = {"minimize": "mass", "limits": {"sag": {"max": 1}}, "gap_tol": "0.5%"}
    usual["formulas"] = {"mass": "metal.density * t"}
    return Study(variables | {"metal": {"choices": metals}} | dict(more), **(usual | keywords))


def mass_of(metal):
    return metal["density"] * (1e4 / metal["E"]) ** (1 / 3)


def counted(simulate, names):
    return lambda design: names.append(design["metal"]) or simulate(design)


def test_the_best_name_wins_and_the_others_are_listed(tmp_path):
    result = study().solve(plate)
    assert (result.reason, result.design["metal"]) == ("best_nearby", "aluminium")
    assert result.fun == pytest.approx(mass_of(METALS["aluminium"]), rel=5e-3)
    steel, lead = result.neighbours
    assert (steel["value"], steel["fun"]) == (
        "steel",
        pytest.approx(mass_of(METALS["steel"]), rel=0.02),
    )
    assert (lead["value"], lead["breaks"], lead["estimate"]) == ("lead", ["sag"], True)
    assert "another metal" in result.message and "an estimate" in repr(result)
    result.save(tmp_path / "r.json")
    assert repr(load_report(tmp_path / "r.json")) == repr(result)


def test_a_rival_that_cannot_win_costs_few_runs():
    names = []
    heavy = {f"alloy {i}": {"E": 70 + 5 * i, "density": 5 + i} for i in range(10)}
    result = study({"aluminium": METALS["aluminium"]} | heavy).solve(counted(plate, names))
    assert result.design["metal"] == "aluminium"
    assert max(map(names.count, heavy)) <= 3


def test_a_close_rival_gets_a_verdict_of_its_own():
    twin = {"E": 70 * 8, "density": 2.7 * 2 * 0.997}
    result = study(METALS | {"twin": twin}, gap_tol="0.05%").solve(plate)
    assert (result.design["metal"], result.success) == ("twin", True)


def test_a_rival_that_behaves_otherwise_is_found_by_its_own_runs():
    def simulate(design):
        x = design["x"]
        return {"f": 10 + (x - 2) ** 2 if design["kind"] == "near" else 9 + 0.2 * (x - 4.5) ** 2}

    variables = {"x": {"start": 1, "min": 0.5, "max": 9}, "kind": {"choices": ["near", "far"]}}
    result = Study(variables, minimize="f").solve(simulate)
    assert (result.design["kind"], result.fun) == ("far", pytest.approx(9))


def test_names_alone_are_each_run_once():
    variables = {"kind": {"choices": ["a", "b", "c"], "start": "c"}}
    result = Study(variables, maximize="f").solve(
        lambda d: {"f": {"a": 1, "b": 3, "c": 2}[d["kind"]]}
    )
    assert (result.design, result.nfev, result.success) == ({"kind": "b"}, 3, True)


def test_a_name_that_fails_or_cannot_meet_the_limits_at_the_start_is_left():
    result = study(more={"metal": {"choices": METALS, "start": "lead"}}).solve(
        lambda design: None if design["metal"] == "aluminium" else plate(design)
    )
    assert (result.design["metal"], result.success) == ("steel", True)
    assert "its run fails" in repr(result)


def test_a_known_limit_on_a_property_rules_a_name_out_without_a_run():
    names, limits = [], {"sag": {"max": 1}, "metal.density": {"max": 5}}
    result = study(limits=limits).solve(counted(plate, names))
    assert result.success and set(names) == {"aluminium"}
    assert [row["breaks"] for row in result.neighbours] == [["metal.density"]] * 2


def test_choices_go_with_sizes_cases_and_starts():
    more = {"t": {"start": 4, "min": 1, "max": 8, "step": 0.5}}
    asked = study(more=more, cases={"load": [0.5, 1.0]}, starts=2, gap_tol="2%")
    result = asked.solve(lambda design: {"sag": design["load"] * plate(design)["sag"]})
    assert (result.design["metal"], result.design["t"], result.success) == ("aluminium", 5.5, True)
    assert {row["name"] for row in result.neighbours} == {"t", "metal"}


@pytest.mark.parametrize("budget", [3, 12, 18])
def test_a_budget_gives_the_best_design_of_any_name(budget):
    result = study(max_evals=budget).solve(plate)
    feasible = [row["objective"] for row in result.history if row["violation"] <= 1e-6]
    assert (result.reason, result.fun) == ("budget", min(feasible))


def test_adding_moving_or_removing_a_name_keeps_the_runs(tmp_path):
    first = study(journal=tmp_path / "j").solve(plate)
    others = {"brass": {"E": 100, "density": 8.5}, "aluminium": METALS["aluminium"]}
    for metals in (dict(reversed(METALS.items())), others, METALS):
        names = []
        again = study(metals, journal=tmp_path / "j").solve(counted(plate, names))
        assert (again.design["metal"], again.fun) == (
            "aluminium",
            pytest.approx(first.fun, rel=5e-3),
        )
        assert len(names) < first.nfev / 2 and again.warnings == []
    assert load_report(tmp_path / "j").design["metal"] == "aluminium"


def test_a_changed_property_voids_the_runs_that_have_read_it_and_no_others(tmp_path):
    first = study(journal=tmp_path / "j").solve(plate)
    denser = METALS | {"aluminium": {"E": 70, "density": 2.8}}
    assert study(denser, journal=tmp_path / "j").solve(plate).replayed >= first.nfev
    softer = METALS | {"aluminium": {"E": 60, "density": 2.7}}
    result = study(softer, journal=tmp_path / "j").solve(plate)
    assert result.fun == pytest.approx(mass_of(softer["aluminium"]), rel=5e-3)
    assert {row["x"][2] for row in result.history if row["purpose"] == "journal"} == {0, 2}


def test_names_that_only_change_places_keep_their_own_runs(tmp_path):
    for names in (["a", "b"], ["b", "a"]):
        asked = Study({"kind": {"choices": names}}, minimize="f", journal=tmp_path / "j")
        result = asked.solve(lambda design: {"f": {"a": 1, "b": 2}[design["kind"]]})
        assert (result.design, result.warnings) == ({"kind": "a"}, [])


def test_a_fit_may_choose_its_model():
    t = np.linspace(0.1, 2, 12)
    shapes = {"line": lambda rate: 1 - rate * t, "decay": lambda rate: np.exp(-rate * t)}
    variables = {"rate": {"start": 1}, "law": {"choices": list(shapes)}}
    asked = Study(variables, data={"y": np.exp(-0.6 * t) + 1e-3 * np.cos(9 * t)}, fit={"y": {}})
    result = asked.solve(lambda design: {"y": shapes[design["law"]](design["rate"])})
    assert (result.design["law"], result.success) == ("decay", True)
    assert 0 < result.standard_errors["rate"] < 2e-3 and "decay" in repr(result)


def test_a_variable_cannot_turn_from_numbers_to_names(tmp_path):
    Study({"k": {"values": [0, 1]}}, minimize="f", journal=tmp_path / "j").solve(lambda d: {"f": 1})
    with pytest.raises(ValueError, match="takes names in only one"):
        Study({"k": {"choices": ["a", "b"]}}, minimize="f", journal=tmp_path / "j").ask()


def test_names_stay_text_in_a_template_a_command_a_table_and_the_page(write, tmp_path):
    odd = ["<b>é</b>", "=1+1; rm *", "{{x}}"]
    script = (
        "import sys; print('f =', len(sys.argv[1]) + len(open('in.txt', encoding='utf-8').read()))"
    )
    program = ExternalProgram(
        [sys.executable, "-c", script, "{{kind}}"], template=write("{{kind}}{{kind.tag}}", "in.txt")
    )
    variables = {"kind": {"choices": {name: {"tag": "ü"} for name in odd}}}
    result = Study(variables, maximize="f").solve(program)
    assert [row["objective"] for row in result.history] == [2 * len(name) + 1 for name in odd]
    assert "<b>é" not in html.page(result, "") and "&lt;b&gt;é" in html.page(result, "")
    result.to_csv(tmp_path / "runs.csv")
    assert "'=1+1" in (tmp_path / "runs.csv").read_text(encoding="utf-8")
    (told := Study(variables, maximize="f")).tell_table(tmp_path / "runs.csv")
    assert (told.ask(), told.result.design) == ([], result.design)


def test_ask_and_tell_hand_out_names(cli, write):
    write('minimize = "f"\nvariables.kind = {choices = ["raw", "painted"]}\n', "s.toml")
    assert list(csv.reader(io.StringIO(cli("ask", "s.toml").stdout))) == [["kind"], ["raw"]]
    write("kind,f\nraw,2\npainted,1\n", "runs.csv")
    cli("tell", "s.toml", "runs.csv")
    assert "painted" in cli("inspect", "s.toml").stdout
    with pytest.raises(ValueError, match="Did you mean 'steel'"):
        study().tell({"t": 4, "w": 1, "metal": "stel"}, {"sag": 1})


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"choices": []}, "has 0 choices"),
        ({"choices": "steel"}, "a list of names"),
        ({"choices": [1, 2]}, "use values"),
        ({"choices": ["a", "a"]}, "more than once"),
        ({"choices": {"a": 1}}, "a table of its properties"),
        ({"choices": {"a": {"E": 1}, "b": {}}}, "b of metal lacks E"),
        ({"choices": {"a": {"E": 1}, "b": {"E": "x"}}}, "a number in every choice"),
        ({"choices": {"a": {"E": np.inf}}}, "must be finite"),
        ({"choices": METALS, "start": "gold"}, "not among the names"),
        ({"choices": METALS, "min": 0}, "takes no min"),
        ({"choices": {"a": {"density": "high"}}}, "is text, not a number"),
    ],
)
def test_wrong_choices_are_refused(entry, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        study(more={"metal": entry})


def test_a_table_with_names_may_have_a_row_of_units_but_no_blank_name(write):
    asked, top = study(cases={"gust": {"load": 1}, "calm": {"load": 0}}), "t,w,metal,case,sag\n"
    asked.tell_table(write(top + "mm,mm,,,mm\n4,1,lead,calm,2\n", "runs.csv"))
    assert (asked.result.design["metal"], asked.result.history[0]["case"]) == ("lead", "calm")
    with pytest.raises(ValueError, match="line 2: metal is blank"):
        asked.tell_table(write(top + "4,1,,calm,2\n", "runs.csv"))
