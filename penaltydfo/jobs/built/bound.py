"""The gap of a design as built: the solver's own survey, of the Lagrangian of the worst parts."""

import math
from functools import cached_property

import numpy as np

from penaltydfo.jobs.built.subproblem import Proposal
from penaltydfo.solver import tuning
from penaltydfo.solver.gap.survey import Survey
from penaltydfo.support.arrays import Array


class BuiltBound:
    """A few parts make a looser problem than all of them. So its optimum is a lower bound."""

    def __init__(self, proposal: Proposal, reach: float = tuning.NEARBY) -> None:
        problem = self.problem = proposal.problem
        rows, stance = problem.models.rows, problem.models.stance
        self.optimum = proposal.optimum  # any multipliers give a bound
        if not rows.joint or reach > tuning.NEARBY or proposal.there.violation():
            self.optimum = problem.optimum(reach, 0 * rows.rows, proposal.optimum)
        step, weights, _ = self.optimum
        self.design, self.lagrangian = (
            stance.designs(step),
            problem.models.lagrangian(weights, step),
        )
        self.outputs = problem.models.values + problem.models.change(step[None])[0]
        self.shortfall = float(problem.outer.value(self.outputs[1:]))  # the limits cannot be met
        self.noise = self.lagrangian.noise(rows.demands.atlas)

    @property
    def is_stuck(self) -> bool:
        """Whether the multipliers agree that no step meets the limits."""
        return bool((self.optimum.weights[1:] / self.problem.charges).sum() > 0.9)

    @cached_property
    def own_doubt(self) -> float:
        step, weights, _ = self.optimum
        return tuning.OWN_DEVIATIONS * float(self.problem.deviations(step[None], weights)[0])

    @cached_property
    def lot_doubt(self) -> float:
        """Likewise, from the error of a yield's lot."""
        if not (joint := self.problem.models.rows.joint):
            return 0.0
        error = joint.lot.error(joint.table.max(axis=1) > 0)
        multiplier = self.optimum.weights[-len(joint.rows) :].sum()
        return tuning.OWN_DEVIATIONS * float(multiplier * joint.rise_per_yield() * error)

    @cached_property
    def survey(self) -> Survey | None:
        has_room = self.problem.models.stance.free.any()
        return Survey(self.problem, self.optimum, self.own_doubt + self.noise) if has_room else None

    @property
    def fall(self) -> float:
        return self.survey.fall if self.survey else 0.0

    @property
    def doubt(self) -> float:
        return tuning.SAFETY * (self.fall + math.hypot(self.own_doubt, self.lot_doubt))

    def gap(self, objective: float, wanted: float) -> float:
        """Of a design that holds. The probes' negligible misses were excused, so they count."""
        if not self.survey:
            return 0.0
        above = max(objective - self.optimum.value, 0.0)
        return tuning.SAFETY_ABOVE * above + self.doubt + tuning.NEGLIGIBLE * wanted

    def probe(self, wanted: float, is_test: bool) -> Array | None:
        """The design at which a run would narrow it most. None if that is its own."""
        if not self.survey or (self.own_doubt > self.fall and not is_test):
            return None
        steps = self.survey.probes(tuning.PROBE_RISE * wanted, 1, is_test)
        designs = (self.problem.models.stance.designs(self.optimum.step + each) for each in steps)
        return next((each for each in designs if not np.array_equal(each, self.design)), None)
