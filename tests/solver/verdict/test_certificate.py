"""The certificate's multipliers and tests, on exact derivatives."""

import numpy as np
import planted
from hypothesis import given
from parts import search_at, seeds

from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.verdict.criteria import KKTCriterion
from penaltydfo.solver.verdict.differences import Derivatives


def certificate(problem, slope_error=0.0, bar=0.0):
    search = search_at(
        problem.outputs, problem.centre, problem.lower, problem.upper, equalities=problem.equalities
    )
    gradients = problem.jacobian(search.x)
    gradients[0] += slope_error
    at = Derivatives(search.x, search.values, search.scale, gradients, bar + 0 * gradients)
    return KKTCriterion(PenaltyFunction(search, "l1")).certify(at)


@given(seeds)
def test_a_planted_kkt_point_holds_with_multipliers_that_cancel_the_gradient(seed):
    problem = planted.with_kkt_point(seed)
    found = certificate(problem)
    assert found.holds
    gradient = found.multipliers @ problem.jacobian(problem.centre)
    assert np.allclose(gradient, found.bound_multipliers, atol=1e-8)
    assert not (found.multipliers * problem.constants)[1:].any()


@given(seeds)
def test_a_slope_or_an_error_bar_along_the_constraints_fails(seed):
    problem = planted.with_kkt_point(seed, n=6)
    active = problem.slopes[1:][problem.constants[1:] == 0]
    normals = np.vstack([active, np.eye(6)[problem.lower == problem.centre], np.zeros(6)])
    if len(normals) <= 6:
        along = np.linalg.svd(normals)[2][-1]
        assert not certificate(problem, slope_error=1e-3 * along).holds
        assert certificate(problem, bar=1e-3).is_inconclusive
