"""Where no certificate can be had, a conflict is a violation whose bound stays above zero."""

import numpy as np

from penaltydfo.solver.gap.assessor import Appraisal, Assessor
from penaltydfo.solver.gap.resolution import NEAR_NOISE
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.requests import Remodel, Request
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.merit.penalty_function import Violation
from penaltydfo.solver.tuning import MANY_VARIABLES
from penaltydfo.solver.verdict.ending import Ending, Reason

_STATIONARY = 0.02  # of the violation, or of its slope: what may be left to gain on it
_UNSEEN_ERROR = 1e-3  # of a scale: what a mesh may shift a limit by, without showing as noise


class LeastViolation:
    def __init__(self, goal: Goal) -> None:
        assert isinstance(goal.merit, Violation)
        self._criterion, self._merit, self._search = goal.criterion, goal.merit, goal.merit.search
        self._assessor: Assessor | None = None

    def begin(self) -> bool:
        """After a stall. False if that was its own."""
        if self._assessor:
            return False
        self._assessor = Assessor(self._merit, insists=True)
        return True

    def before(self, step: Step) -> Ending | Request | None:
        search, merit = self._search, self._merit
        wants_process = bool(self._assessor) and len(search.x) < MANY_VARIABLES
        if wants_process != search.has_process:
            return Remodel(wants_process)
        if not self._assessor:
            return None
        noise = float(np.abs(search.multipliers) @ search.noise.seen(search.values))
        found = self._assessor.before(step, max(_STATIONARY * merit.scale(), NEAR_NOISE * noise))
        search.oracle.expect(np.nan)
        return self._ending(found) if isinstance(found, Appraisal) else found

    def is_shallow(self) -> bool:
        """Whether a new mesh might remove the violation, and the process could tell."""
        search = self._search
        slope = np.abs(search.multipliers) @ search.models.slopes
        is_small = search.task.accepts_gap and len(search.x) < MANY_VARIABLES
        return bool(is_small and self._merit.value(search.values) < _UNSEEN_ERROR * slope)

    def _ending(self, found: Appraisal) -> Ending:
        search, merit, design = self._search, self._merit, found.design
        unseen = merit.noise() + _UNSEEN_ERROR * np.abs(search.multipliers) @ search.models.slopes
        is_proven = design and merit.value(design.values) - 2 * found.gap > unseen
        if not (design and is_proven and found.is_validated):
            return Ending(Reason.STALLED)
        return Ending(Reason.INFEASIBLE, point=design, estimate=self._criterion.estimate(design))
