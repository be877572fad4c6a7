"""Reading changes nothing, and what is handed out stays as it is."""

import dataclasses

import numpy as np
import pytest
from helpers import HS71, hs71, path_of, printed, rosenbrock
from parts import search_at, solver_for

from penaltydfo import minimize
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict import prices

PROBLEMS = {
    "smooth": {"fun": hs71, **HS71},
    "printed peak": {
        "fun": np.sum, "x0": [3, 3, 3], "bounds": [(0.1, 10)] * 3, "gap_tol": "1%",
        "le": lambda x: printed(np.max([1, 2, 3] / x), 5) - 2,
    },
    "large": {"fun": rosenbrock, "x0": np.full(32, 0.8), "max_evals": 120},
}  # fmt: skip


def read_everything(search):
    if len(search.sample) > len(search.x):
        view = search.view()
        view.models.hessian(view.multipliers, 0 * view.x)
        prices.measure(view, view.here)
        view.models.variances(np.full((1, len(view.x)), 0.1), view.models.is_fitted)
        obstacles(search)
        geometry.least_known_directions(search)
        search.feasibility.holds()


@pytest.mark.parametrize("name", PROBLEMS)
def test_extra_reads_leave_the_points_as_they_are(name, monkeypatch):
    plain, evaluate = minimize(**PROBLEMS[name]), Search.evaluate

    def evaluate_between_reads(search, *arguments):
        read_everything(search)
        samples = evaluate(search, *arguments)
        read_everything(search)
        return samples

    monkeypatch.setattr(Search, "evaluate", evaluate_between_reads)
    assert path_of(minimize(**PROBLEMS[name])) == path_of(plain)


def test_a_view_stays_as_it_is_when_the_search_moves_on():
    search = search_at(rosenbrock, [0, 0])
    view = search.view()
    gradients = view.models.gradients.copy()
    search.move_to(*search.evaluate([np.array([0.3, 0.1])], "step"))
    assert view.x.tolist() == [0, 0]
    assert (view.models.gradients == gradients).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        view.x = search.x


def test_a_solution_is_frozen_and_holds_no_search():
    solution = solver_for(rosenbrock, [0, 0]).solve()
    assert not any(isinstance(each, Search) for each in vars(solution).values())
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.gap = 0.0
