"""When Algorithm 1 hands its point over. None of these outcomes is a verdict."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.verdict.criteria import Criterion
from penaltydfo.support.arrays import Array

_DROWNED_STEPS = 3  # that may be tried although their decrease would be lost in the noise
_IDLE_ITERATIONS = 50  # in a row without a new point
_WINDOW, _ENOUGH = 10, 10.0  # times n + 2 evaluations; and worthwhile gains in them
_FLATTER = 0.3  # of the least criticality so far: a smooth search is nearing its certificate


class Outcome(Enum):
    CRITICAL = auto()  # the models see nothing more to gain
    EXHAUSTED = auto()  # smaller steps would drown in noise or rounding
    STAGNANT = auto()  # many steps have gained next to nothing
    RAN_AWAY = auto()


class Watch:
    """It outlasts the runs of Algorithm 1 on one Φ, so that a restart does not escape it."""

    def __init__(self, criterion: Criterion, may_stagnate: bool) -> None:
        self._criterion, self._merit, self._may_stagnate = criterion, criterion.merit, may_stagnate
        self._search = self._merit.search
        self._first, self._least_criticality = len(self._search.history) - 1, np.inf
        self.idle = self._evaluations = 0  # iterations since the last new point, and its number
        self.open_window()
        self.begin_run()

    @property
    def is_stuck(self) -> bool:
        return self.idle > _IDLE_ITERATIONS

    def open_window(self) -> None:
        """Give a new attempt a whole one in which to gain."""
        self._opened = len(self._search.history)
        self._criticalities: list[float] = []

    def begin_run(self) -> None:
        self._drowned = 0
        self._values: list[float] = []

    def count_iteration(self) -> None:
        runs = self._search.evaluations
        self.idle, self._evaluations = (runs == self._evaluations) * (self.idle + 1), runs

    def outcome(self, step: Step) -> Outcome | None:
        search = self._search
        if self._criterion.looks_met(step.decrease):
            return Outcome.CRITICAL
        if self._may_stagnate and self._has_stagnated(step.criticality):
            return Outcome.STAGNANT
        self._drowned = max(
            0, self._drowned + (1 if step.decrease <= 2 * self._merit.noise() else -1)
        )
        smallest = search.task.tolerance if search.is_walled_in() else search.constants.min_radius
        is_exhausted = search.radius < smallest or self.is_stuck or self._drowned > _DROWNED_STEPS
        return Outcome.EXHAUSTED if is_exhausted else None

    def is_slow(self) -> bool:
        """Rule (94)."""
        values = self._values = [*self._values[-10:], self._merit.value(self._search.values)]
        return self._search.radius < 1e-4 or (len(values) > 10 and values[-1] > 0.98 * values[0])

    def _has_stagnated(self, criticality: float) -> bool:
        """On rough outputs the radius may never collapse, so only the values tell."""
        merit, history = self._merit, self._search.history
        self._criticalities.append(criticality)
        # Each piece of a kinked output takes its own slopes before it can bring a gain.
        pieces = sum(len(each.readings) for each in self._search.findings.pieces.values())
        if len(history) - self._opened < (_WINDOW + pieces) * (len(self._search.x) + 2):
            return False
        before, since = history[self._first : self._opened], history[self._opened :]
        usual = float(np.median(self._criticalities))
        flattens = usual < _FLATTER * self._least_criticality and not self._search.findings.of
        self._least_criticality = min(self._least_criticality, usual)
        self.open_window()

        def gains(score: Callable[[Array], float]) -> bool:
            old, new = (min(score(point.values) for point in part) for part in (before, since))
            return new < old - _ENOUGH * merit.worthwhile_gain()

        return not (flattens or gains(merit.far_value) or gains(merit.worth))
