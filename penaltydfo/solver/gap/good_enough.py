"""When a gap is measured, at which scale, and what ending comes of it."""

from dataclasses import replace

import numpy as np

from penaltydfo.solver.gap.appraiser import LITTLE, Appraisal, Appraiser
from penaltydfo.solver.gap.frame import NEARBY
from penaltydfo.solver.iteration.goal import Goal, Review
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.merit.penalty_function import Violation
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.sizes import MANY_VARIABLES
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict import descent
from penaltydfo.solver.verdict.ending import Ending, Reason
from penaltydfo.support.arrays import TINY, Array

_IN_SIGHT = 5.0  # gaps that a step promises, from which on the noise is worth knowing
# The gap under "auto": times the noise, or shares of the objective's size.
_ABOVE_NOISE, _UNCERTIFIED = 30.0, 1e-4
_FINE, _NEAR_NOISE = 0.01, 4.0  # a wider one is measured closer to the noise, and then averaged
_TELLING = 0.15  # a wider one is no success
_STATIONARY = 0.02  # of the violation, or of its slope: what may be left to gain on it
_UNSEEN_ERROR = 1e-3  # of a scale: what a mesh may shift a limit by, without showing as noise
_ABRUPT = (Kind.JUMPING, Kind.REMEMBERING, Kind.ROUNDED_INPUT, Kind.STEEP)


