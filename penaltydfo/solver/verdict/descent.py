"""A maximum, a saddle and a plateau pass a first-order test too. Probe for a way down."""

from functools import partial

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import Violation
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.search.noise import SIGNIFICANT
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.solver.verdict.manifold import Manifold
from penaltydfo.support.arrays import TINY, Array

_DISTANCE, _PROBES, _RETURNS = 0.03, 3, 2
# A false "infeasible" ends a project, so there no rise of the models is believed.
_WARY_DISTANCES, _WARY_PROBES = (0.1, 1.0, 0.01), 4
_NEGLIGIBLE = 1e-3  # of a worthwhile gain
_SEEN = 1e-3  # of the largest curvature of any part of the Lagrangian
_SAME_DIRECTION = 0.95  # a cosine


def escape(merit: CompositeFunction, certificate: Certificate) -> Move | None:
    """To a point along the active manifold where Φ is clearly lower."""
    search, probe = merit.search, _Probe(merit, certificate)
    for distance in _WARY_DISTANCES if probe.is_wary else [_DISTANCE]:
        if lower := probe.way_down(max(distance, geometry.radius_above_noise(search))):
            return Move(lower, restart=max(distance, 3 * _DISTANCE))
    return None


class _Probe:
    """Variables near a bound that does not hold them are free to move inwards only."""

    def __init__(self, merit: CompositeFunction, certificate: Certificate) -> None:
        self._merit, self._search, self.is_wary = merit, merit.search, isinstance(merit, Violation)
        at = self._at = certificate.derivatives
        self._multipliers, self._region = certificate.multipliers, merit.search.region()
        self._held = partial(merit.held, weights=self._multipliers[1:])
        error = np.abs(self._multipliers) @ at.errors
        self._doubt = certificate.residual + error
        level = merit.search.noise.level(merit.search.values)
        self._noise = SIGNIFICANT * float(np.abs(self._multipliers) @ level)

        is_pressed = (
            np.abs(certificate.bound_multipliers) > error + certificate.thresholds.stationarity
        )
        is_near = np.minimum(-self._region.lower, self._region.upper) <= _DISTANCE
        self._on_edge = is_near & ~is_pressed
        if merit.search.is_walled_in():  # failed points hold what is still sloping
            is_near |= certificate.residual > certificate.residual.max() / 2
        errors = np.linalg.norm(at.errors[1:, ~is_near], axis=1)
        self._manifold = manifold = Manifold(
            self._held, Linearisation.of(at.values, at.gradients), is_near,
            merit.held_errors(errors, self._multipliers[1:]),
        )  # fmt: skip
        inward = np.diag(np.where(self._region.upper >= -self._region.lower, 1.0, -1.0))
        inward = inward[self._on_edge] + manifold.back(inward[self._on_edge] @ manifold.normals.T)
        self._inward = inward / (np.linalg.norm(inward, axis=1, keepdims=True) + TINY)

    def way_down(self, distance: float) -> Point | None:
        search, probed = self._search, np.zeros((0, len(self._search.x)))
        for _ in range(_WARY_PROBES if self.is_wary else _PROBES):
            if (direction := self._unseen_direction(probed)) is None:
                break
            step = distance * direction / np.abs(direction).max()
            steps = sorted((step, -step), key=lambda each: -self._freedom(each))
            steps = [
                each * room for each in steps[: 1 + self.is_wary] if (room := self._room(each))
            ]
            for x, values in search.evaluate(list(map(self._follow, steps)), "probe"):
                if values is None:
                    continue
                margin = self._noise + float(self._doubt @ np.abs(search.step_to(x)))
                margin += _NEGLIGIBLE * self._merit.worthwhile_gain()
                if lower := self._confirm(Point(x, values), margin):
                    return lower
                if abs(self._rise(values)) <= margin and len(probed) and not self.is_wary:
                    return None  # flat in a mixture of all that is left
                search.learn(Point(x, values))
            probed = np.vstack([probed, direction])
        return None

    def _rise(self, values: Array) -> float:
        """Of the Lagrangian. Along the manifold it changes as the objective does."""
        level = partial(self._merit.lagrangian, multipliers=self._multipliers)
        return float(level(values) - level(self._search.values))

    def _confirm(self, point: Point, margin: float) -> Point | None:
        """Off the manifold the Lagrangian may fall at a minimum too. So Φ must, once back on it."""
        search, merit = self._search, self._merit
        for remaining in reversed(range(_RETURNS + 1)):
            if merit.value(point.values) < merit.value(search.values) - margin:
                return point
            residuals = self._held(Linearisation.of(point.values, self._at.gradients))[1]
            step, back = search.step_to(point.x), self._manifold.back(residuals)
            is_short = 0 < np.abs(back).max() < np.abs(step).max()
            if not (remaining and is_short and self._rise(point.values) < -margin):
                break
            ((x, values),) = search.evaluate([self._region.clip(step + back)], "probe")
            if values is None:
                break
            point = Point(x, values)
        return None

    def _unseen_direction(self, probed: Array) -> Array | None:
        """The one that the models bend down most, or a mixture of those in which they are flat."""
        models, directions = self._search.models, np.vstack([self._manifold.along, self._inward])
        if not len(directions):
            return None
        hessian = models.hessian(self._multipliers, 0 * self._search.x)
        bends, axes = np.linalg.eigh(directions @ hessian @ directions.T)
        seen = _SEEN * max(np.abs(bends).max(), np.abs(self._multipliers) @ models.bends) + TINY
        axes = axes.T @ directions
        flat = directions if self.is_wary else np.vstack([axes[bends <= seen], self._assumed()])
        if not len(flat):
            return None
        shares = geometry.uneven(len(flat) * (len(probed) + 1))[-len(flat) :]
        shares -= 0.5 * (self.is_wary and len(probed) > 1)  # mixed signs
        for direction in [axes[0]] * bool(bends[0] < -seen) + [shares @ flat]:
            direction = self._turned_inwards(direction)
            direction /= np.linalg.norm(direction) + TINY
            if direction.any() and np.abs(probed @ direction).max(initial=0.0) < _SAME_DIRECTION:
                return direction
        return None

    def _assumed(self) -> Array:
        """Rows along the limits that hold, in which no run has shown the Lagrangian to rise. There
        the models' curvature is only borrowed from other directions.
        """
        search, along = self._search, self._manifold.along
        if not len(self._manifold.normals) or not len(along):
            return along[:0]
        steps = search.step_to(np.array([each.x for each in search.history]))
        rises = np.array([self._rise(each.values) for each in search.history])
        shares = steps @ along.T / (np.linalg.norm(steps, axis=1, keepdims=True) + TINY)
        has_risen = rises > self._noise + np.abs(steps) @ self._doubt
        shown = shares[has_risen & (np.linalg.norm(shares, axis=1) > _SAME_DIRECTION)]
        amounts, axes = np.linalg.eigh(shown.T @ shown)
        return axes[:, amounts < 1 - _SAME_DIRECTION**2].T @ along

    def _turned_inwards(self, direction: Array) -> Array:
        """This direction or its opposite, less its parts that would leave the bounds."""
        shares = direction[self._on_edge] / self._inward[:, self._on_edge].diagonal()
        sign = 1.0 if shares @ np.abs(shares) >= 0 else -1.0
        return sign * direction - np.minimum(sign * shares, 0.0) @ self._inward

    def _freedom(self, step: Array) -> float:
        """One for a step that breaks no bound, and no constraint without a multiplier."""
        at, merit = self._at, self._merit
        idle = np.append(False, self._multipliers[1:] == 0)
        loss = merit.value(at.values + idle * (at.gradients @ step)) - merit.value(at.values)
        return min(self._room(step), 1 / (1 + max(loss, 0.0) / merit.size()))

    def _room(self, step: Array) -> float:
        """The share of the step that fits within the bounds."""
        limits = np.where(step > 0, self._region.upper, self._region.lower)
        return float((limits[step != 0] / step[step != 0]).min(initial=1.0))

    def _follow(self, step: Array) -> Array:
        curved = self._search.models.curved_part(step[None])[:, 1:]
        return self._region.clip(self._manifold.bent(step[None], curved)[0])
