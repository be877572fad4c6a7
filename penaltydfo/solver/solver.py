"""One solve, whose state can still be read when the oracle has cut it short."""

from dataclasses import dataclass

import numpy as np

from penaltydfo.arrays import Array, Mask
from penaltydfo.options import Settings
from penaltydfo.solver.certificate import Certificate, Limits
from penaltydfo.solver.composite import solve_composite
from penaltydfo.solver.differences import Derivatives
from penaltydfo.solver.ending import Ending
from penaltydfo.solver.merit import Merit
from penaltydfo.solver.oracle import Oracle, Sample, Task
from penaltydfo.solver.outer import Outer
from penaltydfo.solver.parts import PARTS
from penaltydfo.solver.penalty import solve_constrained
from penaltydfo.solver.penalty_function import Penalty, constraint_excesses
from penaltydfo.solver.search import Search

_HUGE = 100.0


@dataclass(frozen=True)
class Constraints:
    """The terms are constraints: c = 0 where `equality`, and c ≤ 0 elsewhere."""

    equality: Mask
    norm: str


class Solver:
    def __init__(
        self, task: Task, goal: Constraints | Outer, oracle: Oracle, settings: Settings
    ) -> None:
        self._goal, self._parts = goal, PARTS[settings.preset]
        self.search = Search(task, oracle, settings, self._parts.fitter)
        self.merit: Merit | None = None

    def run(self) -> Ending:
        search, goal, parts = self.search, self._goal, self._parts
        if not len(search.x):
            return self._judge_fixed_point()
        parts.start(search)
        if len(search.sample) <= len(search.x):
            return Ending("evaluation_failed")
        search.remember_start()
        if isinstance(goal, Outer):
            self.merit = Merit(search, goal)
            return solve_composite(search, self.merit, parts)
        self.merit = penalty = parts.penalty(search, goal.norm, goal.equality)
        return solve_constrained(search, penalty, parts)

    def estimate(self, sample: Sample) -> Certificate | None:
        """Multipliers and residuals at this point from the models alone, with no error bar."""
        if self.merit is None:
            return None
        self.search.move_to(sample)
        return self.merit.certify(self.merit.modelled())

    def attainable_violation(self) -> Array:
        """What counts as feasible, for each term."""
        if isinstance(self.merit, Penalty):
            return self.merit.attainable_violation()
        return np.full(len(self.search.values) - 1, self.search.task.tolerance)

    def attainable_tolerance(self, failed: Certificate) -> float:
        """A power of ten at which this certificate would hold with room to spare."""
        excess = failed.excess
        if isinstance(penalty := self.merit, Penalty):
            values = failed.derivatives.values
            worst = penalty.excesses(values) + 4 * self.search.noise.beyond_rounding(values)[1:]
            excess = float(np.max(worst / penalty.allowed_violation(), initial=excess))
        needed = 2 * max(excess, 1.0) * self.search.task.tolerance
        return float(f"1e{np.ceil(np.log10(needed)):.0f}") if np.isfinite(needed) else np.nan

    def doubtful_multipliers(self, certificate: Certificate) -> list[int]:
        """The constraints whose multipliers are huge next to the objective's gradient."""
        if not isinstance(self.merit, Penalty):
            return []
        slopes = self.search.first_slopes()
        now = np.abs(certificate.derivatives.gradients).max(axis=1)
        usual = np.maximum(now, np.minimum(slopes, self.search.models.bends))
        pull = np.abs(certificate.multipliers) * usual
        return np.flatnonzero(pull[1:] > _HUGE * max(now[0], slopes[0])).tolist()

    def _judge_fixed_point(self) -> Ending:
        """With no free variable there is nothing to be stationary in."""
        task, goal = self.search.task, self._goal
        empty = np.zeros(0)
        if isinstance(goal, Outer):
            reason = "critical"
        else:
            feasible = (constraint_excesses(task.values, goal.equality) <= task.tolerance).all()
            reason = "kkt" if feasible else "infeasible_stationary"
        flat = np.zeros((len(task.values), 0))
        at = Derivatives(empty, task.values, empty, flat, flat)
        limits = Limits(task.tolerance, empty, task.tolerance)
        multipliers = self.search.multipliers
        return Ending(reason, Certificate(at, multipliers, empty, empty, empty, 0.0, limits))
