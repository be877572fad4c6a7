"""Step 3 of Algorithm 1."""

import numpy as np
import planted
import pytest
from hypothesis import given
from hypothesis import strategies as st
from parts import each_polyhedral_h, fitted, seeds

from penaltydfo.solver.iteration.step import CAUCHY_FRACTION, StepProblem
from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import composite_outer


@each_polyhedral_h
@given(seeds, st.sampled_from([1e-3, 0.1, 1.0, 5.0]), st.booleans())
def test_step_achieves_the_decrease_31(h, seed, radius, warm):
    problem = planted.with_kkt_point(seed, n=3)
    rng = np.random.default_rng(seed)

    def function(x):
        return np.r_[problem.outputs(x), x @ x - 1]

    outputs = len(function(problem.x0))
    models = fitted(KernelFit(3, outputs), function, problem.x0, 0.1 * rng.normal(size=(12, 3)))
    outer, region = (
        composite_outer(h, outputs - 1),
        Region(*np.outer([-radius, radius], np.ones(3))),
    )
    weights = outer.minimise_linear(models.linearisation, region, LinearSolver()).weights
    step = StepProblem(models, outer, LinearSolver(), np.r_[1, weights]).solve(region, warm)

    predicted = models.values + models.change(step.move[None])[0]
    decrease = (
        models.values[0]
        + outer.value(models.values[1:])
        - predicted[0]
        - outer.value(predicted[1:])
    )
    eta = planted.criticality(*models.linearisation, h)
    norm = sum(np.abs(models.hessian(unit, 0 * step.move)).sum() for unit in np.eye(outputs))
    assert step.length <= radius
    assert step.decrease == pytest.approx(decrease, abs=1e-12)
    assert decrease >= CAUCHY_FRACTION * eta * min(radius, 1, eta / (1 + norm))
    assert step.criticality >= eta - 1e-7
