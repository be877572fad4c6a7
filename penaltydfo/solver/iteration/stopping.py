"""When Algorithm 1 hands its point over. None of these outcomes is a verdict."""

from enum import Enum, auto

from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.step import Step

_DROWNED_STEPS = 3  # that may be tried although their decrease would be lost in the noise
_SHORTEST_WINDOW, _SETTLED = 40, 1e-4  # evaluations; and of a worthwhile gain
_IDLE_ITERATIONS = 50  # in a row without a new point


class Outcome(Enum):
    CRITICAL = auto()  # the models see nothing more to gain
    EXHAUSTED = auto()  # smaller steps would drown in noise or rounding
    STAGNANT = auto()  # many steps have gained next to nothing
    RAN_AWAY = auto()
    SLOW = auto()  # rule (94)


class Watch:
    def __init__(self, goal: Goal, may_stagnate: bool) -> None:
        self._may_stagnate = may_stagnate
        self._merit, self._criterion, self._progress = goal.merit, goal.criterion, goal.progress
        self._search = search = goal.merit.search
        self._values: list[float] = []
        self._drowned = self._stuck = self._idle = self._evaluations = 0
        self._x, self._radius = search.x, search.radius
        self._mark, self._marked_at = search.values, search.evaluations

    def outcome(self, step: Step) -> Outcome | None:
        if self._criterion.looks_met(step.decrease) or self._has_settled():
            return Outcome.CRITICAL
        if self._may_stagnate and self._progress.has_stopped(step.criticality):
            return Outcome.STAGNANT
        if self._search.constants.stop_on_slow_progress and self._is_slow():
            return Outcome.SLOW
        return Outcome.EXHAUSTED if self._is_exhausted(step) else None

    def _has_settled(self) -> bool:
        """With many variables, the models' slopes stay uncertain after the values have stopped
        falling. The certificate's differences then teach more than further steps.
        """
        search, merit = self._search, self._merit
        if search.evaluations - self._marked_at < max(len(search.x), _SHORTEST_WINDOW):
            return False
        gain = merit.value(self._mark) - merit.value(search.values)
        self._mark, self._marked_at = search.values, search.evaluations
        return (
            abs(gain) < _SETTLED * merit.worthwhile_gain()
            and not search.findings.pieces
            and self._may_stagnate
        )

    def _is_slow(self) -> bool:
        """Rule (94)."""
        values = self._values = [*self._values[-10:], self._merit.value(self._search.values)]
        return self._search.radius < 1e-4 or (len(values) > 10 and values[-1] > 0.98 * values[0])

    def _is_exhausted(self, step: Step) -> bool:
        search = self._search
        drowns = step.decrease <= 2 * self._merit.noise()
        self._drowned = max(0, self._drowned + (1 if drowns else -1))
        unchanged = search.x is self._x and search.radius >= self._radius
        self._stuck, self._x, self._radius = unchanged * (self._stuck + 1), search.x, search.radius
        self._idle = (search.evaluations == self._evaluations) * (self._idle + 1)
        self._evaluations = search.evaluations
        smallest = search.task.tolerance if search.is_walled_in() else search.constants.min_radius
        return (
            search.radius < smallest
            or self._idle > _IDLE_ITERATIONS
            or self._drowned > _DROWNED_STEPS
            or self._stuck > 2 * len(search.x) + 5  # more than it takes to mend any geometry
        )
