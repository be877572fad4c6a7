"""The outermost loop: whether a search that has come to an ending is really over."""

from collections.abc import Callable

import numpy as np

from penaltydfo.solver.discrete.cutoff import if_beaten
from penaltydfo.solver.gap.good_enough import GoodEnough
from penaltydfo.solver.iteration import moving
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.requests import Request
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness.obstacles import obstacles
from penaltydfo.solver.runaway import Runaway
from penaltydfo.solver.scales import plateaus, scaling
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.findings import Kind
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.solution.far_fits import FarLook, look_far
from penaltydfo.solver.solution.residual_slopes import Slopes
from penaltydfo.solver.task import BudgetSpent, Point, Sample
from penaltydfo.solver.verdict import descent
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason

_LEAPS = (0.03, 0.1, 0.3, 1.0, 3.0)  # radii of the steps that look beyond a jump
_CLEARLY_BETTER = 10.0  # worthwhile gains
_PLAINLY_BETTER = 5e-4  # of the objective's size, however loose the tolerance
_AFTER_A_LEAP = 0.05  # the radius
_LEADS = 10  # from a stall back to a search for a certificate, which no patience bounds
_MORE_RUNS, _POINTS_PER_ROUND = 4, 3  # the latter times n + 2: the least that a new gap takes


