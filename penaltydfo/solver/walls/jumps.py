"""Which points lie across a jump. To the models they are as useless as points that failed."""

import numpy as np

from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array, Mask


class Jumps:
    def __init__(self, outputs: int) -> None:
        self._barred_from = np.full(outputs, np.inf)  # signed values; so are those further from 0
        self.beyond: list[Point] = []
        self._taken = 0

    def bar(self, outputs: Mask, values: Array) -> None:
        """Keep these constraints from coming halfway to these violations again."""
        is_tighter = outputs & (np.abs(values) / 2 < np.abs(self._barred_from))
        self._barred_from = np.where(is_tighter, values / 2, self._barred_from)

    @property
    def walls(self) -> int:
        return int(np.isfinite(self._barred_from).sum())

    def barred(self, values: Array) -> Mask:
        return values / self._barred_from > 1

    def has_just_taken(self, x: Array) -> bool:
        return bool(self.beyond) and self.beyond[-1].x is x

    def take_new(self) -> list[Point]:
        """The points beyond a jump that have not been taken before, and that are not barred."""
        new, self._taken = self.beyond[self._taken :], len(self.beyond)
        return [point for point in new if not self.barred(point.values).any()]
