"""The one rule for what counts as feasible."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from penaltydfo.problem.values import ranking
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.solver.search.noise import Noise
from penaltydfo.solver.task import Point, Task
from penaltydfo.support.arrays import Array, Mask

NOISE_MARGIN = 4.0  # the point's own error, the models', and room for a level measured too low
_REACHED = 10.0  # stated tolerances


class Leniency(Enum):
    """How much of a violation is excused, from the least to the most."""

    CERTAIN = auto()  # within the tolerance even if the noise is against it
    STATED = auto()
    AS_PRINTED = auto()  # an inequality can be met to the letter, an equality to its noise
    OWN_ERROR = auto()  # a rounded input excuses no inequality
    NOISE = auto()
    FAR_OUT = auto()  # relative to the size of the numbers in a constraint


@dataclass(frozen=True)
class Feasibility:
    """Near a point with these values."""

    task: Task
    noise: Noise
    values: Array
    first_slopes: Array

    def tolerance(self, leniency: Leniency = Leniency.NOISE) -> Array:
        """By term. The stated one is the user's, or else `tol`, tightened for tiny units."""
        task, noise, size = self.task, self.noise, self.first_slopes[1:]
        if task.feasibility_tolerance:
            stated = np.full(len(size), task.feasibility_tolerance)
        else:
            stated = task.tolerance * np.where(size > 0, np.minimum(1.0, size), 1.0)
        excused = NOISE_MARGIN * noise.level(self.values)[1:]
        match leniency:
            case Leniency.CERTAIN:
                return stated - noise.beyond_rounding(self.values)[1:]
            case Leniency.STATED:
                return stated
            case Leniency.AS_PRINTED:
                excused *= task.equality / NOISE_MARGIN
            case Leniency.OWN_ERROR:
                excused -= NOISE_MARGIN * noise.resolution_error[1:] * ~task.equality
            case Leniency.FAR_OUT:
                excused = np.maximum(excused, task.tolerance * noise.sums[1:])
        return np.maximum(stated, excused)

    def excesses(self, values: Array) -> Array:
        return ranking.excesses(values, self.task.equality)

    def holds(self, leniency: Leniency = Leniency.NOISE, share: float = 1.0) -> bool:
        """At the point itself."""
        return bool((self.excesses(self.values) <= share * self.tolerance(leniency)).all())

    def standings(self, points: Sequence[Point], leniency: Leniency) -> Iterator[Standing]:
        tolerance = self.tolerance(leniency)
        return (Standing.of(v[0], self.excesses(v), tolerance) for _, v in points)

    def may_hold(self, values: Array) -> Mask:
        """The limits that are reached, as far as the noise lets anyone tell."""
        reach = np.maximum(_REACHED * self.tolerance(Leniency.STATED), self.tolerance())
        return self.excesses(values) >= -reach
