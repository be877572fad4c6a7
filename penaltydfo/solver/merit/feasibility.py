"""What counts as feasible. Each test is of the search's current point."""

import numpy as np

from penaltydfo.problem.values.ranking import excesses
from penaltydfo.solver.search.search import Search
from penaltydfo.support.arrays import Array, Mask

_NOISE_MARGIN = 4.0  # the point's own error, the models', and room for a level measured too low


class Feasibility:
    def __init__(self, search: Search, equality: Mask) -> None:
        self._search, self.equality = search, equality
        self.is_strict = search.task.feasibility_tolerance is not None  # the user has set a limit

    def excesses(self, values: Array) -> Array:
        return excesses(values, self.equality)

    def allowed(self) -> Array:
        """The user's limit; or the tolerance, tightened for a constraint in tiny units."""
        size = self._search.first_slopes[1:]
        if limit := self._search.task.feasibility_tolerance:
            return np.full(len(size), limit)
        return self._search.task.tolerance * np.where(size > 0, np.minimum(1.0, size), 1.0)

    def attainable(self) -> Array:
        noise = self._search.noise.level(self._search.values)[1:]
        return np.maximum(self.allowed(), _NOISE_MARGIN * noise)

    def as_printed(self) -> Array:
        """An inequality can be met to the letter, whatever the noise. An equality cannot."""
        return np.where(self.equality, self.attainable(), self.allowed())

    def tolerated(self) -> Array:
        """What may be the output's own error. A rounded input excuses no inequality."""
        noise = self._search.noise
        own = (noise.level(self._search.values) - noise.resolution_error)[1:]
        return np.maximum(self.as_printed(), _NOISE_MARGIN * own)

    def may_hold(self, values: Array) -> Mask:
        """The limits that are reached, as far as the noise lets anyone tell."""
        noise = self._search.noise.level(values)[1:]
        return self.excesses(values) >= -np.maximum(10 * self.allowed(), _NOISE_MARGIN * noise)

    def holds(self, share: float = 1.0) -> bool:
        return self._is_within(share * self.allowed())

    def holds_within_noise(self) -> bool:
        return self._is_within(self.attainable())

    def holds_for_certain(self) -> bool:
        """Within the tolerance even if the noise is against it."""
        search = self._search
        noise = search.noise.beyond_rounding(search.values)[1:]
        return bool((self.excesses(search.values) + noise <= self.allowed()).all())

    def holds_for_its_size(self) -> bool:
        """Far out, a constraint can only hold relative to the size of the numbers in it."""
        relative = self._search.task.tolerance * self._search.noise.sums[1:]
        return self._is_within(np.maximum(self.attainable(), relative))

    def _is_within(self, limits: Array) -> bool:
        return bool((self.excesses(self._search.values) <= limits).all())
