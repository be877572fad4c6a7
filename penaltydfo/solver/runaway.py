"""Telling an unbounded problem from a distant optimum, where steps no longer can.

Far along a slanted valley the search crawls, and rounding looks like a floor. So it leaps along
the way that it has come, and regains feasibility there at the scale that it began with.
"""

from dataclasses import replace

import numpy as np

from penaltydfo.solver import restoration
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.search.search import FAR
from penaltydfo.solver.task import Point, Sample
from penaltydfo.support.arrays import Array

_FAR_ENOUGH = 1e5  # first scales, for the verdict
_PLUNGE = 100.0  # times the objective's first value or slope
_GROWTH, _LEAST_LEAPS = 4.0, 2  # of the distance, with each leap
_CRAWL = 4  # times n + 2 evaluations, in which a healthy search covers a leap
_ASIDE = 0.05  # of a leap: how far from its end a feasible point may lie
_STEADY = 0.5  # of the fall per distance so far


class Runaway:
    def __init__(self, merit: CompositeFunction, preset: Preset) -> None:
        self._merit, self._search, self._preset = merit, merit.search, preset
        self._distance = merit.search.distance_travelled
        self._milestone, self._reached_at = FAR, 0
        self._tried_at = FAR / _GROWTH  # the distance of the last attempt

    def is_crawling(self) -> bool:
        """Once for each stretch of the way."""
        search = self._search
        if (distance := self._distance(search.x)) > self._milestone:
            self._milestone, self._reached_at = _GROWTH * distance, search.evaluations
        if not 0 < self._reached_at < search.evaluations - _CRAWL * (len(search.x) + 2):
            return False
        self._reached_at = 0
        return True

    def proof(self) -> Point | None:
        """The last of several feasible points, each farther away and lower in proportion."""
        search, objective = self._search, self._merit.objective
        if self._milestone == FAR or (ahead := self._merit.incumbent()) is None:
            return None
        distance, start = self._distance(ahead.x), objective(search.task.values)
        floor = -_PLUNGE * max(abs(start), float(search.start_gradients.max(axis=1)[0]))
        if distance < _GROWTH * self._tried_at or objective(ahead.values) > floor:
            return None
        self._tried_at, leaps = distance / 2, 0
        passed = [each for each in search.history if self._distance(each.x) < distance / _GROWTH]
        behind = self._merit.best_of(passed)
        while leaps < _LEAST_LEAPS or self._distance(ahead.x) < _FAR_ENOUGH:
            if not (landed := self._feasible_near(ahead.x + _GROWTH * (ahead.x - behind.x))):
                return None
            search.recall([Sample(*landed)])
            fall = objective(ahead.values) - objective(landed.values)
            if fall < _STEADY * _GROWTH * (objective(behind.values) - objective(ahead.values)):
                return None
            behind, ahead, leaps = ahead, landed, leaps + 1
        return ahead

    def _feasible_near(self, target: Array) -> Point | None:
        search, merit, preset = self._search, self._merit, self._preset
        ((x, values), *_) = search.oracle.evaluate([search.point(search.step_to(target))], "probe")
        if values is None:
            return None
        if not isinstance(merit, PenaltyFunction) or not len(merit.weights):
            return Point(x, values)
        task, room = search.task, _ASIDE * self._distance(x) * search.first_scale
        lower, upper = np.maximum(task.lower, x - room), np.minimum(task.upper, x + room)
        there = search.branch(
            replace(task, x0=x, values=values, lower=lower, upper=upper, scale=search.first_scale)
        )
        preset.start(there)
        if len(there.sample) <= len(x):
            return None
        there.remember_start()
        penalty = preset.penalty_function(there, merit.norm)
        is_stuck = restoration.restore(there, penalty, Diagnosis(there), preset)
        return None if is_stuck else there.here
