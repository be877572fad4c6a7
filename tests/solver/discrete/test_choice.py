"""The choice on the models against enumeration, and when a held search gives up."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from parts import goal_for, search_at, seeds, solver_for

from penaltydfo.problem.variables.catalogue import Catalogue, Catalogues
from penaltydfo.solver.discrete.choice import ChoiceProblem
from penaltydfo.solver.verdict.ending import Reason

WHOLE = Catalogue.of_steps(0, 1, 0, 6)


def choice_problem(function, x, discrete):
    catalogues = Catalogues(dict.fromkeys(discrete, WHOLE))
    search = search_at(function, x, 0, 6, catalogues=catalogues)
    return ChoiceProblem.of(goal_for(search).merit, 100.0, search.region(2.0))


@given(seeds)
def test_the_best_change_on_linear_outputs_is_that_of_enumeration(seed):
    cost, use = np.random.default_rng(seed).uniform(1, 3, (2, 3))

    def outputs(x):
        return np.array([cost @ x, use @ (2.6 - x)])

    problem = choice_problem(outputs, [3, 3, 3], range(3))
    others = set(itertools.product(range(1, 6), repeat=3)) - {(3, 3, 3)}
    least = min(problem.value(outputs(np.array(key))) for key in others)
    found = problem.best_change(np.zeros(3), frozenset())
    gap = 0.05 * abs(problem.value(outputs(np.full(3, 3))) - least)  # at which HiGHS stops
    assert problem.value(outputs(np.array(found.key))) == pytest.approx(least, rel=1e-3, abs=gap)


def test_the_continuous_variables_follow_a_choice_and_a_barred_one_is_passed_over():
    problem = choice_problem(lambda x: [3 * x[0] + x[1], 5.5 - x.sum()], [3, 3], [0])
    assert problem.adjusted((2.0,)).move == pytest.approx([-1, 0.5])
    assert problem.best_change(np.zeros(2), frozenset()).key == (1.0,)
    assert problem.best_change(np.zeros(2), frozenset({(1.0,)})).key == (2.0,)


def bowl(x):
    return 5 + np.sum((x - 1) ** 2)


def test_a_held_search_gives_up_early_only_if_it_cannot_beat_the_cutoff():
    beaten = solver_for(bowl, [1.2, 0.9], cutoff=0.0).solve()
    assert beaten.reason is Reason.BEATEN
    assert beaten.outlook.objective == pytest.approx(5, abs=1)
    assert solver_for(bowl, [1.2, 0.9], cutoff=5.01).solve().reason is Reason.KKT


def test_a_choice_that_cannot_meet_a_limit_names_it():
    solver = solver_for(lambda x: [x[0], -1 - x[0], 2 - x[0]], [0.5], 0, 1, cutoff=9.0)
    assert solver.solve().outlook.broken.tolist() == [False, True]
