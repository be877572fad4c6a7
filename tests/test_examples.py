"""Each example runs to a sensible end, checked by other means."""

import runpy
import shutil

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve

from penaltydfo import ExternalProgram

EXAMPLES = ROOT / "examples"


@pytest.fixture
def solve(solve_file, tmp_path):
    """On a copy, since a study writes beside its file."""
    shutil.copytree(EXAMPLES, tmp_path / "copy", ignore=shutil.ignore_patterns("*.jsonl", "*-runs"))
    return lambda name, *flags: solve_file(tmp_path / "copy" / name, *flags)


def test_column(solve):
    # With the thinnest wall allowed, D/50, buckling fixes the diameter.
    inertia = 600e3 * 3**2 / (np.pi**2 * 210e9)
    diameter = (64 * inertia / np.pi / (1 - 0.96**4)) ** 0.25
    report = solve("column.py")
    assert report["reason"] == "kkt"
    assert_allclose(report["x"], [diameter, diameter / 50], rtol=1e-6)


def test_infeasible_tank(solve):
    report = solve("infeasible_tank.py")
    assert (report["reason"], report["conflict"]) == ("infeasible_stationary", ["sheet", "volume"])
    largest_volume = 2 * np.pi * (20 / (6 * np.pi)) ** 1.5
    assert report["maxcv"] == pytest.approx(10 - largest_volume, rel=1e-5)


def test_minimax_approximation_equioscillates(solve):
    report = solve("minimax_approximation.py")
    ripples = np.array([term["value"] for term in report["terms"] if term["active"]])
    assert report["reason"] == "critical"
    assert_allclose(ripples, report["fun"] * np.array([1, -1, 1, -1, 1]), atol=1e-7)


def test_robust_fit_ignores_the_outliers():
    example = runpy.run_path(EXAMPLES / "robust_fit.py")
    assert_allclose(example["fit"]("l1").x, example["TRUTH"], atol=0.02)
    assert np.abs(example["fit"]("l2").x - example["TRUTH"]).max() > 0.1


def test_combustor(solve):
    pytest.importorskip("cantera", reason="needs Cantera: install the cantera extra")
    report = solve("combustor.toml")
    assert report["success"]
    simulate, design = runpy.run_path(EXAMPLES / "combustor.py")["simulate"], report["design"]
    outputs = simulate(design)
    found = [outputs[name] for name in ("temperature", "CO", "NO")]
    assert_allclose(found, [1750, 20, report["fun"]], rtol=2e-4)

    # A longer flame, with the leanest mixture that is still hot enough, makes more NO.
    def longer(ratio):
        return simulate(design | {"ratio": ratio, "flame": 1.0})

    leanest = brentq(lambda ratio: longer(ratio)["temperature"] - 1750, 0.48, 0.51, xtol=1e-5)
    assert longer(leanest)["NO"] > outputs["NO"]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_amplifier_stops_at_good_enough(solve):
    enough, best = solve("amplifier.toml", "--gap-tol", "1%"), solve("amplifier.toml")
    assert enough["reason"] == "near_optimal"
    assert enough["fun"] - best["fun"] <= enough["gap"] <= 0.01 * enough["fun"]
    assert enough["nfev"] < best["nfev"]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_amplifier(solve):
    report = solve("amplifier.toml")
    assert report["success"]
    assert all(row["active"] and row["multiplier"] > 0 for row in report["constraints"])
    simulate = ExternalProgram(
        ["ngspice", "-b", "amplifier.cir"], template=EXAMPLES / "amplifier.cir"
    )

    def limits(x):
        outputs = simulate(dict(zip(report["names"], x, strict=True)))
        return [outputs[row["name"]] - row["limit"] for row in report["constraints"]]

    assert_allclose(
        fsolve(limits, 1.02 * np.array(report["x"]), epsfcn=1e-10), report["x"], rtol=1e-4
    )
    collector, emitter, _, _ = report["x"]
    current = 5 / collector  # the output rests at 7 V
    assert collector / (emitter + 0.026 / current) == pytest.approx(10, rel=0.03)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx on the PATH")
def test_beam(solve):
    from program_problems import PROGRAMS

    report = solve("beam.toml")
    mass, limits = PROGRAMS["beam"].outputs(report["x"])
    assert (report["reason"], report["warnings"]) == ("near_optimal", [])
    assert (mass, limits.max()) == (pytest.approx(report["fun"]), pytest.approx(-0.01, abs=0.0101))
    assert mass <= 19.5657 * 1.001
    assert report["nfev"] <= 50


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_diode_finds_the_parameters_that_its_data_were_made_from(solve):
    report = solve("diode.toml")
    errors = np.array(list(report["standard_errors"].values()))
    assert report["success"] and report["nfev"] <= 60
    assert (np.abs(np.array(report["x"]) - [4e-14, 1.05, 0.6, 3e-10, 2, 0.04]) < 3 * errors).all()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_the_amplifier_of_corners_meets_its_limits_as_it_is_built(solve):
    report, chance = solve("corners.toml"), np.random.default_rng(0)
    assert report["success"] and len(report["cases"]) == 9
    simulate = ExternalProgram(["ngspice", "-b", "corners.cir"], template=EXAMPLES / "corners.cir")
    for trial in range(60):  # every other one has each part at an end of its tolerance
        offsets = chance.uniform(-1, 1, 4) if trial % 2 else chance.choice((-1, 1), 4)
        parts = dict(zip(report["names"], report["x"] * (1 + 0.05 * offsets), strict=True))
        outputs = simulate(parts | report["cases"][trial % 9]["parameters"])
        assert 14 <= outputs["gain"] <= 17 and outputs["droop"] <= 3
        assert min(outputs["up"], outputs["down"]) >= 2


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_the_band_pass_sharpens_under_its_yield(solve):
    report = solve("bandpass.toml", "--max-evals", "25")  # a verdict takes a minute
    assert report["reason"] == "budget" and len(report["spreads"]) == 6
    assert report["fun"] > 4 and {row["name"] for row in report["losses"]} == {"gain"}


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx on the PATH")
def test_the_beam_of_three_metals_has_its_curve(solve):
    report = solve("beam_metals.toml", "--gap-tol", "10%")
    light, *_, stiff = report["front"]
    assert report["success"]
    assert light["design"]["metal"] == "aluminium" and stiff["outputs"]["sag"] < 2.6
    for row in report["front"]:  # by beam theory, which leaves out shear
        b, *heights, _ = row["design"].values()
        bend = sum(w / (b * h**3 / 12) for w, h in zip((37, 19, 7, 1), heights, strict=True))
        sag = 3000 * 300**3 * bend / (3 * row["outputs"]["metal.E"])
        assert row["outputs"]["sag"] == pytest.approx(sag, rel=0.05)


@pytest.mark.skipif(not (shutil.which("ccx") and shutil.which("gmsh")), reason="needs ccx and gmsh")
def test_the_bracket_is_followed_by_its_hot_spots(solve):
    from program_problems import PROGRAMS

    report = solve("bracket.toml", "--gap-tol", "10%")
    assert report["success"] and report["nfev"] <= 100 and report["fun"] < 1.1 * 0.313
    assert PROGRAMS["bracket"].outputs(report["x"])[1].max() < 0.06  # on another mesh
    assert {row["sets"] for row in report["peaks"]} == {3}
