"""When a gap is measured, at which scale, and what ending comes of it."""

import numpy as np

from penaltydfo.solver.gap import resolution
from penaltydfo.solver.gap.appraiser import Appraisal, Appraiser
from penaltydfo.solver.gap.frame import NEARBY
from penaltydfo.solver.gap.least_squares import LeastSquares
from penaltydfo.solver.gap.patience import Patience
from penaltydfo.solver.gap.resolution import FINE, LITTLE, NEAR_NOISE, UNCERTIFIED
from penaltydfo.solver.iteration.goal import Goal, Review
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.merit.penalty_function import Violation
from penaltydfo.solver.search.noise import VISIBLE
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict import descent
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason
from penaltydfo.support.arrays import Array

_IN_SIGHT = 5.0  # gaps that a step promises, from which on the noise is worth knowing
_REOPENED = NEARBY / 4  # the radius after a try has failed: shorter steps would not matter to it
_STATIONARY = 0.02  # of the violation, or of its slope: what may be left to gain on it
_UNSEEN_ERROR = 1e-3  # of a scale: what a mesh may shift a limit by, without showing as noise
_WITH_MARGINS = 1.7  # times the attainable gap, since a design must also keep clear of its limits
_WIDER = 3.0  # than the wanted gap: a second choice


