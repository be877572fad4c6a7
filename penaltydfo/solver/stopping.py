"""The one place that decides whether a search is over, and what may be claimed of it."""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.gap.good_enough import GoodEnough
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.search import scaling
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.oracle import BudgetSpent, Point
from penaltydfo.solver.verdict.ending import CERTIFIED, Ending

_LEAPS = (0.03, 0.1, 0.3, 1.0, 3.0)  # radii of the steps that look beyond a jump
_CLEARLY_BETTER = 10.0  # worthwhile gains
_PLAINLY_BETTER = 5e-4  # of the objective's size, however loose the tolerance
_LEADS = 5


class Stopping:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._tried: set[bytes] = set()  # points that the search has been sent back to
        self._good_enough, self._leads_left = GoodEnough(goal), _LEADS
        if self._search.task.gap_tolerance:
            goal.review = self._good_enough.before
        self._at_a_jump = np.inf  # the objective at the last stall there
        self._stall: Ending | None = None  # while its gap is being measured

    def see_through(self, solve: Callable[[], Ending]) -> Ending:
        search, accepts_gap = self._search, self._search.task.accepts_gap
        try:
            while (ending := self._review(solve())) is None:
                self._stall = None
                self._goal.watch.open_window()
        except BudgetSpent:
            if self._stall and not accepts_gap:
                return self._stall
            return self._good_enough.out_of_budget()
        if ending.reason == "near_optimal" and not accepts_gap:
            return ending._replace(reason="stalled", cause="tolerance")
        if ending.reason == "unbounded":
            return ending._replace(point=search.here)
        if ending.certificate and not ending.point:
            examined = Point(
                ending.certificate.derivatives.x, ending.certificate.derivatives.values
            )
            best = self._merit.standing(self._merit.best_of(search.history).values)
            if ending.reason in CERTIFIED or not best.beats(self._merit.standing(examined.values)):
                return ending._replace(point=examined)
        return ending

    def _review(self, ending: Ending) -> Ending | None:
        """None if the search is to go on."""
        if ending.reason in ("unbounded", "stopped") or ending.cause == "slow":
            return ending
        self._search.recall(self._search.oracle.latecomers())
        if self._search.adopt_recalled(self._merit.far_value):
            return None
        self._look_beyond_jumps()
        if (best := self._merit.incumbent()) is None:
            return ending
        if self._is_beaten(ending, best):
            if best.x.tobytes() not in self._tried and ending.cause != "stagnant":
                distance = float(np.abs(self._search.step_to(best.x)).max())
                self._restart(
                    best, min(max(distance / 3, 1e-6), self._search.constants.initial_radius)
                )
                return None
            if ending.reason != "evaluation_failed":
                ending = Ending("stalled", cause=ending.cause)
        if ending.reason != "stalled":
            return ending
        self._stall = ending
        if self._slides_on(best):
            return None
        if self._merit.is_clearly_better(best.values, self._search.values):
            self._search.move_to(best)
        measured, self._leads_left = self._good_enough.after(ending), self._leads_left - 1
        return measured or (ending if self._leads_left < 0 else None)

    def _look_beyond_jumps(self) -> None:
        """A wall may be a ridge."""
        search, findings = self._search, self._search.findings
        if findings.outputs(Kind.JUMPING):
            for radius in _LEAPS:
                search.evaluate([self._goal.stepper.leap(radius).move], "probe")

    def _slides_on(self, best: Point) -> bool:
        """The radius collapses wherever a jump is met. Open it again for as long as that pays."""
        merit, before, now = self._merit, self._at_a_jump, self._merit.worth(best.values)
        margin = max(_PLAINLY_BETTER * merit.size(), self._search.wanted_gap(now))
        if not self._search.jumps.beyond or now >= before - margin:
            return False
        self._at_a_jump = now
        self._restart(best, _LEAPS[0])
        return True

    def _is_beaten(self, ending: Ending, best: Point) -> bool:
        merit = self._merit
        margin = min(_CLEARLY_BETTER * merit.worthwhile_gain(), _PLAINLY_BETTER * merit.size())
        if ending.reason == "near_optimal" and ending.point:
            return merit.is_clearly_better(best.values, ending.point.values, ending.gap)
        return merit.is_clearly_better(best.values, self._search.values, margin)

    def _restart(self, point: Point, radius: float) -> None:
        search = self._search
        self._tried.add(point.x.tobytes())
        for output in list(search.findings.pieces):
            search.findings.forget(output)
        search.noise.forget_measurement()
        scaling.resample(search, point, radius)
