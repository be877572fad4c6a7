"""What `stopping` makes of the endings that it is handed, and what `restoration` returns."""

import numpy as np
import pytest
from parts import goal_for, search_at, surround

from penaltydfo.solver import restoration
from penaltydfo.solver.exact_penalty_method import solve_constrained
from penaltydfo.solver.presets import PRESETS
from penaltydfo.solver.stopping import Stopping
from penaltydfo.solver.task import BudgetSpent
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason

DEFAULT = PRESETS["default"]


def bowl(x):
    return 1 + x @ x


def seen_through(search, *endings):
    """With the number of those that were asked for. An exception is raised in its turn."""
    goal, left = goal_for(search), list(endings)
    goal.stepper.step()

    def solve():
        if isinstance(ending := left.pop(0), Exception):
            raise ending
        return ending

    return Stopping(goal, DEFAULT).see_through(solve), len(endings) - len(left)


@pytest.mark.parametrize("reason", [Reason.STOPPED, Reason.BEATEN])
def test_a_search_that_is_called_off_pays_for_nothing_more(reason):
    search = search_at(bowl, [1, 1])
    assert seen_through(search, Ending(reason))[0].reason is reason
    assert search.evaluations == 2


def test_a_verdict_is_refused_if_a_clearly_better_point_is_known():
    search = search_at(bowl, [1, 1])
    search.evaluate([np.array([-0.9, -0.9])], "probe")
    ending, asked = seen_through(search, Ending(Reason.KKT), Ending(Reason.STOPPED))
    assert (ending.reason, asked) == (Reason.STOPPED, 2)
    assert search.x == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize(
    ("accepts_gap", "reason", "cause"),
    [(True, Reason.NEAR_OPTIMAL, None), (False, Reason.STALLED, Cause.TOLERANCE)],
)
def test_a_stall_gets_a_gap_which_is_a_success_only_if_the_user_accepts_one(
    accepts_gap, reason, cause
):
    surround(search := search_at(bowl, [0, 0], accepts_gap=accepts_gap), 1e-3)
    goal, stalls = goal_for(search), [Ending(Reason.STALLED)]
    goal.stepper.step()
    ending = Stopping(goal, DEFAULT).see_through(
        lambda: stalls.pop() if stalls else solve_constrained(search, goal, DEFAULT)
    )
    assert (ending.reason, ending.cause) == (reason, cause)
    assert 0 < ending.gap < 1e-4


def test_a_spent_budget_claims_nothing_but_keeps_the_gap_so_far():
    search = search_at(bowl, [0.01, 0], accepts_gap=True, gap_tolerance=lambda f: 0.01)
    surround(search, 0.1)
    ending, _ = seen_through(search, BudgetSpent())
    assert ending.reason is Reason.BUDGET
    assert 1e-4 < ending.gap < 0.1


def restored(function, x, **keywords):
    goal = goal_for(search := search_at(function, x, **keywords))
    return restoration.restore(search, goal.merit, goal.diagnosis, DEFAULT), search


def test_restoration_stops_at_the_first_feasible_point():
    ending, search = restored(lambda x: [x[0], x @ x - 1], [3, 4])
    assert ending is None
    assert [point.values[1] <= 1e-6 for point in search.history].count(True) == 1


def test_restoration_certifies_a_least_violation():
    ending, search = restored(lambda x: [x[0], 1 + (x - 1) @ (x - 1)], [3, 4])
    assert (ending.reason, ending.certificate.holds) == (Reason.INFEASIBLE, True)
    assert search.x == pytest.approx([1, 1], abs=1e-4)


def test_restoration_leaves_a_saddle_of_the_violation():
    ending, search = restored(lambda x: [x @ x, np.prod(x) - 1], [0, 0, 0], equalities=1)
    assert ending is None
    assert np.prod(search.x) == pytest.approx(1, abs=1e-5)
