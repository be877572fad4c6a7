"""What to try before an ending is accepted."""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.search import geometry, scaling
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.verdict.ending import Ending

_LEAPS = (0.03, 0.1, 0.3, 1.0, 3.0)  # radii of the steps that look beyond a jump
_CLEARLY_BETTER, _WORTH_ANOTHER_GO = 10.0, 100.0  # worthwhile gains
_COARSE = 1e3  # worthwhile gains: rounding this coarse may hide a slope that goes on
_REVIVED_RADIUS, _REVIVED_ON_KINK = 0.1, 0.01
_PROMISING = 30.0  # worthwhile gains, that the pieces must see on the revived radius


class Recovery:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._tried: set[bytes] = set()  # points that the search has been sent back to
        self._revived_at = np.inf  # the best standing at the last revival

    def see_through(self, solve: Callable[[], Ending]) -> Ending:
        while True:
            ending = solve()
            if ending.reason == "unbounded" or ending.cause == "slow":
                return ending
            self._look_beyond_steps()
            if (best := self._merit.incumbent()) is None:
                return ending
            is_stalled = ending.reason == "stalled"
            if not (self._goes_back_to(best, ending) or (is_stalled and self._revives(best))):
                is_refuted = ending.reason == "infeasible_stationary"
                return Ending("stalled") if is_refuted else ending
            self._goal.progress.restart()

    def _look_beyond_steps(self) -> None:
        """A wall may be a ridge, and a plateau a stair."""
        search, findings = self._search, self._search.findings
        if findings.outputs(Kind.JUMPING):
            for radius in _LEAPS:
                search.evaluate([self._goal.stepper.leap(radius).move], "probe")
        for variable in findings.variables(Kind.ROUNDED_INPUT):
            geometry.leave_plateau(search, variable, _LEAPS)

    def _goes_back_to(self, best: Point, ending: Ending) -> bool:
        search, merit = self._search, self._merit
        margin = _CLEARLY_BETTER * merit.worthwhile_gain() + merit.leeway()
        is_better = merit.standing(best.values) < merit.standing(search.values) - margin
        if not is_better or best.x.tobytes() in self._tried or ending.cause == "stagnant":
            return False
        distance = float(np.abs(search.step_to(best.x)).max())
        self._restart(best, min(max(distance / 3, 1e-6), search.settings.initial_radius))
        return True

    def _revives(self, best: Point) -> bool:
        """On rough outputs the radius may collapse far from any minimiser. Open it again, for as
        long as that pays.
        """
        search, merit, findings = self._search, self._merit, self._search.findings
        gain = merit.worthwhile_gain()
        is_coarse = findings.outputs(Kind.ROUNDED) and merit.noise() > _COARSE * gain
        if not (is_coarse or findings.outputs(Kind.RIPPLED, Kind.JUMPING, Kind.KINKED)):
            return False
        before, self._revived_at = self._revived_at, merit.standing(best.values)
        if self._revived_at >= before - _WORTH_ANOTHER_GO * gain:
            return False
        if not findings.pieces:
            self._restart(best, _REVIVED_RADIUS)
            return True
        step = self._goal.stepper.leap(_REVIVED_RADIUS)
        if step.decrease < _PROMISING * gain:
            return False
        search.move_to(best)
        search.trust_region.reopen_to(min(step.length, _REVIVED_ON_KINK))
        return True

    def _restart(self, point: Point, radius: float) -> None:
        search = self._search
        self._tried.add(point.x.tobytes())
        for output in list(search.findings.pieces):
            search.findings.forget(output)
        search.noise.forget_measurement()
        scaling.resample(search, point, radius)
