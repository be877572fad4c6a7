"""Any ending gives a result, whose design keeps its limits or says that it does not."""

import sys

import numpy as np
import pytest
from helpers import printed

from penaltydfo import ExternalProgram, Study, minimize

ROUGH = {
    "cells": lambda x: (
        (1 + np.sum((x - 1) ** 2)) * (1 + 0.03 * np.sin(1e3 * np.floor(9 * x).sum()))
    ),
    "kink": lambda x: printed(3 + abs(x[0] - x[1]) + (x[1] - 1) ** 2, 4),
}


@pytest.mark.parametrize("name", ROUGH)
def test_any_budget_gives_a_result(name):
    for budget in [*range(1, 20), *range(20, 70, 7)]:
        result = minimize(
            ROUGH[name], [2, 3], le=lambda x: 2.5 - x.sum(), max_evals=budget, tol="auto"
        )
        assert result.nfev <= budget
        assert result.constraints[0]["violated"] == (result.maxcv > 1e-6)


@pytest.mark.parametrize("budget", [15, 40])
def test_rounded_inputs_excuse_no_violation(budget):
    code = "import sys; b, h = map(float, sys.argv[1:])\n"
    code += "print('m =', b * h, '\\nsag =', 2e3 / b / h**3)"
    program = ExternalProgram([sys.executable, "-S", "-c", code, "{{b:.0f}}", "{{h:.0f}}"])
    variables = {"b": {"start": 6, "min": 2, "max": 9}, "h": {"start": 7, "min": 2, "max": 9}}
    study = Study(variables, minimize="m", limits={"sag": {"max": 6}}, max_evals=budget)
    result = study.solve(program)
    assert result.outputs["sag"] <= 6
    assert result.fun == min(row["objective"] for row in result.history if not row["violation"])


def test_showing_progress_changes_nothing():
    quiet, shown = (
        minimize(ROUGH["kink"], [2, 3], le=np.diff, progress=on) for on in (False, True)
    )
    assert (quiet.nfev, list(quiet.x)) == (shown.nfev, list(shown.x))
