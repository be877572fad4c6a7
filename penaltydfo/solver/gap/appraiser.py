"""Measures the gap of the best design, with new runs only where the bound is weakest."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.gap.frame import NEARBY
from penaltydfo.solver.gap.lagrangian import Lagrangian
from penaltydfo.solver.gap.landing import land
from penaltydfo.solver.gap.patience import Patience
from penaltydfo.solver.gap.resolution import LITTLE, attainable
from penaltydfo.solver.gap.survey import FALLING, Survey
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.roughness import scatter
from penaltydfo.solver.search.retries import STAND_INS, first_usable
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array, Mask

# Shares of the wanted gap.
UNSEEN = 0.3  # what a probe may miss the model by, and is therefore always taken to be left
_MARGIN = 0.12  # what the margins on the inequalities may cost
_RISE = 4.0  # along a probe, so that rounding hardly spoils it

_SAME_PROBE = 0.03  # of its length
_CHECKS = 3  # probes in a row that must bear the model out
_TURNS = 4  # probes, for each variable and each check
_NARROWER = 0.85  # of the least gap so far: progress
_LANDINGS, _WIDER_MARGIN = 4, 1.6  # the latter after each one that missed


class Appraisal(NamedTuple):
    design: Point | None = None
    gap: float = np.nan
    is_borne_out: bool = False
    is_lead: bool = False  # the search has something to go on with

    @property
    def has_failed(self) -> bool:
        return not (self.is_borne_out or self.is_lead)


class Appraiser:
    def __init__(self, goal: Goal, patience: Patience) -> None:
        self._patience = patience
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._batch = max(1, len(self._search.x) // 12)  # with many variables, a fit is costly
        self._probes: list[Point] = []
        self._misses: list[float] = []  # of the probes, in what the model allowed for
        self._above: list[tuple[float, Array]] = []
        self._landed: Point | None = None  # by the latest run
        self._looks_beyond = 0  # the neighbourhood, in vain

    def appraise(self, wanted: float, effort: int = 1, rise: float = _RISE) -> Appraisal:
        """A probe goes no further than the model changes by `rise` times the wanted gap."""
        search, n = self._search, len(self._search.x)
        self._landed, self._looks_beyond, self._above = None, 0, []
        self._goal.diagnosis.noise.notice(wanted)
        scatter.learn(search, wanted)
        landings = borne_out = idle = 0
        lowest, most_idle = np.inf, effort * (_CHECKS + n // 2 // self._batch)
        for turn in range(effort * _TURNS * (n + _CHECKS) // self._batch, -1, -1):
            while landings < effort * _LANDINGS and self._lands(wanted, _WIDER_MARGIN**landings):
                landings += 1
            if not (model := self._model_at_the_best(wanted)):
                break
            survey, gap = self._survey(model, wanted, rise)
            is_closed = survey.open_end is None
            is_within = is_closed and gap <= wanted
            if is_within and borne_out >= min(_CHECKS, 1 + n) and model.spare_points >= _CHECKS:
                return Appraisal(model.design, gap, is_borne_out=True)
            lowest, idle = (gap, 0) if gap < _NARROWER * lowest else (lowest, idle + 1)
            if (idle > most_idle and not is_within) or not turn or self._patience.ends_the_verdict:
                # A narrow gap that the probes did not bear out is no measurement.
                return Appraisal(model.design, gap if is_closed and not is_within else np.nan)
            for probe, point in self._probe(model, survey, is_within * borne_out, turn):
                is_foreseen = self._bears_out(model, survey, point, wanted)
                borne_out = (borne_out + is_within) * is_foreseen
                if self._leads_on(survey, probe, point, wanted) or self._shows_scatter(wanted):
                    return Appraisal(is_lead=True)
        return Appraisal()

    def highest_misses(self) -> list[Array]:
        """The steps of the two latest probes that lay furthest above the model, as at a kink."""
        return [step for miss, step in sorted(self._above, key=lambda each: -each[0])[:2]]

    def without_runs(self, wanted: float) -> Appraisal:
        """What the runs so far say, without a new one."""
        if (model := self._model_at_the_best(wanted)) is None or model.spare_points < _CHECKS:
            return Appraisal()
        survey, gap = self._survey(model, wanted)
        return Appraisal(model.design, gap if survey.open_end is None else np.nan)

    def _survey(
        self, model: Lagrangian, wanted: float, rise: float = _RISE
    ) -> tuple[Survey, float]:
        """With the gap. A model that was wrong of late is trusted less, and may hide more."""
        caution, distrust = (
            max(1.0, float(np.sqrt(np.mean(np.square(self._misses[-latest:] or [0])))))
            for latest in (_CHECKS, 3 * _CHECKS)
        )
        survey = Survey(self._merit, model, wanted, rise * wanted, caution, self._looks_beyond < 2)
        search = self._search
        noise = float(np.linalg.norm((search.multipliers * search.noise.level(search.values))[1:]))
        unseen = max(UNSEEN * min(distrust, 2) * wanted, noise) + model.doubt_in_heights()
        gap = survey.frame.slack + survey.gain + unseen
        search.oracle.expect(self._merit.objective(model.design.values) - gap)
        return survey, gap

    def _allowed_nearby(self, forgives_noise: bool = False) -> list[Point]:
        search, points = self._search, self._search.candidates
        distances = np.abs(search.step_to(np.array([p.x for p in points]))).max(axis=1)
        near = [points[i] for i in np.flatnonzero(distances <= NEARBY)]
        return self._merit.acceptable(near, forgives_noise)

    def _lands(self, wanted: float, widening: float) -> bool:
        """Unless a design is known that meets the limits and is about as good as the search's."""
        search, merit, step = self._search, self._merit, self._goal.stepper.step()
        gain, move = max(step.decrease, 0), step.move
        if asked := merit.objective_weight * search.task.wanted_gap(merit.objective(search.values)):
            wanted = min(wanted, asked)  # even where the verdict must do with a wider gap
            # The search has had its turn at larger gains, so a landing does not try them again.
            gain, move = min(gain, wanted), move * wanted / max(gain, wanted)
        floor = merit.value(search.values) - gain
        best = min((merit.objective(p.values) for p in self._allowed_nearby()), default=np.inf)
        if best <= floor + (UNSEEN + _MARGIN) * wanted + merit.noise():
            return False
        price = widening * _MARGIN * wanted
        if self._landed and not merit.acceptable([self._landed]):
            self._landed = land(merit, self._landed, 0 * move, price, "gap")
        else:
            self._landed = land(merit, search.here, move, price, "gap")
        return True

    def _model_at_the_best(self, wanted: float) -> Lagrangian | None:
        merit, allowed = self._merit, self._allowed_nearby()
        if not (allowed or self._search.task.gap_tolerance):
            allowed = self._allowed_nearby(forgives_noise=True)
        if not allowed or len(self._search.history) <= len(self._search.x):
            return None
        best = min(allowed, key=lambda each: merit.objective(each.values))
        return Lagrangian(self._search.view(), merit, best, wanted, self._probes)

    def _probe(
        self, model: Lagrangian, survey: Survey, borne_out: int, turn: int
    ) -> list[tuple[Array, Point]]:
        runs = self._search.evaluations
        probed = self._run(model, self._plan(survey, borne_out))
        if self._search.evaluations == runs:  # that line has been probed enough
            return self._run(model, [survey.mixture(runs + turn, 1.0)])
        return probed

    def _plan(self, survey: Survey, borne_out: int) -> list[Array]:
        count = max(self._search.oracle.width, self._batch)
        if survey.open_end is not None:
            self._looks_beyond += 1
            return [survey.open_end]
        if borne_out:  # a shorter step the other way tells a cone, which is a kink, from a bowl
            share = 1.0 if borne_out % 2 else -0.4
            return [survey.mixture(len(self._probes), share), *survey.weakest(count - 1)]
        return survey.weakest(count)

    def _run(self, model: Lagrangian, probes: list[Array]) -> list[tuple[Array, Point]]:
        """A known point tests nothing, so it gets a stand-in as a failed one does."""
        search, self._landed = self._search, None
        origin, steps = search.step_to(model.design.x), np.array(probes)
        earlier = search.step_to(np.array([search.x, *(each.x for each in self._probes)]))[1:]

        def attempt(share: float) -> tuple[Array, Mask]:
            ends = search.region().clip(origin + share * steps)
            apart = np.abs(ends[:, None] - earlier).max(axis=2).min(axis=1, initial=np.inf)
            return ends, apart > _SAME_PROBE * np.abs(ends - origin).max(axis=1)

        attempts = map(attempt, STAND_INS if probes else ())
        found = first_usable(search, attempts, "gap", {each.x.tobytes() for each in search.history})
        self._probes += found.values()
        return [(probes[row], point) for row, point in found.items()]

    def _bears_out(self, model: Lagrangian, survey: Survey, point: Point, wanted: float) -> bool:
        """At a vertex, a steeper rise than the model's only holds the design more firmly."""
        step, miss = model.step_to(point.x)[None], model.surprise(point)
        self._above += [(miss, step[0])] * bool(miss > UNSEEN * wanted)
        miss = abs(miss) if survey.frame.free else max(-miss, 0.0)
        deviation, rise = model.deviations(step)[0], abs(model.change(step)[0])
        self._misses.append(miss / (2 * np.hypot(deviation, model.noise) + wanted / 10))
        foreseen = 3 * model.noise + min(2 * deviation, UNSEEN * rise)
        return bool(miss < UNSEEN * wanted + foreseen)

    def _shows_scatter(self, wanted: float) -> bool:
        """Whether a probe that missed has shown so much of it that this gap cannot be had."""
        if self._misses[-1] <= 1:
            return False
        scatter.learn(self._search, wanted)
        return attainable(self._merit) > 1.3 * wanted and self._merit.objective_weight > 0

    def _leads_on(self, survey: Survey, probe: Array, point: Point, wanted: float) -> bool:
        """The search learns the point. True if that shows it a way down."""
        search, merit = self._search, self._merit
        search.learn(point)
        fall = merit.value(search.values) - merit.value(point.values)
        enough = (LITTLE if survey.open_end is None else FALLING) * wanted + 2 * merit.noise()
        if fall > enough:
            search.move_to(point)
            search.trust_region.reopen_to(float(np.abs(probe).max()))
        return fall > enough
