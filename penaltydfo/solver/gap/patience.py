"""The one count that ends a search for a gap: runs since its last gain."""

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.tuning import LITTLE, PATIENCE, SPARE_PATIENCE
from penaltydfo.support.arrays import Array

_LESS_VIOLATION = 0.1  # of the penalty: a gain


class Patience:
    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self._search = merit, merit.search
        self._marks: list[Array] = []  # the values after each gain
        self.renew()

    def renew(self) -> None:
        self._gained_at = self._search.evaluations

    def note(self, wanted: float) -> bool:
        """Whether the point is a gain: it must beat all the earlier ones by today's Φ."""
        merit, values = self._merit, self._search.values
        now = merit.value(values)
        penalty = now - merit.objective(values)
        gain = max(LITTLE * wanted, _LESS_VIOLATION * penalty) + merit.noise()
        if is_gain := all(now < merit.value(mark) - gain for mark in reversed(self._marks)):
            self._marks.append(values)
            self.renew()
        return is_gain and len(self._marks) > 1

    @property
    def spent(self) -> float:
        """As a share."""
        idle = self._search.evaluations - self._gained_at
        return idle / (PATIENCE * (len(self._search.x) + 1) + SPARE_PATIENCE)

    @property
    def has_ended(self) -> bool:
        return self.spent > 1
