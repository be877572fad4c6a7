"""One solve, whose state can still be read when the oracle has cut it short."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from penaltydfo.options import Constants
from penaltydfo.problem.values import ranking
from penaltydfo.solver.composite_method import solve_composite
from penaltydfo.solver.discrete.mixed_method import MixedMethod
from penaltydfo.solver.exact_penalty_method import solve_constrained
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.feasibility import Feasibility
from penaltydfo.solver.presets import PRESETS
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.scales import earlier_runs
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.stopping import Stopping
from penaltydfo.solver.subproblems.outer import Outer
from penaltydfo.solver.task import BudgetSpent, Oracle, Point, Task
from penaltydfo.solver.verdict import prices
from penaltydfo.solver.verdict.certificate import Certificate, Thresholds
from penaltydfo.solver.verdict.criteria import Criterion, KKTCriterion
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.solver.verdict.ending import Ending
from penaltydfo.solver.verdict.relaxations import relaxations
from penaltydfo.support.arrays import Array, Mask

_HUGE = 100.0


@dataclass(frozen=True)
class Constraints:
    """The terms are constraints: c = 0 where `equality`, and c ≤ 0 elsewhere."""

    equality: Mask
    norm: str


class Solver:
    def __init__(
        self, task: Task, terms: Constraints | Outer, oracle: Oracle, constants: Constants
    ) -> None:
        self._terms, self._preset = terms, PRESETS[constants.preset]
        self.search = Search(task, oracle, constants, self._preset.fitter)
        self._criterion: Criterion | None = None
        self._feasibility: Feasibility | None = None
        self.mixed: MixedMethod | None = None  # with discrete variables; `run` then resumes it

    @property
    def sigma(self) -> float:
        return self._criterion.merit.sigma if self._criterion else np.nan

    def run(self) -> Ending:
        search, terms, preset = self.search, self._terms, self._preset
        if not len(search.x):
            return self._judge_fixed_point()
        if self.mixed:
            return self._look_for_a_choice()
        earlier_runs.recall(search)
        try:
            preset.start(search)
        except BudgetSpent:
            return Ending("budget")
        # Known limits may leave a discrete variable no room of its own.
        if len(search.sample) <= (1 if search.task.catalogues else len(search.x)):
            return Ending("evaluation_failed")
        search.remember_start()
        if isinstance(terms, Outer):
            merit = CompositeFunction(search, terms)
            self._criterion, stepper = Criterion(merit), Stepper(merit)
        else:
            penalty = preset.penalty_function(search, terms.norm, terms.equality)
            self._criterion, self._feasibility = KKTCriterion(penalty), penalty.feasibility
            stepper = preset.penalty_stepper(penalty)
            if search.task.catalogues:
                self.mixed = MixedMethod(penalty, stepper)
                return self._look_for_a_choice()
        goal = Goal(stepper, self._criterion, Diagnosis(search), preset.expects_roughness)
        method = solve_composite if isinstance(terms, Outer) else solve_constrained
        return Stopping(goal, preset).see_through(partial(method, search, goal, preset))

    def best_of(self, points: Sequence[Point]) -> Point:
        if self._criterion:
            is_averaged = self.search.averaging.runs > 1
            return self._criterion.merit.best_of(self.search.candidates if is_averaged else points)
        terms, allowed = self._terms, self.allowed_violation()
        return points[ranking.best(
            ranking.Standing(0.0, v[0] + float(terms.value(v[1:]))) if isinstance(terms, Outer)
            else ranking.Standing.of(v[0], ranking.excesses(v, terms.equality), allowed)
            for _, v in points
        )]  # fmt: skip

    def estimate(self, point: Point) -> Certificate | None:
        """Multipliers and residuals at this point from the models alone, with no error bar."""
        search = self.search
        if self._criterion is None or len(search.sample) <= len(search.x):
            return None
        return self._criterion.certify(self._criterion.modelled_at(point))

    def carried(self, measured: Certificate, design: Point) -> Certificate:
        """Its error bar grows by what the models say that ∇L changes on the way to the design."""
        search = self.search
        if np.array_equal(measured.derivatives.x, design.x):
            return measured
        here, there = (
            search.models.gradients_at(search.step_to(x))
            for x in (design.x, measured.derivatives.x)
        )
        return replace(
            measured, error=measured.error + np.abs(measured.multipliers @ (here - there))
        )

    def price_errors(self, certificate: Certificate, gap: float) -> tuple[Mask, Array, Array]:
        """The limits that may hold the design, their multipliers' errors, and the bounds'."""
        holds = certificate.multipliers[1:] != 0
        if feasibility := self._feasibility:
            holds |= feasibility.may_hold(certificate.derivatives.values)
        return holds, *prices.errors(self.search, certificate, holds, gap)

    def relaxations(self, conflict: Certificate) -> tuple[Array, Array]:
        assert isinstance(self._terms, Constraints)
        return relaxations(self.search, conflict, self._terms.equality)

    def worthwhile_gain(self) -> float:
        return self._criterion.merit.worthwhile_gain() if self._criterion else 0.0

    def allowed_violation(self) -> Array:
        """Up to which each limit counts as met."""
        task = self.search.task
        stated = np.full(len(task.values) - 1, task.feasibility_tolerance or task.tolerance)
        return self._feasibility.as_printed() if self._feasibility else stated

    def tolerated_violation(self) -> Array:
        """Likewise, with what may be noise."""
        return self._feasibility.tolerated() if self._feasibility else self.allowed_violation()

    def attainable_tolerance(self, failed: Certificate) -> float:
        """A power of ten at which this certificate would hold with room to spare."""
        excess = failed.excess
        if feasibility := self._feasibility:
            values = failed.derivatives.values
            worst = feasibility.excesses(values) + 4 * self.search.noise.beyond_rounding(values)[1:]
            excess = float(np.max(worst / feasibility.allowed(), initial=excess))
        needed = 2 * max(excess, 1.0) * self.search.task.tolerance
        return float(f"1e{np.ceil(np.log10(needed)):.0f}") if np.isfinite(needed) else np.nan

    def doubtful_multipliers(self, certificate: Certificate) -> list[int]:
        """The constraints whose multipliers are huge next to the objective's gradient."""
        if not self._feasibility:
            return []
        slopes = self.search.first_slopes
        now = np.abs(certificate.derivatives.gradients).max(axis=1)
        usual = np.maximum(now, np.minimum(slopes, self.search.models.bends))
        pull = np.abs(certificate.multipliers) * usual
        return np.flatnonzero(pull[1:] > _HUGE * max(now[0], slopes[0])).tolist()

    def _look_for_a_choice(self) -> Ending:
        assert self.mixed
        try:
            return self.mixed.run()
        except BudgetSpent:
            return Ending("budget")

    def _judge_fixed_point(self) -> Ending:
        """With no free variable there is nothing to be stationary in."""
        task, terms = self.search.task, self._terms
        empty = np.zeros(0)
        if isinstance(terms, Outer):
            reason = "critical"
        else:
            allowed = task.feasibility_tolerance or task.tolerance
            feasible = (ranking.excesses(task.values, terms.equality) <= allowed).all()
            reason = "kkt" if feasible else "infeasible_stationary"
        flat = np.zeros((len(task.values), 0))
        at = Derivatives(empty, task.values, empty, flat, flat)
        thresholds = Thresholds(task.tolerance, empty, task.tolerance)
        multipliers = self.search.multipliers
        return Ending(reason, Certificate(at, multipliers, empty, empty, empty, 0.0, thresholds))
