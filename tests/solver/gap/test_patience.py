"""How long a search may go on without a gain, and how narrow a gap it may ask for."""

import numpy as np
from parts import goal_for, search_at

from penaltydfo.solver.gap import resolution
from penaltydfo.solver.gap.patience import Patience
from penaltydfo.solver.search.findings import Finding, Kind


def points_until_it_ends(gain):
    search = search_at(lambda x: x[0], [0.0])
    patience = Patience(goal_for(search).merit)
    for count in range(100):
        patience.note(0.01)
        if patience.has_ended:
            return count
        search.move_to(*search.evaluate([np.array([-gain])], "step"))
    return None


def test_small_gains_end_it_unless_they_add_up():
    assert 10 < points_until_it_ends(1e-5) < 40
    assert points_until_it_ends(1e-3) is None


def test_a_jump_bars_every_gap_that_is_not_well_above_it():
    merit = goal_for(search := search_at(lambda x: x[0] ** 2, [0.0])).merit
    search.findings.record(0, Finding(Kind.JUMPING, search.x, 0.1))
    assert [resolution.is_measurable(merit, gap) for gap in (0.1, 1.0)] == [False, True]
