"""Which of two points is better: the one rule for the solver, the reports and the front ends."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array, Mask

_SAME_VIOLATION = 1e-3  # of its size


def excesses(values: Array, equality: Mask) -> Array:
    """By how much each row misses its limit; negative where an inequality has slack."""
    return np.where(equality, np.abs(values[..., 1:]), values[..., 1:])


class Standing(NamedTuple):
    """Less is better. Feasible points come first, by objective; the others follow by violation."""

    violation: float  # zero if every limit holds within the tolerance
    objective: float

    @classmethod
    def of(cls, objective: float, missed: Array | float, tolerance: Array | float) -> "Standing":
        is_feasible = np.all(np.less_equal(missed, tolerance))
        return cls(0.0 if is_feasible else float(np.max(missed)), float(objective))

    @property
    def is_feasible(self) -> bool:
        return not self.violation

    def beats(self, other: "Standing", margin: float = 0.0) -> bool:
        """Clearly: by more than this margin in the objective, or by a share of the violation."""
        if self.violation or other.violation:
            return self.violation < (1 - _SAME_VIOLATION) * other.violation
        return self.objective < other.objective - margin


def best(standings: Iterable[Standing]) -> int:
    """The place of the first of the best."""
    return min(enumerate(standings), key=lambda pair: pair[1])[0]
