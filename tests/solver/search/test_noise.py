"""What is known of the outputs' errors, as the search leaps, averages and judges its steps."""

import numpy as np
import pytest
from parts import goal_for, search_at, surround, task_at

from penaltydfo.solver.models.kinked.pieces import Pieces, Reading
from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.noise import Noise


def test_only_noisy_outputs_keep_their_level_through_a_leap():
    noise = (
        Noise.of(task_at(lambda x: [0, 0], [0]))
        .raised_to(np.array([0.1, 0.2]))
        .unmeasured(noisy=[1])
    )
    assert noise.measured.tolist() == [0, 0.2] and noise.measured_at is None


def test_averaging_lowers_an_error_that_had_been_inferred():
    draws = np.random.default_rng(0)
    search = search_at(lambda x: x.sum() + 0.02 * draws.normal(), [0, 0, 0])
    search.use_process(True)
    for distance in (0.01, 0.03, 0.1):
        surround(search, distance)
    single = search.noise.level(search.values)[0]
    search.average_over(16)
    assert search.noise.level(search.values)[0] < single / 2


def test_a_missed_limit_brings_its_error_at_the_price_that_the_penalty_puts_on_it():
    search = search_at(lambda x: [x[0], -x[0]], [0.5], noise=np.array([0, 0.01]))
    penalty = goal_for(search).merit
    penalty.set_sigma(10.0)
    search.set_multipliers(1.0, np.ones(1))
    assert penalty.noise_towards(np.array([0.1, -0.1])) == pytest.approx(0.01)
    assert penalty.noise_towards(np.array([-0.1, 0.1])) == pytest.approx(0.1 * penalty.weights[0])


def test_a_finding_that_replaces_pieces_takes_them_out_of_the_models():
    search = search_at(lambda x: abs(x[0]) + x[1], [0.5, 0.0])
    surround(search, 0.1)
    points = search.x + 1e-6 * np.eye(3, 2, -1)
    reading = Reading(points, points.sum(axis=1), 1e-16)
    pieces = Pieces(0, 1.0).with_reading(reading, None, search.x, search.scale)
    search.findings.record(0, Finding(Kind.KINKED, search.x), pieces)
    search.remodel()
    assert search.models.pieces
    search.record(0, Finding(Kind.NOISY, search.x, 0.1))
    assert not search.models.pieces
