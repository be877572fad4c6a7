"""Whether a search, with the discrete variables held, can still beat the best other choice."""

import numpy as np

from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.step import Step, StepProblem
from penaltydfo.solver.merit.penalty_function import PenaltyFunction, Violation
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.verdict.ending import Ending, Outlook, Reason
from penaltydfo.support.arrays import Array

_REACH = 1.0  # scaled: how far the models are asked to look
_LITTLE = 0.2  # of the distance to the cutoff, or of the violation


class Cutoff:
    """It gives up when what the models still promise, and what they missed the latest run by, are
    both little. Their slopes have been measured at this very choice.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._before: tuple[Models, Array, Array] | None = None  # with their centre and scale
        self._runs = len(self._search.history)
        self._misses = np.zeros(len(self._search.values))
        # Those of the first sample are linear, which for a convex function errs on the safe side.
        self._need_a_test = len(self._search.sample) > len(self._search.x) + 1

    def if_beaten(self, next_step: Step) -> Ending | None:
        merit, search = self._merit, self._search
        if (cutoff := search.task.cutoff) is None:
            return None
        self._note_misses()
        if self._need_a_test and not self._goal.criterion.looks_met(next_step.decrease):
            return None  # that step will be one; in a corner of the limits there is none to take
        if isinstance(merit, Violation):
            return self._if_stuck(merit)
        step = self._goal.stepper.leap(_REACH)
        if isinstance(merit, PenaltyFunction) and not merit.search.feasibility.holds():
            violation = Violation(merit, merit.weights)
            if violation.value(step.outputs) > _LITTLE * violation.value(search.values):
                return self._if_stuck(violation)
        lowest = merit.value(search.values) - step.decrease
        doubt = float(np.abs(search.multipliers) @ self._misses) + 2 * merit.noise()
        if step.decrease + doubt < _LITTLE * (lowest - cutoff):
            return Ending(Reason.BEATEN, outlook=Outlook(lowest, np.zeros(len(step.terms), bool)))
        return None

    def _if_stuck(self, violation: Violation) -> Ending | None:
        search, feasibility, weights = self._search, violation.search.feasibility, violation.weights
        if feasibility.holds():
            return None
        multipliers = np.append(0.0, np.clip(search.multipliers[1:], -weights, weights))
        problem = StepProblem(search.models, violation.outer, LinearSolver(), multipliers)
        least = problem.solve(search.region(_REACH), warm=False)
        doubt = float(np.abs(least.weights) @ self._misses[1:])
        if least.decrease + doubt >= _LITTLE * min(violation.value(search.values), _LITTLE):
            return None
        excesses = np.maximum(feasibility.excesses(least.outputs), 0.0) * weights
        return Ending(Reason.BEATEN, outlook=Outlook(np.nan, excesses > _LITTLE * excesses.max()))

    def _note_misses(self) -> None:
        search = self._search
        if self._before and len(search.history) > self._runs:
            (models, centre, scale), (x, values) = self._before, search.history[-1]
            foreseen = models.values + models.change(((x - centre) / scale)[None])[0]
            self._misses, self._need_a_test = np.abs(values - foreseen), False
        self._before, self._runs = (search.models, search.x, search.scale), len(search.history)
