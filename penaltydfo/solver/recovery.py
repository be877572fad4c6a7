"""What to try before an ending is accepted."""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.gap.appraiser import Appraiser
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.search import geometry, scaling
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.verdict.ending import Ending

_LEAPS = (0.03, 0.1, 0.3, 1.0, 3.0)  # radii of the steps that look beyond a jump
_CLEARLY_BETTER, _WORTH_ANOTHER_GO = 10.0, 100.0  # worthwhile gains
_COARSE = 1e3  # worthwhile gains: rounding this coarse may hide a slope that goes on
_PLAINLY_BETTER = 5e-4  # of the objective's size, however loose the tolerance
_REVIVED_RADIUS = 0.1
_LEADS = 5


class Recovery:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._tried: set[bytes] = set()  # points that the search has been sent back to
        self._revived_at = np.inf  # the best standing at the last revival
        self._appraiser, self._leads_left = Appraiser(goal.criterion, goal.diagnosis), _LEADS
        self.pending: Ending | None = None  # a stall whose gap is being measured

    def see_through(self, solve: Callable[[], Ending]) -> Ending:
        while (ending := self._review(solve())) is None:
            self.pending = None
            self._goal.progress.restart()
        return ending

    def _review(self, ending: Ending) -> Ending | None:
        """None if the search is to go on."""
        if ending.reason == "unbounded" or ending.cause == "slow":
            return ending
        self._search.recall(self._search.oracle.latecomers())
        if self._search.adopt_recalled(self._merit.rank):
            return None
        self._look_beyond_steps()
        if (best := self._merit.incumbent()) is None:
            return ending
        if self._is_beaten_by(best):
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
        if self._revives(best):
            return None
        self.pending = ending
        ending, lead = self._appraiser.appraise(ending, best)
        return None if lead and self._follows(lead) else ending

    def _look_beyond_steps(self) -> None:
        """A wall may be a ridge, and a plateau a stair."""
        search, findings = self._search, self._search.findings
        if findings.outputs(Kind.JUMPING):
            for radius in _LEAPS:
                search.evaluate([self._goal.stepper.leap(radius).move], "probe")
        for variable in findings.variables(Kind.ROUNDED_INPUT):
            geometry.leave_plateau(search, variable, _LEAPS)

    def _is_beaten_by(self, best: Point) -> bool:
        merit = self._merit
        margin = min(_CLEARLY_BETTER * merit.worthwhile_gain(), _PLAINLY_BETTER * merit.size())
        return merit.is_clearly_better(best.values, self._search.values, margin)

    def _revives(self, best: Point) -> bool:
        """On rough outputs the radius may collapse far from any minimiser. Open it again, for as
        long as that pays.
        """
        merit, findings = self._merit, self._search.findings
        gain = merit.worthwhile_gain()
        is_coarse = findings.outputs(Kind.ROUNDED) and merit.noise() > _COARSE * gain
        if findings.pieces or not (is_coarse or findings.outputs(Kind.RIPPLED, Kind.JUMPING)):
            return False
        before, self._revived_at = self._revived_at, merit.standing(best.values)
        if self._revived_at >= before - _WORTH_ANOTHER_GO * gain:
            return False
        self._restart(best, _REVIVED_RADIUS)
        return True

    def _follows(self, lead: Point) -> bool:
        """Measuring the gap has shown a way down."""
        search = self._search
        if not self._leads_left:
            return False
        self._leads_left -= 1
        distance = float(np.abs(search.step_to(lead.x)).max())
        search.move_to(lead)
        search.trust_region.reopen_to(distance)
        return True

    def _restart(self, point: Point, radius: float) -> None:
        search = self._search
        self._tried.add(point.x.tobytes())
        for output in list(search.findings.pieces):
            search.findings.forget(output)
        search.noise.forget_measurement()
        scaling.resample(search, point, radius)