class GoodEnough:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self.patience = Patience(goal.merit)
        self._appraiser = Appraiser(goal, self.patience)
        self._squares = LeastSquares(goal.merit)
        self._radius, self._next_try, self._failures = 0.0, 0, 0
        self._has_looked = bool(self._search.task.scouts)  # for noise; a scout waits until it shows

    def before(self, step: Step) -> Ending | Review:
        """Under `gap_tol`: the gap is measured as soon as the steps promise little beside it."""
        search, merit, wanted = self._search, self._merit, self._wanted(self._search.values)
        self.patience.note()
        if self.patience.ends_the_search and merit.incumbent():
            return Ending(Reason.STALLED, cause=Cause.STAGNANT)
        wanted = wanted and max(wanted, resolution.attainable(merit))
        is_expanding = search.radius > self._radius and step.reaches(search.radius)
        self._radius, value = search.radius, merit.value(search.values)
        search.oracle.expect(value - step.decrease)
        penalty = value - merit.objective(search.values) - VISIBLE * merit.noise()
        if is_expanding or max(step.decrease, penalty) >= _IN_SIGHT * wanted:
            return Review.TAKE_THE_STEP
        if not self._has_looked:
            self._has_looked = True
            self._goal.diagnosis.noise.notice(wanted)
            return Review.STEP_AGAIN
        is_promising = step.decrease >= LITTLE * wanted + 2 * merit.noise() or penalty > wanted
        if is_promising or search.evaluations < self._next_try or self._is_still_gaining(wanted):
            return Review.TAKE_THE_STEP
        if not resolution.is_measurable(merit, wanted):
            return Review.TAKE_THE_STEP
        found = self._appraise(scale := self._within_reach())
        if found.is_borne_out:
            return self._ending(Ending(Reason.STALLED, cause=Cause.SCATTER), found, scale)
        self._next_try = search.evaluations + 1
        if found.has_failed:  # later tries seldom succeed, so each waits twice as long
            self._next_try += len(search.x) * 2**self._failures
            self._failures += 1
            search.trust_region.reopen_to(_REOPENED)
        return Review.STEP_AGAIN

    def after(self, stall: Ending) -> Ending | None:
        """The stall with its gap; None if the search has found a way on."""
        merit, diagnosis = self._merit, self._goal.diagnosis
        if diagnosis.noise.in_merit():
            diagnosis.noise.measure()
        wanted, least = self._wanted(self._search.values), self._least()
        if flat := self._by_slope(stall, wanted or max(least, UNCERTIFIED * merit.size())):
            return flat
        if not resolution.is_measurable(merit, wanted or least):
            return stall
        if wanted:
            return self._last_try(stall, self._within_reach())
        found = self._appraise(least, 3)
        if found.has_failed and diagnosis.finds_kink(self._appraiser.highest_misses()):
            return None
        if found.has_failed and resolution.is_uneven(merit):  # it may be smooth on a smaller scale
            found = self._appraiser.appraise(least, 2, rise=0.3)
        return None if found.is_lead else self._ending(stall, found, least)

    def wants_less_noise(self) -> bool:
        """Whether random noise is what keeps the gap wider than it is wanted."""
        search, merit = self._search, self._merit
        wanted = self._wanted(search.values) or FINE * merit.telling_size()
        if NEAR_NOISE * merit.noise() <= wanted or not search.task.accepts_gap:
            return False
        is_random = self._goal.diagnosis.noise.repeat().is_random
        noise = np.abs(search.multipliers) * search.noise.level(search.values)
        return bool(noise @ is_random > noise.sum() / 2)

    def out_of_budget(self) -> Ending:
        """With the gap that was reached, if one was asked for and the best design has one."""
        search, spent = self._search, Ending(Reason.BUDGET)
        wanted, is_modelled = self._wanted(search.values), len(search.sample) > len(search.x)
        if not (wanted and is_modelled and resolution.is_measurable(self._merit, wanted)):
            return spent
        return self._ending(spent, self._appraiser.without_runs(wanted), wanted)

    def _appraise(self, scale: float, effort: int = 1) -> Appraisal:
        """Residuals tell a gap that the noise in their sum would hide."""
        found = self._squares.appraise(self._wanted(self._search.values) or scale)
        return self._appraiser.appraise(scale, effort) if found.has_failed else found

    def _last_try(self, stall: Ending, wanted: float) -> Ending | None:
        """If the wanted gap cannot be had, a wider one still says something."""
        for scale in (wanted, _WIDER * wanted):
            found = self._appraise(scale)
            self.patience.note()
            if found.is_borne_out:
                break
            if not self.patience.ends_the_search:
                if found.has_failed:
                    self._search.trust_region.reopen_to(_REOPENED)
                return None
        return self._ending(stall, found, wanted)

    def _by_slope(self, stall: Ending, limit: float) -> Ending | None:
        """If only the units rule out the certificate, its slopes bound the gap by convexity."""
        certificate, search, merit = stall.certificate, self._search, self._merit
        if not (certificate and certificate.fails_by_units.any()):
            return None
        design = Point(certificate.derivatives.x, certificate.derivatives.values)
        gap = NEARBY * float((certificate.residual + certificate.error).sum()) + 2 * merit.noise()
        gap += certificate.complementarity * (len(design.x) + len(design.values))
        is_beaten = merit.is_clearly_better(search.values, design.values, gap)
        if is_beaten or gap > limit or not merit.acceptable([design]):
            return None
        search.move_to(design)
        if descent.escape(merit, certificate):
            return None
        return stall._replace(reason=Reason.NEAR_OPTIMAL, point=design, gap=gap, gap_limit=limit)

    def _wanted(self, values: Array) -> float:
        wanted = self._search.task.wanted_gap(self._merit.objective(values))
        return max(wanted, self._squares.floor())

    def _within_reach(self) -> float:
        """The wanted gap, unless the outputs' errors rule that out."""
        wanted, attainable = self._wanted(self._search.values), resolution.attainable(self._merit)
        return wanted if attainable <= wanted else _WITH_MARGINS * attainable

    def _least(self) -> float:
        return resolution.automatic(self._merit)

    def _is_still_gaining(self, wanted: float) -> bool:
        """With many variables the search converges linearly, so one small step says little."""
        search, value, n = self._search, self._merit.value, len(self._search.x)
        if n < MANY_VARIABLES:
            return False
        earlier = min(
            (value(each.values) for each in search.history[-3 * n : -n // 2]), default=np.inf
        )
        return earlier - value(search.values) > wanted / 2

    def _ending(self, stall: Ending, found: Appraisal, scale: float) -> Ending:
        search, design = self._search, found.design
        if not design or np.isnan(found.gap):
            return stall
        limit = self._wanted(design.values) if search.task.gap_tolerance else scale
        estimate = self._goal.criterion.estimate(design)
        ending = stall._replace(point=design, gap=2 * found.gap, gap_limit=limit, estimate=estimate)
        if found.is_borne_out and found.gap <= limit:
            # The doubling for safety stops at the scale that the probes have tested.
            return ending._replace(reason=Reason.NEAR_OPTIMAL, gap=min(ending.gap, limit))
        best = self._merit.incumbent()
        if best and self._merit.is_clearly_better(best.values, design.values):
            return stall
        says_nothing = ending.gap > max(resolution.TELLING * self._merit.telling_size(), 2 * scale)
        return ending._replace(gap=np.nan, gap_limit=np.nan) if says_nothing else ending


class LeastViolation(GoodEnough):
    """The same measurement on the violation, whose bound must stay above zero."""

    _merit: Violation

    def _wanted(self, values: Array) -> float:
        return 0.0

    def _by_slope(self, stall: Ending, limit: float) -> None:
        return None

    def _least(self) -> float:
        return max(_STATIONARY * self._merit.scale(), NEAR_NOISE * self._merit.noise())

    def _ending(self, stall: Ending, found: Appraisal, scale: float) -> Ending:
        merit, design = self._merit, found.design
        self._search.oracle.expect(np.nan)
        if not (design and found.is_borne_out):
            return stall
        slope = np.abs(self._search.multipliers) @ self._search.models.slopes
        if merit.value(design.values) - 2 * found.gap <= merit.noise() + _UNSEEN_ERROR * slope:
            return stall
        estimate = self._goal.criterion.estimate(design)
        return Ending(Reason.INFEASIBLE, point=design, estimate=estimate)
