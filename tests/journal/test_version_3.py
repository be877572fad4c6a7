"""The samples of journal 3 and report 4, which this study wrote."""

import shutil

import numpy as np
from conftest import ROOT

from penaltydfo import Study, load_report

SAMPLES = ROOT / "tests" / "formats"


def simulate(design):
    sag = design["load"] * np.array([0.1, 0.4, 0.7, 1]) / (design["metal.E"] * design["t"] ** 3)
    return {"sag": 1e4 * sag}


def study(journal):
    metals = {"steel": {"E": 210, "density": 7.85}, "aluminium": {"E": 70, "density": 2.7}}
    variables = {
        "t": {"start": 4, "min": 1, "max": 8, "tolerance": "2%"},
        "metal": {"choices": metals},
    }
    return Study(
        variables, minimize="mass", formulas={"mass": "metal.density * t"}, gap_tol="1%",
        cases={"calm": {"load": 0.5}, "gust": {"load": 1}}, limits={"sag": {"max": 1}},
        journal=journal,
    )  # fmt: skip


def test_the_journal_opens_whole_and_its_runs_serve(tmp_path):
    report, journal = (load_report(SAMPLES / name) for name in ("report-4.json", "journal-3.jsonl"))
    assert [row["case"] for row in journal.history] == [row["case"] for row in report.history]
    assert journal.design["metal"] == report.design["metal"] == "aluminium"
    resumed = study(shutil.copy(SAMPLES / "journal-3.jsonl", tmp_path)).solve(simulate)
    assert resumed.success and resumed.replayed == report.nfev