class GoodEnough:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._appraiser = Appraiser(goal)
        self._radius, self._has_looked = 0.0, False
        self._levels = [np.inf] * 3  # Φ after each try
        self._next_try = self._failures = 0

    def before(self, step: Step) -> Ending | Review:
        """Under `gap_tol`."""
        search, merit, wanted = self._search, self._merit, self._wanted(self._search.values)
        is_expanding = search.radius > self._radius and step.length > 0.99 * search.radius
        self._radius = search.radius
        search.oracle.expect(merit.value(search.values) - step.decrease)
        penalty = merit.value(search.values) - merit.objective(search.values)
        is_in_sight = max(step.decrease, penalty - 10 * merit.noise()) < _IN_SIGHT * wanted
        # Roughness of a hundredth of the gap is not worth fitting, unless that fails.
        worth = np.abs(search.multipliers) @ search.models.slopes + TINY
        share = is_in_sight * min(wanted / 100 / worth, 1e-4) * 0.01**self._failures
        search.take_noise(replace(search.noise, ignored=share * search.models.slopes))
        if is_in_sight and not (is_expanding or self._has_looked):
            self._has_looked = True
            self._goal.diagnosis.notice_noise(wanted)
            return Review.STEP_AGAIN
        is_promising = is_expanding or step.decrease >= LITTLE * wanted + 2 * merit.noise()
        is_infeasible = penalty > wanted + 10 * merit.noise()
        if is_promising or is_infeasible or search.evaluations < self._next_try:
            return Review.TAKE_THE_STEP
        if not wanted or self._is_still_gaining(wanted) or self._is_unmeasurable(wanted):
            return Review.TAKE_THE_STEP
        begun, found = search.evaluations, self._appraiser.appraise(wanted)
        if (
            ending := self._ending(Ending(Reason.STALLED), found, wanted)
        ).reason is Reason.NEAR_OPTIMAL:
            return ending
        self._levels.append(merit.value(search.values))
        pays = found.is_lead and self._levels[-1] < self._levels[-4] - LITTLE * wanted
        pause = 1 if pays else (len(search.x) + 1) * 2**self._failures
        self._next_try = search.evaluations + max(pause, search.evaluations - begun - 12)
        self._failures += not pays
        return Review.STEP_AGAIN

    def after(self, stall: Ending) -> Ending | None:
        """The stall with its gap; None if the search has found a way on."""
        search, diagnosis = self._search, self._goal.diagnosis
        is_noisy = np.abs(search.multipliers) @ search.noise.beyond_rounding(search.values) > 0
        if is_noisy and not diagnosis.knows_the_noise():
            diagnosis.measure_noise()
        wanted, least = self._wanted(search.values), self._least()
        if flat := self._by_slope(stall, wanted or max(least, _UNCERTIFIED * self._merit.size())):
            return flat
        if self._is_unmeasurable(wanted or least):
            return stall
        found = self._appraiser.appraise(
            max(wanted, 1.5 * self._merit.noise()) if wanted else least, 3
        )
        if found.has_failed and diagnosis.finds_kink(self._appraiser.highest_misses()):
            return None
        if found.has_failed and (self._is_kinked() or least < wanted):
            # A ripple is smooth on a smaller scale.
            found = self._appraiser.appraise(min(least, wanted or least), 2, rise=0.3)
        return None if found.is_lead else self._ending(stall, found, least)

    def wants_less_noise(self) -> bool:
        """Whether random noise is what keeps the gap wider than it is wanted."""
        search, merit = self._search, self._merit
        wanted = self._wanted(search.values) or _FINE * merit.telling_size()
        if _NEAR_NOISE * merit.noise() <= wanted or not search.task.accepts_gap:
            return False
        is_random = self._goal.diagnosis.repeat().is_random
        noise = np.abs(search.multipliers) * search.noise.level(search.values)
        return bool(noise @ is_random > noise.sum() / 2)

    def out_of_budget(self) -> Ending:
        """With the gap that was reached, if one was asked for and the best design has one."""
        search, spent = self._search, Ending(Reason.BUDGET)
        wanted = self._wanted(search.values)
        if not wanted or len(search.sample) <= len(search.x) or self._is_unmeasurable(wanted):
            return spent
        return self._ending(spent, self._appraiser.without_runs(wanted), wanted)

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
        return self._search.task.wanted_gap(self._merit.objective(values))

    def _least(self) -> float:
        """The gap that the outputs allow, but never one that says nothing."""
        search, merit, size = self._search, self._merit, self._merit.telling_size()
        jumps = sum(
            each.size * abs(search.multipliers[output])
            for output, each in obstacles(search).items()
            if each.kind in _ABRUPT
        )
        noisy = min(_ABOVE_NOISE * merit.noise(), max(_NEAR_NOISE * merit.noise(), _FINE * size))
        smooth = _UNCERTIFIED * merit.size() if self._is_kinked() else merit.worthwhile_gain()
        least = max(noisy, smooth, min(2 * jumps / LITTLE, _FINE * size)) + merit.leaning()
        return min(least, _TELLING * size) if size else least

    def _is_kinked(self) -> bool:
        kinds = {each.kind for each in obstacles(self._search).values()}
        return bool(kinds & {Kind.KINKED, Kind.RIPPLED})

    def _is_still_gaining(self, wanted: float) -> bool:
        """With many variables the search converges linearly, so one small step says little."""
        search, value, n = self._search, self._merit.value, len(self._search.x)
        if n < MANY_VARIABLES:
            return False
        earlier = min(
            (value(each.values) for each in search.history[-3 * n : -n // 2]), default=np.inf
        )
        return earlier - value(search.values) > wanted / 2

    def _is_unmeasurable(self, wanted: float) -> bool:
        """A jump or an infinite slope fits no model, unless it is well within the gap."""
        weights = np.abs(self._search.multipliers)
        return any(
            each.kind in _ABRUPT and not 0 < each.size * weights[output] < LITTLE * wanted
            for output, each in obstacles(self._search).items()
        )

    def _ending(self, stall: Ending, found: Appraisal, limit: float) -> Ending:
        search, design = self._search, found.design
        if not design or np.isnan(found.gap):
            return stall
        limit = self._wanted(design.values) if search.task.gap_tolerance else limit
        estimate = self._goal.criterion.estimate(design)
        ending = stall._replace(point=design, gap=2 * found.gap, gap_limit=limit, estimate=estimate)
        if found.is_borne_out and found.gap <= limit:
            # The doubling for safety stops at the scale that the probes have tested.
            return ending._replace(reason=Reason.NEAR_OPTIMAL, gap=min(ending.gap, limit))
        best = self._merit.incumbent()
        return (
            stall if best and self._merit.is_clearly_better(best.values, design.values) else ending
        )


class LeastViolation(GoodEnough):
    """The same measurement on the violation, whose bound must stay above zero."""

    _merit: Violation

    def _wanted(self, values: Array) -> float:
        return 0.0

    def _by_slope(self, stall: Ending, limit: float) -> None:
        return None

    def _least(self) -> float:
        return max(_STATIONARY * self._merit.scale(), _NEAR_NOISE * self._merit.noise())

    def _ending(self, stall: Ending, found: Appraisal, limit: float) -> Ending:
        merit, design = self._merit, found.design
        self._search.oracle.expect(np.nan)
        if not (design and found.is_borne_out):
            return stall
        slope = np.abs(self._search.multipliers) @ self._search.models.slopes
        if merit.value(design.values) - 2 * found.gap <= merit.noise() + _UNSEEN_ERROR * slope:
            return stall
        estimate = self._goal.criterion.estimate(design)
        return Ending(Reason.INFEASIBLE, point=design, estimate=estimate)
