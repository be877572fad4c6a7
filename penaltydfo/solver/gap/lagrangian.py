"""The posterior of the Lagrangian. By duality, no feasible point lies below it.

It is the search's own models, weighted by multipliers. A kinked output enters by its pieces, and a
known one as it is.
"""

from typing import NamedTuple, Protocol

import numpy as np

from penaltydfo.solver.iteration.step import StepProblem
from penaltydfo.solver.iteration.valley import along_the_valley
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.kinked.pieced_models import PiecedModels
from penaltydfo.solver.models.polynomials import Modelled, Models
from penaltydfo.solver.models.sliced import SlicedModels
from penaltydfo.solver.search.view import View
from penaltydfo.solver.subproblems.data import Linearisation, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import Outer
from penaltydfo.solver.subproblems.outer.pieced import Group, Pieced
from penaltydfo.support.arrays import Array, Mask

_ROUNDS, _SETTLED = 3, 0.1  # of steps on the models; and the share of the way that ends them


class Optimum(NamedTuple):
    """Of Φ on the models."""

    step: Array
    weights: Array  # the multipliers of the outputs, and then of the pieces
    value: float  # of the Lagrangian


class Surveyed(Protocol):
    """What a survey reads of a Lagrangian. Steps are scaled, and stand in rows."""

    @property
    def models(self) -> Modelled: ...

    @property
    def outer(self) -> Outer: ...

    @property
    def is_polyhedral(self) -> bool: ...

    def room(self) -> Region:
        """Within the bounds."""

    def moving(self, weights: Array) -> Mask:
        """The terms that these multipliers hold."""

    def held(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        """Normals and residuals of the manifold on which they hold a point."""

    def values(self, steps: Array, weights: Array) -> Array: ...

    def deviations(self, steps: Array, weights: Array, origin: Array | None = None) -> Array: ...

    def noise(self, weights: Array) -> float: ...


def least(
    models: Modelled, outer: Outer, region: Region, origin: Array, weights: Array,
    offsets: Array, is_warm: bool, is_thorough: bool = True,
) -> tuple[Array, Array]:  # fmt: skip
    """Of Φ on the models with these offsets added: the step, and the multipliers."""
    step, every, lp = origin, np.ones(len(origin), bool), LinearSolver()
    for _ in range(_ROUNDS):
        sliced = SlicedModels(models, step, every, offsets)
        problem = StepProblem(sliced, outer, lp, weights, is_thorough)
        found = problem.solve(region.seen_from(step), is_warm)
        step, weights = region.clip(step + found.move), np.append(weights[0], found.weights)
        if found.length <= _SETTLED * np.abs(step - origin).max():
            break
    return step, weights


class Lagrangian:
    """Steps start at the view's point."""

    def __init__(self, view: View, merit: CompositeFunction) -> None:
        self.view, self.merit, self.is_polyhedral = view, merit, merit.outer.is_polyhedral
        self.models: Models | PiecedModels = view.models
        self.outer: Outer = merit.outer
        self._groups: list[Group] = []
        self._count = len(view.values)
        self._weights = np.concatenate(
            [
                [merit.objective_weight],
                view.multipliers[1:],
                *(each.weights for each in view.pieces.values()),
            ]
        )
        if view.models.pieces:
            self.models = pieced = PiecedModels(view.models)
            self._groups = pieced.groups
            self.outer = Pieced(merit.outer, merit.objective_weight, pieced.groups)

    def optimum(
        self, region: Region, start: Optimum | None = None, margins: Array | float = 0.0
    ) -> Optimum:
        """`margins` tighten the terms."""
        origin, weights = (start.step, start.weights) if start else (0 * self.view.x, self._weights)
        offsets = np.zeros(len(weights))
        offsets[1 : self._count] = margins
        step, weights = least(
            self.models, self.outer, region, origin, weights, offsets, bool(start)
        )
        if not self._groups:
            step = along_the_valley(self.view.models, region, step)
        return Optimum(step, weights, float(self.values(step[None], weights)[0]))

    def room(self) -> Region:
        return self.view.region()

    def moving(self, weights: Array) -> Mask:
        count = self._count - 1
        return np.append(self.merit.moving(weights[:count]), weights[count:] != 0)

    def held(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        return (self.outer.kinks if self.view.pieces else self.merit.held)(model, weights)

    def outputs(self, steps: Array) -> Array:
        found = self.models.values + self.models.change(steps)
        if not isinstance(self.outer, Pieced):
            return found
        own = np.array([self.outer.outputs(row[1:]) for row in found])
        own[:, 0] += found[:, 0]
        return own

    def values(self, steps: Array, weights: Array) -> Array:
        found = self.models.values + self.models.change(steps)
        return found @ weights if self._groups else self.merit.lagrangian(found, weights)

    def deviations(self, steps: Array, weights: Array, origin: Array | None = None) -> Array:
        """Of its values, or of their changes from the origin. Outputs err independently."""
        own = weights[: self._count]
        variances = self.view.models.variances(steps, own != 0, origin) @ own**2
        for output, _, terms in self._groups:
            fitted, shares = self.view.fitted_pieces[output], weights[1:][terms]
            if origin is None:
                variances += [float(np.abs(shares) @ fitted.doubts(each)) ** 2 for each in steps]
            else:
                variances += shares**2 @ fitted.deviations(origin, steps - origin) ** 2
        return np.sqrt(variances)

    def miss(self, values: Array, foreseen: Array, weights: Array) -> float:
        """By how much a run lies above the model."""
        values = values.copy()
        for output, sign, _ in self._groups:  # a further piece can only raise it
            values[output] = sign * min(sign * values[output], sign * foreseen[output])
        both = self.merit.lagrangian(np.array([values, foreseen]), weights[: self._count])
        return float(both[0] - both[1])

    def noise(self, weights: Array) -> float:
        """The deviation of one run."""
        return float(np.linalg.norm(weights[: self._count] * self.view.deviation_of_a_run))

    def blur(self, weights: Array) -> float:
        return float(np.linalg.norm(weights[: self._count] * self.view.blur))
