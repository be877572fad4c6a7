"""The solver's front door: a task goes in, and a solution comes out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from penaltydfo.options import Constants
from penaltydfo.problem.values import ranking
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.solver.composite_method import solve_composite
from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.discrete.mixed_method import MixedMethod
from penaltydfo.solver.exact_penalty_method import solve_constrained
from penaltydfo.solver.gap.model_choice import logarithms_may_pay
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.presets import PRESETS
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.scales import earlier_runs
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.solution.evidence import evidence_for
from penaltydfo.solver.solution.residual_slopes import Slopes
from penaltydfo.solver.solution.solution import Solution
from penaltydfo.solver.stopping import Stopping
from penaltydfo.solver.subproblems.outer import Outer
from penaltydfo.solver.task import BudgetSpent, Oracle, Point, Task
from penaltydfo.solver.verdict.certificate import Certificate, Thresholds
from penaltydfo.solver.verdict.criteria import Criterion, KKTCriterion
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.solver.verdict.ending import Ending, Reason

_LUCK = 4.0  # times the scatter: twice the most that a lucky mesh can gain
_FINE = 1e-9  # of its scale: a variable that is rounded less than this is not in the way


class Solver:
    """The terms are those of the outer function `h`, or constraints if that names a norm."""

    def __init__(self, task: Task, h: Outer | str, oracle: Oracle, constants: Constants) -> None:
        self._h, self._preset = h, PRESETS[constants.preset]
        self._search = Search(task, oracle, constants, self._preset.fitter)
        self._criterion: Criterion | None = None  # once there is a first sample
        self._mixed: MixedMethod | None = None

    def solve(self) -> Solution:
        ending = self._ending()
        if ending.reason.is_solved or ending.reason is Reason.STALLED:
            with suppress(BudgetSpent):
                if slopes := self._slopes_of_a_fit(ending.point or self._best_of([])):
                    slopes.complete()
        return self._solution(ending)

    def resume(self, start: Point, settled: frozenset[Key]) -> Solution:
        """With discrete variables: look for a choice that is not settled yet."""
        if not (mixed := self._mixed):
            return self.solve()
        mixed.resume_at(start, settled)
        ending = mixed.run()
        forecasts = mixed.forecasts(start.x) if ending.reason is Reason.CHOSEN else {}
        return replace(self._solution(ending), forecasts=forecasts)

    def cut_short(self, reason: Reason, points: Sequence[Point]) -> Solution:
        """At the best of these points and its own. The search is left as it is."""
        return self._solution(Ending(reason, point=self._best_of(points)))

    def _ending(self) -> Ending:
        search, h, preset = self._search, self._h, self._preset
        if not len(search.x):
            return self._judge_fixed_point()
        earlier_runs.recall(search)
        try:
            preset.start(search)
        except BudgetSpent:
            return Ending(Reason.BUDGET)
        # Known limits may leave a discrete variable no room of its own.
        if len(search.sample) <= (1 if search.task.catalogues else len(search.x)):
            return Ending(Reason.FAILED)
        search.remember_start()

        if isinstance(h, Outer):
            merit = CompositeFunction(search, h)
            self._criterion, stepper, method = Criterion(merit), Stepper(merit), solve_composite
        else:
            penalty = preset.penalty_function(search, h)
            self._criterion, stepper = KKTCriterion(penalty), preset.penalty_stepper(penalty)
            method = solve_constrained
            if search.task.catalogues:
                if logarithms_may_pay(search):
                    search.use_process(True)
                self._mixed = MixedMethod(penalty, stepper)
                return self._mixed.run()
        goal = Goal(stepper, self._criterion, Diagnosis(search), preset.expects_roughness)
        return Stopping(goal, preset).see_through(partial(method, search, goal, preset))

    def _solution(self, ending: Ending) -> Solution:
        search, criterion = self._search, self._criterion
        is_modelled = len(search.sample) > len(search.x)
        gain = criterion.merit.worthwhile_gain() if criterion else 0.0
        point = ending.point or self._best_of(search.oracle.points())
        if ending.reason.is_unfinished and ending.point:
            luck = gain + (2 * criterion.merit.noise() if criterion else 0.0)
            ending = self._at_the_best(ending, ending.point, luck if ending.certificate else 0.0)
            point = ending.point or point
        slopes = self._slopes_of_a_fit(point)
        return Solution(
            ending.reason, ending.cause, point, ending.gap, ending.gap_limit, ending.is_validated,
            margin=float(np.fmax(gain, ending.gap)),
            feasibility=search.feasibility,
            evidence=evidence_for(search.view(), ending, point, criterion if is_modelled else None),
            sigma=criterion.merit.sigma if criterion else np.nan,
            noise=search.noise.beyond_rounding(point.values),
            obstacles=obstacles(search),
            is_rounded=search.resolution() > _FINE, is_idle=search.is_idle.copy(),
            scale=search.scale, first_scale=search.first_scale,
            outlook=ending.outlook, forecasts={},
            covariance=slopes.covariance() if slopes else None,
        )  # fmt: skip

    def _slopes_of_a_fit(self, point: Point) -> Slopes | None:
        squared = self._search.task.squared
        return Slopes.of(self._search, point) if squared and squared.is_fit else None

    def _at_the_best(self, ending: Ending, chosen: Point, margin: float) -> Ending:
        """Without a verdict, nothing speaks for another design than the best that was run."""
        best = self._best_of([chosen, *self._search.oracle.points()])
        ours, theirs = self._standing(chosen), self._standing(best)
        if not (theirs.is_feasible and theirs.beats(ours, margin)):
            return ending
        gap = ending.gap + max(theirs.objective - ours.objective, 0.0)
        is_fair = self._standing(self._search.without_luck([best])[0]).is_feasible
        ending = ending._replace(is_validated=ending.is_validated and is_fair)
        return ending._replace(point=best, gap=gap, certificate=None)

    def _best_of(self, others: Sequence[Point]) -> Point:
        """With fewer runs than are now averaged, a point may be lucky. So may one on a new mesh,
        which is passed over unless that costs far more than its luck is worth.
        """
        search = self._search
        points = search.candidates if search.averaging.runs > 1 else [*others, *search.history]
        printed = min(points, key=self._standing)
        if not search.noise.scatter.any():
            return printed
        fair = points[ranking.best(map(self._standing, search.without_luck(points)))]
        worth = _LUCK * float(np.abs(search.multipliers) @ search.noise.scatter)
        return printed if self._standing(printed).beats(self._standing(fair), worth) else fair

    def _standing(self, point: Point) -> Standing:
        if isinstance(self._h, Outer):
            return CompositeFunction(self._search, self._h).standing(point.values)
        return next(self._search.feasibility.standings([point], Leniency.AS_PRINTED))

    def _judge_fixed_point(self) -> Ending:
        """With no free variable there is nothing to be stationary in."""
        search, task, empty = self._search, self._search.task, np.zeros(0)
        reason = Reason.KKT if search.feasibility.holds(Leniency.STATED) else Reason.INFEASIBLE
        flat = np.zeros((len(task.values), 0))
        at = Derivatives(empty, task.values, empty, flat, flat)
        thresholds = Thresholds(task.tolerance, empty, task.tolerance)
        certificate = Certificate(at, search.multipliers, empty, empty, empty, 0.0, thresholds)
        return Ending(Reason.CRITICAL if isinstance(self._h, Outer) else reason, certificate)
