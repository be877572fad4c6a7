"""Under `gap_tol`: how many more runs a search gets, once its design has stopped improving."""

from penaltydfo.solver.gap.resolution import LITTLE
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.support.arrays import Array

_SEARCHING, _IN_ALL, _SPARE = 5, 8, 10  # points since the last gain: times n + 1, and a few more
_LESS_VIOLATION = 0.1


class Patience:
    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self._search = merit, merit.search
        self._marks: list[Array] = []  # the values after each gain
        self._gained_at = 0

    def renew(self) -> None:
        self._gained_at = self._search.evaluations

    def note(self) -> None:
        """A gain counts if it beats all the earlier ones by today's Φ, which may have changed."""
        merit, values = self._merit, self._search.values
        now, wanted = merit.value(values), self._search.task.wanted_gap(merit.objective(values))
        penalty = now - merit.objective(values)
        gain = max(LITTLE * wanted, _LESS_VIOLATION * penalty) + merit.noise()
        if all(now < merit.value(mark) - gain for mark in reversed(self._marks)):
            self._marks.append(values)
            self.renew()

    @property
    def ends_the_search(self) -> bool:
        return self._is_beyond(_SEARCHING)

    @property
    def ends_the_verdict(self) -> bool:
        return self._is_beyond(_IN_ALL)

    def _is_beyond(self, rounds: float) -> bool:
        search = self._search
        idle = search.evaluations - self._gained_at
        is_bounded = bool(search.task.gap_tolerance and self._merit.objective_weight)
        return is_bounded and idle > rounds * (len(search.x) + 1) + _SPARE
