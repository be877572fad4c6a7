"""The residuals' Jacobian at a design, from runs about a standard error away, and its errors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.subproblems.data import Region
from penaltydfo.support.arrays import TINY, Array, Mask

POISED, USABLE = 0.08, 0.002  # the least information in any direction; a probe brings 1
_CLEAR = 3.0  # times the noise: a change that is real
REACH = 0.1  # scaled: of a probe, at most
_FLAT, _DEAD = 0.05, 0.01  # of a probe's intended change, at that reach
_BENT = 0.03  # of that change: what curvature may add
_WILD = 30.0  # times the change that a run was to make
_INVOLVED = 10.0  # times a variable's own error: its part in a flat direction


class Probing(NamedTuple):
    """A probe changes the residuals by `length`, unless it would go further than `reach`."""

    length: float
    reach: float  # scaled
    noise: float  # of the difference of two runs' residuals, as a norm

    @classmethod
    def of(cls, length: float, noise: float, guide: Array) -> "Probing":
        """A straight probe leaves a curved valley. So it is as short as the noise allows."""
        straight = np.sqrt(_BENT * length / (np.linalg.norm(guide, axis=0).max() + TINY))
        return cls(
            length, min(max(straight, REACH * _CLEAR * noise / _DEAD / length), REACH), noise
        )


class Covariance(NamedTuple):
    """For residuals with unit variance."""

    matrix: Array  # without the flat directions
    together: list[Mask]  # for each of those, the variables that take part in it
    changes: Array  # of the residuals, that the variables can make: orthonormal rows


class Sensitivity:
    """`guide` is a rough Jacobian. It sets the metric in which every probe has unit length."""

    def __init__(self, steps: Array, changes: Array, guide: Array, probing: Probing) -> None:
        self._probing, self._guide = probing, guide
        normal = guide.T @ guide / probing.length**2 + np.eye(steps.shape[1]) / probing.reach**2
        sizes, axes = np.linalg.eigh(normal)
        sizes = np.sqrt(np.maximum(sizes, probing.reach**-2))
        self._to_units, self._from_units = axes * sizes, (axes / sizes).T
        # Noise limits what a short step tells, and curvature what a long one does.
        sizes = np.maximum(
            self.size(steps), np.linalg.norm(changes, axis=1) / probing.length / _WILD
        )
        weights = 1 / np.clip(sizes, 1.0, 1 / TINY**0.5)[:, None] ** 2
        self._units, self._changes = weights * steps @ self._to_units, weights * changes
        self._information = self._units.T @ self._units

    def size(self, steps: Array) -> Array:
        return np.asarray(np.linalg.norm(steps @ self._to_units, axis=-1))

    @property
    def poisedness(self) -> float:
        return float(np.linalg.eigvalsh(self._information)[0])

    def probes(self, region: Region, count: int) -> Array:
        """Up to so many steps, each the most telling one after those before it."""
        information, found = self._information, list[Array]()
        while len(found) < count and (known := np.linalg.eigh(information))[0][0] < POISED:
            missing = known[1][:, known[0] < POISED]
            # Stiff directions come first, since the others must be conjugate to them.
            turn = np.linalg.eigh((own := missing.T @ self._from_units) @ own.T)[1]
            steps = self._within(turn.T @ own, region)
            gains = np.linalg.norm(steps @ self._to_units @ missing, axis=1)
            found.append(steps[np.argmax(gains > 0.9 * gains.max())])
            information = information + np.outer(*[found[-1] @ self._to_units] * 2)
        return np.array(found)

    @cached_property
    def _decomposition(self) -> tuple[Array, Array, Array, Mask]:
        """J·stepᵢ = sizeᵢ · changeᵢ, for orthonormal changes; and which steps change nothing."""
        slopes = np.linalg.lstsq(self._units, self._changes, rcond=None)[0]
        slopes = np.pad(slopes, ((0, 0), (0, max(len(slopes) - slopes.shape[1], 0))))
        turn, sizes, changes = np.linalg.svd(slopes, full_matrices=False)
        changes = changes[:, : self._changes.shape[1]]
        return turn.T @ self._from_units, sizes, changes, sizes < self._unseen

    @property
    def _unseen(self) -> float:
        return self._least(_FLAT)

    def _least(self, share: float) -> float:
        length, reach, noise = self._probing
        return max(_CLEAR * noise, share * length * reach / REACH)

    def jacobian(self) -> Array:
        return np.asarray(
            self._to_units @ np.linalg.lstsq(self._units, self._changes, rcond=None)[0]
        ).T

    @property
    def is_dead(self) -> Mask:
        """The variables whose own change, as far as a probe may go, does nothing."""
        return np.asarray(
            np.linalg.norm(self.jacobian(), axis=0) * self._probing.reach < self._least(_DEAD)
        )

    def covariance(self) -> Covariance:
        steps, sizes, changes, is_flat = self._decomposition
        errors = steps[~is_flat] / sizes[~is_flat, None]
        own = np.linalg.norm(errors, axis=0)
        parts = np.abs(steps[is_flat]) / self._unseen
        leading = parts >= parts.max(axis=1, keepdims=True) / 2
        return Covariance(
            errors.T @ errors, list((parts > _INVOLVED * own) | leading), changes[~is_flat]
        )

    def _within(self, steps: Array, region: Region) -> Array:
        """Each either way, with the other variables making up for those that a bound stops."""
        found = []
        for step in np.stack([steps, -steps], axis=1).reshape(-1, steps.shape[1]):
            inside = region.clip(step)
            if (is_free := inside == step).any() and not is_free.all():
                lost = (step - inside) @ self._to_units
                inside[is_free] += np.linalg.lstsq(self._to_units[is_free].T, lost, rcond=None)[0]
            inside = region.clip(inside)
            found.append(inside / max(float(self.size(inside)), 1.0 + TINY))
        return np.array(found)
