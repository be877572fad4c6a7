"""The verdict drops a claim that its own checks do not bear out."""

import dataclasses
from types import SimpleNamespace as Stub

import numpy as np
import pytest

from penaltydfo.jobs.verdict import verdict_on
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.run.local_search import Neighbour
from penaltydfo.solver.verdict.ending import Cause, Reason

ONE_PERCENT = Stub(gap_tol="1%", wanted_gap=lambda objective: 0.01 * objective)


def judged(reason=Reason.NEAR_OPTIMAL, violation=0.0, lowest=np.inf, inspection=None):
    gap, limit = (0.05, 0.1) if reason is Reason.NEAR_OPTIMAL else (np.nan, np.nan)
    end = Stub(
        reason=reason, solution=Stub(gap=gap, gap_limit=limit, cause=None),
        record=Stub(objective=10.0), standing=Standing(violation, 10.0),
        neighbours=[Neighbour(0, 1.0, lowest=lowest)],
    )  # fmt: skip
    return verdict_on(Stub(end=end, front=None, inspection=inspection), ONE_PERCENT)


def test_a_sound_success_stands_and_is_frozen():
    verdict = judged(lowest=9.92)
    assert (verdict.reason, verdict.gap) == (Reason.NEAR_OPTIMAL, pytest.approx(0.08))
    with pytest.raises(dataclasses.FrozenInstanceError):
        verdict.gap = 0.0


@pytest.mark.parametrize("reason", [Reason.NEAR_OPTIMAL, Reason.KKT])
def test_a_neighbour_that_may_hide_more_than_the_gap_costs_the_success(reason):
    verdict = judged(reason, lowest=9.7)
    assert (verdict.reason, verdict.cause) == (Reason.STALLED, Cause.NEIGHBOUR)
    assert verdict.gap == pytest.approx(0.3)


def test_a_design_that_breaks_a_limit_is_no_success():
    assert judged(violation=0.1).reason is Reason.STALLED


@pytest.mark.parametrize(
    "fault", [{}, {"is_whole": False}, {"is_proven": False}, {"failures": {0: "x"}}, {"missed": 1}]
)
def test_every_scenario_must_have_been_run_and_met(fault):
    marks = Stub(missed=lambda watched: np.array([fault.get("missed", 0)]))
    checks = {"is_whole": True, "failures": {}, "marks": marks, "problem": Stub(watched={})}
    checks |= {"is_proven": True}
    assert judged(inspection=Stub(**checks | fault)).reason.is_solved == (not fault)
