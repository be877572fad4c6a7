"""The driver, on OpenMDAO itself."""

import runpy
import sys

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarMDA
from openmdao.test_suite.test_examples.beam_optimization.beam_group import BeamGroup

from penaltydfo.openmdao import Driver


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(model, **options):
    return om.Problem(model, Driver(disp=False, **options), reports=False)


def sellar(limit=0.0, **options):
    problem = problem_of(SellarMDA(), **options)
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_design_var("z", lower=[-10, 0], upper=10, ref=10)
    problem.model.add_objective("obj")
    problem.model.add_constraint("con1", upper=limit)
    problem.model.add_constraint("con2", upper=0)
    problem.setup()
    problem.set_solver_print(-1)
    return problem


def test_sellar_with_a_recorder(tmp_path):
    problem = sellar()
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    outcome = problem.run_driver()
    problem.cleanup()
    assert (outcome.success, outcome.exit_status) == (True, "SUCCESS")
    assert problem["obj"] == pytest.approx(3.18339395, abs=1e-5)
    assert list(problem["z"]) == list(problem.driver.report.design["z"])
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert len(cases) == outcome.model_evals == problem.driver.report.nfev + 1
    assert cases[-1]["obj"] == problem["obj"]


def test_a_journal_serves_another_limit(tmp_path):
    sellar(journal=tmp_path / "runs.jsonl").run_driver()
    again, fresh = sellar(-0.3, journal=tmp_path / "runs.jsonl"), sellar(-0.3)
    assert again.run_driver().model_evals < fresh.run_driver().model_evals
    assert (again["obj"], again.driver.report.warnings) == (pytest.approx(fresh["obj"]), [])


def test_the_beam():
    def solved(driver):
        beam = BeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, num_elements=8)
        problem = om.Problem(beam, driver, reports=False)
        problem.setup()
        assert problem.run_driver().success
        return problem["h"]

    expected = solved(om.ScipyOptimizeDriver(tol=1e-9, disp=False))
    assert solved(Driver(disp=False)) == pytest.approx(expected, rel=2e-3)


def test_units_indices_scaling_and_every_kind_of_constraint():
    model = om.Group()
    array = {"val": np.ones(4), "units": "m"}
    formulas = ["gain = -sum((x - 3) ** 2)", "y = 2 * x"]
    model.add_subsystem("a", om.ExecComp(formulas, x=array, y=array), promotes=["*"])
    model.add_design_var(
        "x", indices=[0, 1, 3], lower=0, upper=[250, 900, 900], units="cm", scaler=-3
    )
    model.add_objective("gain", scaler=-0.1, adder=5)
    model.add_constraint("y", indices=[1], lower=1, upper=4, ref0=1, ref=-7)
    model.add_constraint("y", indices=[3], equals=700, units="cm", alias="last")
    problem = problem_of(model)
    problem.setup()
    assert problem.run_driver().success
    assert problem["x"] == pytest.approx([2.5, 2, 1, 3.5])
    assert problem.driver.report.fun == pytest.approx(problem["gain"][0])
    assert problem.driver.report.units["x"] == "cm"


class Fragile(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", 1.0)
        self.add_output("f")

    def compute(self, inputs, outputs):
        outputs["f"] = np.nan
        if inputs["x"] > 1.05:
            raise om.AnalysisError("no convergence")
        outputs["f"] = (inputs["x"] - 0.3) ** 2


@pytest.mark.parametrize(("budget", "success"), [(None, True), (3, False)])
def test_an_analysis_error_is_a_failed_point(budget, success):
    problem = problem_of(om.Group(), max_evals=budget)
    problem.model.add_subsystem("a", Fragile(), promotes=["*"])
    problem.model.add_design_var("x")
    problem.model.add_objective("f")
    problem.setup()
    assert problem.run_driver().success is success
    report = problem.driver.report
    assert "no convergence" in report.first_failure["cause"]
    assert (problem["x"][0], problem["f"][0]) == (report.x[0], report.fun)


def fragile(objectives=("f",)):
    problem = problem_of(om.Group())
    problem.model.add_subsystem("a", Fragile(), promotes=["*"])
    problem.model.add_design_var("x")
    for name in objectives:
        problem.model.add_objective(name)
    problem.setup()
    return problem


def test_mistakes_are_named_before_any_run():
    with pytest.raises(RuntimeError, match="one objective"):
        fragile(("f", "x")).final_setup()
    with pytest.raises(ValueError, match="max_evals"):
        Driver(maxiter=100)


def test_ctrl_c_starts_no_other_run(monkeypatch):
    compute, runs = Fragile.compute, []

    def interrupted(self, inputs, outputs):
        runs.append(inputs["x"][0])
        if len(runs) == 4:
            raise KeyboardInterrupt
        compute(self, inputs, outputs)

    monkeypatch.setattr(Fragile, "compute", interrupted)
    with pytest.raises(KeyboardInterrupt):
        (problem := fragile()).run_driver()
    assert (len(runs), problem["x"][0]) == (4, problem.driver.report.x[0])


def test_an_old_openmdao_is_named(monkeypatch):
    monkeypatch.setattr("openmdao.__version__", "3.43.1")
    with pytest.raises(ImportError, match="3.44 or later, not 3.43.1"):
        runpy.run_path(sys.modules[Driver.__module__].__file__)


def test_an_integer_design_variable():
    class Fins(om.ExplicitComponent):
        def setup(self):
            self.add_discrete_input("n", 1)
            self.add_input("t", 0.0)
            self.add_output("f")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            count = len(range(discrete_inputs["n"]))
            outputs["f"] = (count - 4.4) ** 2 + (inputs["t"] - count) ** 2

    problem = om.Problem(driver=Driver(disp=False), reports=False)
    problem.model.add_subsystem("fins", Fins(), promotes=["*"])
    problem.model.add_design_var("n", lower=1, upper=9)
    problem.model.add_design_var("t")
    problem.model.add_objective("f")
    problem.setup()
    assert problem.run_driver().success
    assert (problem["n"], problem["t"]) == (4, pytest.approx(4, abs=1e-4))


@pytest.mark.parametrize("start", [1, np.int64(1)])
def test_an_integer_with_no_lower_bound_stays_near_its_start(start):
    seen = []

    class Fins(om.ExplicitComponent):
        def setup(self):
            self.add_discrete_input("n", start)
            self.add_output("f")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            seen.append(discrete_inputs["n"])
            outputs["f"] = (seen[-1] - 4.4) ** 2

    problem = om.Problem(driver=Driver(disp=False), reports=False)
    problem.model.add_subsystem("fins", Fins(), promotes=["*"])
    problem.model.add_design_var("n", upper=9)
    problem.model.add_objective("f")
    problem.setup()
    assert (problem.run_driver().success, problem["n"]) == (True, 4)
    assert all(np.ndim(n) == 0 and -10 < n <= 9 for n in seen)
