"""Doing what the other parts have asked for."""

import numpy as np

from penaltydfo.solver.iteration import moving
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.requests import GapRuns, Remodel, Request
from penaltydfo.solver.roughness.diagnosis import Discovery, Explanation, Suspicion
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.search.retries import first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.support.arrays import Array, Mask

_STAND_INS = (1.0, 0.75, 0.4)  # shares of a step, for one that fails or is known already
_ASIDE = 0.2  # of what a stand-in leaves out


def serve(search: Search, goal: Goal, request: Request) -> bool:
    """False if it wanted a new run, and none was to be had."""
    runs = search.evaluations
    match request:
        case GapRuns():
            _run(search, goal, request)
            return search.evaluations > runs
        case Suspicion():
            moving.make(search, goal.diagnosis.examine(request).move)
        case Remodel(has_process):
            search.use_process(has_process)
        case Move():
            moving.make(search, request)
    return True


def _run(search: Search, goal: Goal, probe: GapRuns) -> None:
    steps, merit = np.array(probe.steps), goal.merit
    draws = np.random.default_rng(search.evaluations).normal(size=steps.shape)
    aside = _ASIDE * draws * np.abs(steps).max(axis=1, keepdims=True)

    def attempt(share: float) -> tuple[Array, Mask]:
        return search.region().clip(share * steps + (1 - share) * aside), np.ones(len(steps), bool)

    known = {each.x.tobytes() for each in search.history}
    points = list(first_usable(search, map(attempt, _STAND_INS), "gap", known).values())
    missed = [(each, misfits) for each in points if (misfits := probe.judge(each)) is not None]
    explanation = goal.diagnosis.after_trial(*missed[0], ratio=0.0) if missed else Explanation()
    moving.make(search, explanation.move)
    if not points or explanation.discovery is Discovery.NEW_START:
        return
    best = min(points, key=lambda each: merit.value(each.values))
    if merit.value(best.values) < merit.value(search.models.values):
        search.trust_region.reopen_to(search.length_of(search.step_to(best.x)))
        search.move_to(best, *points, *explanation.around)
    else:
        search.learn(*points)
