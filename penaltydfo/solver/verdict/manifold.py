"""The constraints, kinks of h and bounds that hold a point, and the moves that they leave free."""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.support.arrays import DEPENDENT, TINY, Array, Mask

_CORRECTIONS = 2


class ActiveManifold:
    """At the search's point. Variables within `edge` of a bound that does not hold them are
    free to move inwards only.
    """

    def __init__(self, merit: CompositeFunction, certificate: Certificate, edge: float) -> None:
        self._merit, self._search, self._at = merit, merit.search, certificate.derivatives
        self.multipliers, self._region = certificate.multipliers, merit.search.region()
        doubt = np.abs(self.multipliers) @ self._at.errors + certificate.thresholds.stationarity
        self._pull = certificate.bound_multipliers * (np.abs(certificate.bound_multipliers) > doubt)
        room = np.minimum(-self._region.lower, self._region.upper)
        self._on_edge: Mask = (self._pull == 0) & (room <= edge)
        self._inside: Mask = (self._pull == 0) & ~self._on_edge
        self._normals, self._residuals = self._held(self._at.values)
        errors = np.linalg.norm(self._at.errors[1:, self._inside], axis=1)
        least = DEPENDENT * np.linalg.norm(self._normals, axis=1) + TINY
        self._doubts = np.maximum(merit.held_errors(errors, self.multipliers[1:]), least)
        self._parts: tuple[Array, Array, Array, Array] | None = None

    def level(self, values: Array) -> float:
        """The Lagrangian. Along the manifold it changes as the objective does."""
        return float(self._merit.lagrangian(values, self.multipliers))

    def free_directions(self) -> Array:
        """Orthonormal rows, from the flattest in the models to the most curved."""
        inside = self._inside
        basis = np.zeros((0, int(inside.sum())))
        if inside.any():
            basis = self._split()[3]
        directions = np.zeros((len(basis), len(inside)))
        directions[:, inside] = basis
        return np.linalg.eigh(self.curvature(directions))[1].T @ directions

    def inward_directions(self) -> Array:
        """A unit row for each variable on an edge; the others make up for it as far as they can."""
        region = self._region
        rows = np.diag(np.where(region.upper >= -region.lower, 1.0, -1.0))[self._on_edge]
        for row in rows:
            row += self._correction(self._normals @ row)
        return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)

    def turned_inwards(self, direction: Array) -> Array:
        """This direction or its opposite, less its parts that would leave the bounds."""
        inward = self.inward_directions()
        shares = direction[self._on_edge] / inward[:, self._on_edge].diagonal()
        sign = 1.0 if shares @ np.abs(shares) >= 0 else -1.0
        return sign * direction - np.minimum(sign * shares, 0.0) @ inward

    def slack(self, step: Array) -> float:
        """One for a step that breaks no constraint without a multiplier; less if it does."""
        at, merit = self._at, self._merit
        idle = np.append(False, self.multipliers[1:] == 0)
        loss = merit.value(at.values + idle * (at.gradients @ step)) - merit.value(at.values)
        return 1 / (1 + max(loss, 0.0) / merit.size())

    def return_from(self, point: Point) -> Array | None:
        """The step to this point, corrected by the values found there. None if that is far."""
        step = self._search.step_to(point.x)
        correction = self._correction(self._held(point.values)[1])
        is_short = 0 < np.abs(correction).max() < np.abs(step).max()
        return self._region.clip(step + correction) if is_short else None

    def curvature(self, directions: Array) -> Array:
        """Of the Lagrangian, as the models have it."""
        search = self._search
        return directions @ search.models.hessian(self.multipliers, 0 * search.x) @ directions.T

    def room(self, step: Array) -> float:
        """How many times the step fits within the bounds."""
        limits = np.where(step > 0, self._region.upper, self._region.lower)
        return float((limits[step != 0] / step[step != 0]).min(initial=np.inf))

    def follow(self, step: Array) -> Array:
        """The step, bent to stay on the manifold where the models say that it is curved."""
        at, bent = self._at, step
        for _ in range(_CORRECTIONS):
            values = (
                at.values + at.gradients @ bent + self._search.models.curved_part(bent[None])[0]
            )
            correction = self._correction(self._held(values)[1] - self._residuals)
            if np.abs(bent + correction - step).max() > np.abs(step).max() / 2:
                break
            bent = bent + correction
        return self._region.clip(bent)

    def _held(self, values: Array) -> tuple[Array, Array]:
        return self._merit.held(Linearisation.of(values, self._at.gradients), self.multipliers[1:])

    def _correction(self, residuals: Array) -> Array:
        step = np.zeros(len(self._inside))
        if self._inside.any():
            left, sizes, across, _ = self._split()
            step[self._inside] = -((residuals / self._doubts) @ left / sizes) @ across
        return step

    def _split(self) -> tuple[Array, Array, Array, Array]:
        """The SVD of the normals over their errors, and its null space. A normal that stands out
        from the others by no more than its error may be no constraint at all.
        """
        if self._parts is None:
            normals = self._normals[:, self._inside] / self._doubts[:, None]
            left, sizes, right = np.linalg.svd(
                normals, full_matrices=len(normals) < normals.shape[1]
            )
            rank = np.count_nonzero(sizes > np.sqrt(len(normals)))
            self._parts = left[:, :rank], sizes[:rank], right[:rank], right[rank:]
        return self._parts
