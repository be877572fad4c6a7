"""How far each output can be trusted."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.task import Point, Task
from penaltydfo.support.arrays import EPSILON, TINY, Array, Mask

VISIBLE = 10.0  # noise levels: a change that is more than a glimpse
SIGNIFICANT = 30.0  # noise levels: a change that noise does not explain
CLEAR = 100.0  # noise levels: a change that gives a slope
BOUND_OVER_DEVIATION = 2.5
NOT_JUST_ROUNDING = 1e3  # long sums and iterations lose about this many roundings


@dataclass(frozen=True)
class Noise:
    """Bounds on each output's error: declared by the user, measured, or mere rounding."""

    declared: Array
    measured: Array
    sums: Array  # Σ|xᵢ∂ᵢ|: the size of the numbers that are rounded inside the function
    resolution_error: Array  # where x is rounded, the outputs can be steered no finer
    printed: Array  # half the last digit, where the values show one
    scatter: Array  # from one mesh to the next, as far as it has been seen
    inferred: Array  # by the likelihood of the runs. It may be a shape that they do not resolve
    ceiling: Array  # on what is inferred, once a closer look has found the output smooth
    is_remeshed: Mask  # their scatter shows in time, and no run is spent on it
    measured_at: Point | None = None
    share: float = 0.0  # of the objective, as declared

    @classmethod
    def of(cls, task: Task) -> "Noise":
        none = np.zeros_like(task.noise)
        scatter = none + task.scatter
        return cls(
            task.noise, none, none, none, none, np.nan_to_num(scatter), none, none + np.inf,
            scatter >= 0, share=task.noise_share,
        )  # fmt: skip

    def rounding(self, values: Array) -> Array:
        return EPSILON * (np.abs(values) + self.sums)

    def level(self, values: Array) -> Array:
        return np.maximum(self.seen(values), self.inferred)

    def seen(self, values: Array) -> Array:
        return np.maximum(self.close_up(values), self.scatter)

    def unseen(self, values: Array) -> Array:
        """The inferred level of the outputs in which no run has shown anything like it."""
        return self.inferred * (self.inferred > SIGNIFICANT * self.seen(values)) * ~self.is_remeshed

    def close_up(self, values: Array) -> Array:
        """Between points so close that they share a mesh."""
        known = np.max([self.declared, self.measured, self.printed], axis=0) + self.resolution_error
        return np.maximum(known, self.rounding(values))

    def beyond_rounding(self, values: Array) -> Array:
        """The level of the outputs that are noisy, and zero for the others."""
        return self._unless_rounding(self.level(values), values)

    def shown_close_up(self, values: Array) -> Array:
        """Likewise, but only what shows close up, where a line of runs can measure it."""
        return self._unless_rounding(self.close_up(values), values)

    def _unless_rounding(self, level: Array, values: Array) -> Array:
        return np.where(level > NOT_JUST_ROUNDING * self.rounding(values), level, 0.0)

    def following(self, models: Models, x: Array, resolution: Array) -> "Noise":
        """With the parts that depend on the slopes. x and its resolution are scaled."""
        slopes, error = np.abs(models.gradients), 0 * self.sums
        if resolution.any():
            bends = np.sqrt(np.abs(models.diagonals()))
            error = slopes @ resolution / 2 + (bends @ resolution) ** 2
        declared = self.declared.copy()
        declared[0] = self.share * abs(models.values[0]) or declared[0]
        sums = slopes @ np.abs(x) + TINY
        return replace(self, declared=declared, sums=sums, resolution_error=error)

    def as_measured(self, centre: Point, levels: Array) -> "Noise":
        return replace(self, measured=levels, measured_at=centre)

    def averaged(self, centre: Point, levels: Array) -> "Noise":
        """What the user has declared holds for single runs."""
        declared = np.minimum(self.declared, levels)
        return replace(self.as_measured(centre, levels), declared=declared, share=0.0)

    def unmeasured(self, noisy: list[int]) -> "Noise":
        """When the search leaps to another place. Only the `noisy` outputs will be so there too."""
        is_kept = np.isin(np.arange(len(self.measured)), noisy)
        return replace(self, measured=self.measured * is_kept, measured_at=None)

    def with_jump(self, output: int, size: float) -> "Noise":
        """A jump between two meshes is the difference of two errors."""
        levels = size / np.sqrt(2) * (np.arange(len(self.scatter)) == output)
        ceiling = np.where(levels > 0, np.inf, self.ceiling)
        return replace(self, scatter=np.maximum(self.scatter, levels), ceiling=ceiling)

    def with_ceiling(self, output: int, level: float) -> "Noise":
        is_own = np.arange(len(self.ceiling)) == output
        return replace(self, ceiling=np.where(is_own, level, self.ceiling))

    def raised_to(self, levels: Array) -> "Noise":
        """On a glimpse of noise, until the next measurement."""
        return replace(self, measured=np.maximum(self.measured, levels))


class LastingScatter:
    """On a mesh that is known to change, noise that n + 1 fits in a row have found is its scatter.

    One fit may take a shape for noise, and runs that share a mesh may later hide the noise.
    """

    def __init__(self, variables: int) -> None:
        self._levels: deque[Array] = deque(maxlen=variables + 1)
        self._noted_at = -1

    def added_to(self, noise: Noise, evaluations: int) -> Noise:
        if not noise.is_remeshed.any():
            return noise
        if evaluations > self._noted_at:
            self._levels.append(noise.inferred * noise.is_remeshed)
            self._noted_at = evaluations
        if len(self._levels) < (self._levels.maxlen or 0):
            return noise
        return replace(noise, scatter=np.maximum(noise.scatter, np.min(self._levels, axis=0)))