class Stopping:
    def __init__(self, goal: Goal, preset: Preset) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._tried: set[bytes] = set()  # points that the search has been sent back to
        self._good_enough, self._leads = GoodEnough(goal), 0
        self._runaway, goal.review = Runaway(self._merit, preset), self._before_step
        self._at_a_jump = np.inf  # the objective at the last stall there
        self._slides_in_vain = 0
        self._stall: Ending | None = None  # while its gap is being measured
        self._noisier: Ending | None = None  # the best ending with fewer runs averaged

    def see_through(self, solve: Callable[[], Ending]) -> Ending:
        search, accepts_gap = self._search, self._search.task.accepts_gap
        try:
            while (ending := self._review(solve())) is None:
                self._stall = self._stall if self._good_enough.is_measuring else None
                self._goal.watch.open_window()
        except BudgetSpent:
            search.recall([Sample(*each) for each in search.oracle.points()])
            if self._stall and not accepts_gap:
                return self._stall
            return self._noisier or self._good_enough.out_of_budget()
        if ending.reason is Reason.NEAR_OPTIMAL and not accepts_gap:
            return ending._replace(reason=Reason.STALLED, cause=Cause.TOLERANCE, is_validated=True)
        if ending.reason is Reason.UNBOUNDED:
            return ending._replace(point=ending.point or search.here)
        if ending.certificate and not ending.point:
            at = ending.certificate.derivatives
            examined = Point(at.x, at.values)
            best = self._merit.standing(self._merit.best_of(search.candidates).values)
            if ending.reason.is_certified or not best.beats(self._merit.standing(examined.values)):
                return ending._replace(point=examined)
        return ending

    def _before_step(self, step: Step) -> Ending | Request | None:
        if beaten := if_beaten(self._merit):
            return beaten
        if self._runaway.is_crawling():
            return self._if_unbounded() or Move()
        return self._good_enough.before(step)

    def _if_unbounded(self) -> Ending | None:
        return (point := self._runaway.proof()) and Ending(Reason.UNBOUNDED, point=point)

    def _review(self, ending: Ending) -> Ending | None:
        """None if the search is to go on."""
        is_final = ending.reason in (
            Reason.UNBOUNDED,
            Reason.STOPPED,
            Reason.BEATEN,
            Reason.SCOUTED,
        )
        if is_final or ending.cause is Cause.SLOW:
            return ending
        if not ending.reason.is_certified and (unbounded := self._if_unbounded()):
            return unbounded
        self._search.recall(self._search.oracle.latecomers())
        if self._search.adopt_recalled(self._merit.far_value):
            return None
        for radius in _LEAPS if self._search.findings.outputs(Kind.JUMPING) else ():
            self._search.evaluate([self._goal.stepper.leap(radius).move], "probe")  # over a ridge
        if self._leaves_a_plateau():
            return None
        if (best := self._merit.incumbent()) is None:
            return ending
        if self._is_beaten(ending, best):
            is_explained = ending.cause is Cause.STAGNANT and self._search.findings.of
            is_late = self._good_enough.is_late
            if best.x.tobytes() not in self._tried and not (is_explained or is_late):
                self._restart(best, scaling.radius_back_at(self._search, best))
                return None
            if ending.reason is not Reason.FAILED:
                ending = Ending(Reason.STALLED, cause=ending.cause)
        if (looked := self._after_looking_far(ending, best)) is not ending:
            return looked
        if ending.reason.is_certified:
            return self._good_enough.within_gap(ending)
        if ending.reason is Reason.NEAR_OPTIMAL:
            return self._unless_averaging_pays(ending)
        return self._after_stall(ending, best) if ending.reason is Reason.STALLED else ending

    def _after_looking_far(self, ending: Ending, best: Point) -> Ending | None:
        """Of a fit. None if a better design has turned up."""
        search, design = self._search, ending.point or best
        squared, is_over = (
            search.task.squared,
            ending.reason.is_solved or ending.reason is Reason.STALLED,
        )
        if not (squared and squared.is_fit and is_over and (slopes := Slopes.of(search, design))):
            return ending
        if ending.reason.is_solved and design.values[0] <= ending.gap_limit:
            return ending
        gain = np.fmax(ending.gap_limit, search.task.wanted_gap(design.values[0]))
        try:
            slopes.complete()
            slopes = Slopes.of(search, design)
            look = (
                look_far(search, slopes, max(gain, self._merit.worthwhile_gain() * (not gain)))
                if slopes
                else FarLook()
            )
        except BudgetSpent:
            return ending._replace(reason=Reason.BUDGET, cause=None)
        if look.better:
            self._good_enough.renew()
            self._restart(look.better, _AFTER_A_LEAP)
            return None
        if look.objection:
            return Ending(Reason.STALLED, cause=look.objection, point=design)
        return ending

    def _after_stall(self, stall: Ending, best: Point) -> Ending | None:
        search, merit, noise = self._search, self._merit, self._goal.diagnosis.noise
        remembers = self._remembers()
        if stall.point or stall.cause is Cause.SCATTER or self._good_enough.is_late:
            return self._unless_averaging_pays(stall)
        self._stall = stall
        if not remembers and self._slides_on(best):
            return None
        self._leads += not search.task.gap_tolerance
        if self._leads > _LEADS:
            return self._unless_averaging_pays(stall)
        if merit.value(best.values) < merit.value(search.values):
            search.move_to(best)
        if noise.in_merit() and not search.task.gap_tolerance:
            moving.make(search, noise.measure() or Move())
        if (flat := self._good_enough.by_slope(stall)) and flat.point and stall.certificate:
            search.move_to(flat.point)
            if not (way_down := descent.escape(merit, stall.certificate)):
                return flat
            moving.make(search, way_down)
        measured = self._good_enough.after(stall)
        return measured and self._unless_averaging_pays(measured)

    def _remembers(self) -> bool:
        """Whether what looks like noise or a jump depends on the run before."""
        kinds = {each.kind for each in obstacles(self._search).values()}
        is_suspect = kinds & {Kind.NOISY, Kind.JUMPING, Kind.SCATTERED, Kind.REMEMBERING}
        is_repeatable = not self._search.resolution().any()  # else another design may be run
        return bool(
            is_suspect and is_repeatable and self._goal.diagnosis.noise.repeat().memory.any()
        )

    def _unless_averaging_pays(self, ending: Ending) -> Ending | None:
        """Four times the runs halve random noise, while the budget lasts and the gap narrows."""
        search, before = self._search, self._noisier
        was_solved = before is not None and before.reason.is_solved
        if before and was_solved and not (ending.reason.is_solved and ending.gap < before.gap):
            return before
        runs = _MORE_RUNS * search.averaging.runs
        is_done = ending.reason.is_solved and bool(search.task.gap_tolerance)
        is_affordable = search.oracle.left > runs * _POINTS_PER_ROUND * (len(search.x) + 2)
        if is_done or not (is_affordable and self._good_enough.wants_less_noise()):
            return ending
        self._noisier, self._leads = ending if ending.point else before, 0
        search.move_to(ending.point or search.here)
        search.average_over(runs)
        self._good_enough.renew()
        search.trust_region.reopen_to(min(geometry.radius_above_noise(search), _LEAPS[1]))
        return None

    def _leaves_a_plateau(self) -> bool:
        search, merit = self._search, self._merit
        if not (idle := plateaus.suspects(search) & ~search.is_idle).any():
            return False
        try:
            found = plateaus.way_off(search, idle, merit.value)
        except BudgetSpent:
            found = None
        (search.is_felt if found else search.is_idle)[idle] = True
        if not (found and merit.is_clearly_better(found.values, search.values)):
            return False
        search.rescale(np.where(idle & (found.x != 0), np.abs(found.x), search.scale))
        self._restart(found, search.constants.initial_radius)
        return True

    def _slides_on(self, best: Point) -> bool:
        """The radius collapses wherever a jump is met. Open it again for as long as that pays."""
        merit, before, now = self._merit, self._at_a_jump, self._merit.worth(best.values)
        margin = max(_PLAINLY_BETTER * merit.size(), self._search.task.wanted_gap(now))
        self._slides_in_vain = (self._slides_in_vain + 1) * (now >= before - margin)
        if not self._search.beyond_jumps or self._slides_in_vain > 1:
            return False
        self._at_a_jump = now
        self._restart(best, _LEAPS[2 * self._slides_in_vain])  # a wider look fences anew
        return True

    def _is_beaten(self, ending: Ending, best: Point) -> bool:
        merit = self._merit
        margin = min(_CLEARLY_BETTER * merit.worthwhile_gain(), _PLAINLY_BETTER * merit.size())
        if ending.point and ending.gap >= 0:
            return merit.is_clearly_better(best.values, ending.point.values, ending.gap)
        return merit.is_clearly_better(best.values, self._search.values, margin)

    def _restart(self, point: Point, radius: float) -> None:
        search = self._search
        self._tried.add(point.x.tobytes())
        for output in list(search.findings.pieces):
            search.findings.forget(output)
        search.take_noise(search.noise.unmeasured(search.findings.outputs(Kind.NOISY)))
        scaling.resample(search, point, radius)
