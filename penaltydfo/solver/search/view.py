"""Where a search stands, for the parts that only compute. They can neither run nor refit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from penaltydfo.solver.models.kinked.fitted_pieces import FittedPieces
from penaltydfo.solver.models.kinked.pieces import Pieces
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.search.feasibility import Feasibility
from penaltydfo.solver.search.noise import Noise
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.task import Point, Task
from penaltydfo.support.arrays import Array


class Position:
    """Steps are scaled: the step s leads to x + scale·s."""

    task: Task
    x: Array
    values: Array
    scale: Array
    noise: Noise
    first_slopes: Array  # scaled: the yardstick for "tiny"

    @property
    def here(self) -> Point:
        return Point(self.x, self.values)

    @property
    def feasibility(self) -> Feasibility:
        return Feasibility(self.task, self.noise, self.values, self.first_slopes)

    def step_to(self, x: Array) -> Array:
        return (x - self.x) / self.scale

    def region(self, radius: float = np.inf) -> Region:
        """It always reaches a discrete variable's next values."""
        lower = np.maximum(self.step_to(self.task.lower), -radius)
        upper = np.minimum(self.step_to(self.task.upper), radius)
        if self.task.catalogues:
            below, above = map(self.step_to, self.task.catalogues.next_values(self.x))
            lower, upper = np.minimum(lower, below), np.maximum(upper, above)
        return Region(lower, upper)


@dataclass(frozen=True)
class View(Position):
    """It stays as it is when the search moves on."""

    task: Task
    x: Array
    values: Array
    scale: Array
    noise: Noise
    first_slopes: Array
    models: Models
    multipliers: Array  # of the outputs; 1 for the objective
    fitted_pieces: Mapping[int, FittedPieces]  # of the kinked outputs
    pieces: Mapping[int, Pieces]  # with their weights
    of_squares: float | None  # the deviation of the objective's least, if residuals model it

    @property
    def blur(self) -> Array:
        """The noise that no gap can be narrower than. Residuals see through that of their sum."""
        found = self.deviation_of_a_run
        return found if self.of_squares is None else np.append(self.of_squares, found[1:])

    @property
    def deviation_of_a_run(self) -> Array:
        inferred = self.models.noise * self.models.is_fitted
        return np.maximum(inferred, self.noise.level(self.values) / 2)
