"""σ, against the multiplier that it must exceed."""

import numpy as np
import pytest
from parts import search_at

from penaltydfo.solver.iteration.steering import SteeringStepper
from penaltydfo.solver.merit.weighted_penalty import WeightedPenalty


@pytest.mark.parametrize("first_sigma", [1e-2, 1e6])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_sigma_settles_just_above_the_multiplier(first_sigma, unit):
    search = search_at(lambda x: np.array([-3 * x[0], unit * (x[0] - 1)]), [1.1])
    penalty = WeightedPenalty(search, "l1")
    penalty.set_sigma(first_sigma)
    stepper = SteeringStepper(penalty)
    steps = [stepper.step() for _ in range(8)]
    assert [step.move[0] for step in steps] == pytest.approx([-0.1] * 8)
    assert 3 < penalty.sigma * penalty.weights[0] * unit <= 12.1
