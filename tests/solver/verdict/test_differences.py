"""Error bars, against exact derivatives."""

import numpy as np
import planted
import pytest
from helpers import scatter
from parts import search_at, surround

from penaltydfo.solver.roughness.noise_checks import NoiseChecks
from penaltydfo.solver.verdict.differences import Differences

each_scheme = pytest.mark.parametrize("scheme", ["one_sided", "second_order"])


def differences_for(search):
    weights, target = np.ones(len(search.values)), np.full(len(search.x), 1e-6)
    return Differences(search, NoiseChecks(search), weights, target)


def error_over_bar(at, problem):
    """The level of rounding is an estimate, which the limit of 1e-6 leaves room for."""
    return (np.abs(at.gradients - problem.jacobian(at.x)) / (at.errors + 3e-8)).max()


@each_scheme
@pytest.mark.parametrize("noise", [0, 1e-12, 1e-8, 1e-5])
def test_the_error_bar_covers_the_error(scheme, noise):
    ratios = []
    for problem in map(planted.with_kkt_point, range(20)):

        def function(x, problem=problem):
            return problem.outputs(x) + noise * scatter(x, len(problem.constants))

        search = search_at(function, problem.centre, problem.lower, problem.upper, noise)
        surround(search)
        at = getattr(differences_for(search), scheme)().derivatives
        ratios.append(error_over_bar(at, problem))
        if scheme == "second_order":
            assert at.errors.max() <= 1e-6 + 100 * noise ** (2 / 3)
    # Long central steps have a truncation error, which two check points only estimate.
    assert max(ratios) <= (5 if scheme == "second_order" and noise > 1e-10 else 1)
    assert np.median(ratios) <= 1


@each_scheme
def test_a_kink_at_the_point_widens_the_bar(scheme):
    search = search_at(
        lambda x: np.array([x[0] + x[1], x[1] - 2 * x[0], x[0] - x[1]]).max(), [0, 0]
    )
    assert getattr(differences_for(search), scheme)().derivatives.errors.max() > 0.1
