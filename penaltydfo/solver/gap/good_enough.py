"""Which gap a search aims at, and what ending comes of it."""

import numpy as np

from penaltydfo.solver.gap import resolution
from penaltydfo.solver.gap.assessor import Appraisal, Assessor
from penaltydfo.solver.gap.model_choice import ModelChoice
from penaltydfo.solver.gap.resolution import FINE, NEAR_NOISE, UNCERTIFIED
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.requests import Request
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.task import Point, Scouting
from penaltydfo.solver.tuning import NEARBY, UNVALIDATED
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason
from penaltydfo.support.arrays import Array

_WIDER = 3.0  # than the automatic gap: a second choice
_IN_SIGHT = 0.5  # scaled: an optimum of the models, for a scout


class GoodEnough:
    """With `gap_tol` it measures from the start, and otherwise after a stall."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._assessor = Assessor(goal.merit)
        self._stall: Ending | None = None  # that is being measured
        self._stalled_at = np.inf  # Φ
        self._models = ModelChoice(goal.merit)

    @property
    def is_measuring(self) -> bool:
        return bool(self._search.task.gap_tolerance or self._stall)

    @property
    def is_late(self) -> bool:
        return self.is_measuring and self._assessor.patience.has_ended

    def renew(self) -> None:
        self._assessor = Assessor(self._merit)

    def before(self, step: Step) -> Ending | Request | None:
        """None if the step is to be taken."""
        search, merit, task = self._search, self._merit, self._search.task
        asked = self._asked(search.values) if self.is_measuring else 0.0
        if not task.gap_tolerance and merit.value(search.values) < self._stalled_at - asked:
            self._stall, self._stalled_at = None, np.inf  # a certificate may be had after all
        if remodel := self._models.before(step, asked, self._stall is not None):
            return remodel
        if task.scouts is Scouting.IN_SIGHT and self._is_in_sight():
            return Ending(Reason.SCOUTED, point=search.here)
        if task.scouts is Scouting.ARRIVED:
            found = self._assessor.arrival(step, asked or FINE * merit.telling_size())
        else:
            found = self._assessor.before(step, asked) if asked else None
        if not isinstance(found, Appraisal):
            return found
        if task.scouts is Scouting.ARRIVED and found.design:
            estimate = self._goal.criterion.estimate(found.design)
            return Ending(Reason.SCOUTED, point=found.design, gap=found.gap, estimate=estimate)
        return self._ending(self._stall or Ending(Reason.STALLED, cause=Cause.STAGNANT), found)

    def after(self, stall: Ending) -> Ending | None:
        """None if the search is to go on, and measure the stall's gap."""
        merit, values = self._merit, self._search.values
        if self._assessor.insists or not resolution.is_measurable(merit, self._asked(values)):
            return self._ending(self._stall or stall, self._so_far())
        if not self.is_measuring:
            self.renew()
        self._stall, self._stalled_at, self._assessor.insists = stall, merit.value(values), True
        return None

    def by_slope(self, stall: Ending) -> Ending | None:
        """If only the units rule out the certificate, its slopes bound the gap."""
        certificate, search, merit = stall.certificate, self._search, self._merit
        if not (certificate and certificate.fails_by_units.any()):
            return None
        design = Point(certificate.derivatives.x, certificate.derivatives.values)
        gap, limit = self._gap_by_slope(certificate), self._asked(design.values)
        limit = limit if search.task.gap_tolerance else max(limit, UNCERTIFIED * merit.size())
        is_beaten = merit.is_clearly_better(search.values, design.values, gap)
        if is_beaten or gap > limit or not merit.acceptable([design]):
            return None
        return stall._replace(reason=Reason.NEAR_OPTIMAL, point=design, gap=gap, gap_limit=limit)

    def within_gap(self, certified: Ending) -> Ending | None:
        """Under `gap_tol`, a certificate must keep that promise too. None if a probe has to."""
        certificate, merit = certified.certificate, self._merit
        is_promised = self._search.task.gap_tolerance and certified.reason.is_solved
        if not (certificate and is_promised):
            return certified
        values, gap = certificate.derivatives.values, self._gap_by_slope(certificate)
        # No share of an objective that vanishes can be had.
        vanishes = abs(merit.objective(values)) <= gap and not self._search.task.squared
        if gap <= self._asked(values) or vanishes:
            return certified
        if self._assessor.insists or self.is_late:
            return self._ending(Ending(Reason.STALLED, cause=Cause.STAGNANT), self._so_far())
        self._assessor.insists = True
        return None

    def wants_less_noise(self) -> bool:
        """Whether random noise is what keeps the gap wider than it is wanted."""
        search, merit = self._search, self._merit
        asked = search.task.wanted_gap(merit.objective(search.values))
        wanted = asked or FINE * merit.telling_size()
        if NEAR_NOISE * merit.noise() <= wanted or not search.task.accepts_gap:
            return False
        is_random = self._goal.diagnosis.noise.repeat().is_random
        noise = np.abs(search.multipliers) * search.noise.level(search.values)
        return bool(noise @ is_random > noise.sum() / 2)

    def out_of_budget(self) -> Ending:
        """With the gap that was reached, if one was asked for and the best design has one."""
        spent = Ending(Reason.BUDGET)
        return self._ending(spent, self._so_far()) if self._search.task.gap_tolerance else spent

    def _is_in_sight(self) -> bool:
        return not self._goal.stepper.leap(_IN_SIGHT).reaches(_IN_SIGHT)

    def _so_far(self) -> Appraisal:
        is_measurable = resolution.is_measurable(self._merit, self._asked(self._search.values))
        return self._assessor.so_far() if is_measurable else Appraisal()

    def _gap_by_slope(self, certificate: Certificate) -> float:
        """By convexity."""
        count = len(certificate.residual) + len(certificate.multipliers)
        slopes = float((certificate.residual + certificate.error).sum())
        return NEARBY * slopes + 2 * self._merit.noise() + count * certificate.complementarity

    def _asked(self, values: Array) -> float:
        search = self._search
        if not search.task.gap_tolerance:
            return resolution.automatic(self._merit)
        asked = search.task.wanted_gap(self._merit.objective(values))
        return max(asked, resolution.of_squares(search))

    def _ending(self, stall: Ending, found: Appraisal) -> Ending:
        merit, design = self._merit, found.design
        if not design:
            return stall
        limit, estimate = self._asked(design.values), self._goal.criterion.estimate(design)
        ending = stall._replace(point=design, gap=found.gap, gap_limit=limit, estimate=estimate)
        ending = ending._replace(is_validated=found.is_validated)
        is_settled = self._search.task.gap_tolerance or found.is_narrowest
        if not is_settled and limit < found.gap <= _WIDER * limit:
            limit = found.gap  # which nobody has asked for
        if found.is_validated and found.gap <= limit:
            return ending._replace(reason=Reason.NEAR_OPTIMAL, cause=None, gap_limit=limit)
        if found.is_narrowest:
            return ending._replace(cause=Cause.SCATTER)
        best = merit.incumbent()
        if best and merit.is_clearly_better(best.values, design.values):
            return stall
        # The probes were sized for a narrower gap, and something has kept it from closing.
        gap = found.gap * (UNVALIDATED if found.is_validated else 1.0)
        is_telling = gap <= max(resolution.TELLING * merit.telling_size(), 2 * limit)
        return (
            ending._replace(gap=gap)
            if is_telling
            else ending._replace(gap=np.nan, gap_limit=np.nan)
        )
