"""Fits to measurements, against SciPy's least squares on the exact model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import printed
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from penaltydfo import Study, load_report, minimize_composite

T = np.linspace(0, 5, 40)
VARIABLES = {
    "height": {"start": 1, "min": 0.1, "max": 10},
    "rate": {"start": 0.5, "min": 0.01, "max": 10},
    "floor": {"start": 1, "min": -2, "max": 2},
}


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


VOLTS = decay(T, 3, 1.3, 0.4) + 0.02 * np.random.default_rng(1).standard_normal(len(T))
BEST, COVARIANCE = curve_fit(decay, T, VOLTS, [3, 1.3, 0.4])
ERRORS = np.sqrt(COVARIANCE.diagonal())


class Bench:
    def __init__(self, digits=17):
        self.calls, self.digits = 0, digits

    def __call__(self, design):
        self.calls += 1
        return {"vout": printed(decay(T, **design), self.digits)}


def study(variables=VARIABLES, **keywords):
    usual = {"data": {"t": T, "volts": VOLTS}, "fit": {"volts": {"model": "vout", "error": 0.02}}}
    return Study(variables, **usual | keywords)


def assert_is_the_fit(result):
    assert result.success
    assert (np.abs(result.x - BEST) < 0.15 * ERRORS).all()
    assert_allclose(list(result.standard_errors.values()), ERRORS, rtol=0.1)


@pytest.mark.parametrize("digits", [17, 5])
def test_it_finds_the_fit_with_its_errors_and_correlations(digits):
    result = study().solve(Bench(digits))
    assert_is_the_fit(result)
    assert result.fun == pytest.approx((((decay(T, *BEST) - VOLTS) / 0.02) ** 2).sum(), rel=2e-3)
    assert_allclose(result.correlation, COVARIANCE / np.outer(ERRORS, ERRORS), atol=0.03)
    assert result.nfev < 30


def test_logarithms_leave_the_errors_in_the_variables_own_units():
    variables = VARIABLES | {name: VARIABLES[name] | {"log": True} for name in ("height", "rate")}
    assert_is_the_fit(study(variables).solve(Bench()))


def test_on_workers():
    with ThreadPoolExecutor(3) as pool:
        assert_is_the_fit(study().solve(Bench(), workers=pool))


def test_by_ask_and_tell():
    asking, bench = study(), Bench()
    while designs := asking.ask():
        asking.tell(designs[0], bench(designs[0]))
    assert_is_the_fit(asking.result)


def test_interp_takes_the_model_to_the_measured_times_and_never_beyond_its_own():
    def sweep(end):
        time = np.linspace(0, end, 2000)
        return lambda design: {"time": time, "vout": decay(time, **design)}

    fitting = study(fit={"volts": {"model": "interp(t, time, vout)", "along": "t"}})
    assert_is_the_fit(fitting.solve(sweep(5)))
    with pytest.raises(ValueError, match="interp"):
        fitting.solve(sweep(4))


def test_blank_cells_are_left_out():
    volts = np.where(np.arange(len(T)) % 3, VOLTS, np.nan)
    result = study(data={"volts": volts}).solve(Bench())
    kept = ~np.isnan(volts)
    assert_allclose(result.x, curve_fit(decay, T[kept], volts[kept], BEST)[0], rtol=5e-3)
    assert len(result.fit[0]["measured"]) == kept.sum()


def test_a_parameter_on_a_bound_is_marked():
    result = study(VARIABLES | {"floor": {"start": 1, "min": 0.5, "max": 2}}).solve(Bench())
    assert (result.success, result.design["floor"]) == (True, 0.5)
    assert "on its lower bound" in repr(result)


def test_parameters_that_go_together_are_named_and_waste_no_runs():
    def twofold(design):
        return {
            "vout": decay(T, design["height"] * design["gain"], design["rate"], design["floor"])
        }

    result = study(VARIABLES | {"gain": {"start": 1, "min": 0.2, "max": 5}}).solve(twofold)
    errors = result.standard_errors
    assert (errors["height"], errors["gain"]) == (np.inf, np.inf)
    assert errors["rate"] == pytest.approx(ERRORS[1], rel=0.1)
    assert any("height" in each and "gain" in each for each in result.warnings)
    assert result.success and result.nfev < 45


def test_limits_apply_whether_they_need_a_run_or_not():
    held = curve_fit(lambda t, rate, floor: decay(t, 3.2 - floor, rate, floor), T, VOLTS)[0]
    for formula in ("height + floor", "vout[0]"):
        result = study(formulas={"top": formula}, limits={"top": {"max": 3.2}}).solve(Bench())
        assert result.success and result.maxcv <= 1e-6
        assert_allclose(result.x[1:], held, rtol=0.01)


def test_a_parameter_in_steps():
    result = study(VARIABLES | {"floor": {"min": 0, "max": 2, "step": 0.1}}).solve(Bench())
    assert (result.reason, result.design["floor"]) == ("best_nearby", pytest.approx(0.4))


def test_exact_data_ends_with_a_verdict():
    result = study(data={"volts": decay(T, 3, 1.3, 0.4)}).solve(Bench())
    assert result.success and result.nfev < 60
    assert_allclose(result.x, [3, 1.3, 0.4], rtol=1e-5)


@pytest.mark.parametrize("formula", ["norm(r)", "sum(r^2)", "sqrt(mean(r^2))"])
def test_an_objective_of_squares_takes_the_same_route(formula):
    formulas = {"r": "vout - volts", "misfit": formula}
    result = study(fit=None, minimize="misfit", formulas=formulas, gap_tol="0.1%").solve(Bench(6))
    assert result.success and result.nfev < 30
    assert (np.abs(result.x - BEST) < 0.3 * ERRORS).all()


def test_so_does_a_composite_problem():
    result = minimize_composite(
        lambda x: printed(decay(T, *x) - VOLTS, 6), [1, 0.5, 1], h="l2", gap_tol="0.1%"
    )
    assert result.success and result.nfev < 35


def test_changed_data_and_errors_keep_the_runs(tmp_path):
    journal, bench = tmp_path / "runs.jsonl", Bench()
    first = study(journal=journal).solve(bench)
    again = study(
        journal=journal, data={"volts": VOLTS + 1e-3}, fit={"volts": {"model": "vout", "error": 1}}
    ).solve(bench)
    assert again.success and again.replayed >= first.nfev - 1
    assert bench.calls < 1.6 * first.nfev


def test_data_of_another_length_is_refused_and_keeps_the_run(tmp_path):
    journal, bench = tmp_path / "runs.jsonl", Bench()
    with pytest.raises(ValueError, match=r"40.*39|39.*40"):
        study(journal=journal, data={"volts": VOLTS[1:]}).solve(bench)
    assert study(journal=journal).solve(bench).replayed == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [("t,volt\n0,1\n", "volts"), ("t,volts\n0,1\n1,high\n", "high"), ("t,volts\n", "no ")],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, tmp_path):
    (path := tmp_path / "bench.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        study(data=path)


def test_a_report_and_a_journal_keep_the_fit(tmp_path):
    result = study(journal=tmp_path / "runs.jsonl").solve(Bench())
    result.save(tmp_path / "fit.json")
    report = load_report(tmp_path / "fit.json")
    assert (report.standard_errors, repr(report)) == (result.standard_errors, repr(result))
    assert "Residuals of volts" in report._repr_html_()
    assert load_report(tmp_path / "runs.jsonl").fun <= result.fun
