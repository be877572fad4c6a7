"""The residuals' slopes at the answer of a fit, from which its variables' errors follow."""

import numpy as np

from penaltydfo.solver.search.residuals import Residuals
from penaltydfo.solver.search.retries import STAND_INS, first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.solution.sensitivity import POISED, USABLE, Covariance, Probing, Sensitivity
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_LENGTH = 0.3  # of a probe, in standard errors
_REGUIDED = 2  # times that the measured slopes set the metric anew
_ABOVE_NOISE = 10.0  # a probe's change


class Slopes:
    """Of the residuals at one design."""

    def __init__(self, search: Search, residuals: Residuals, design: Point) -> None:
        self._search, self._residuals, self.design = search, residuals, design
        self._origin = search.step_to(design.x)
        self.region = search.region().seen_from(self._origin)

    @classmethod
    def of(cls, search: Search, design: Point) -> "Slopes | None":
        """None unless the objective is made of residuals that can be modelled."""
        residuals = search.residuals
        if not residuals or search.task.catalogues or residuals.at(search.history) is None:
            return None
        is_modelled = not search.varies[0] if residuals.squared.is_h else residuals.models
        return (
            cls(search, residuals, design) if is_modelled and search.averaging.runs == 1 else None
        )

    @property
    def here(self) -> Array:
        return self._table()[-1]

    @property
    def noise(self) -> float:
        """A bound on the error of one residual."""
        search = self._search
        levels = search.noise.close_up(search.values)
        if self._residuals.squared.is_h:
            known = float(np.sqrt(np.mean(levels[1:] ** 2)))
        else:
            known = self._residuals.noise(self.here, levels[0])
        return max(known, self._residuals.exactness(search.models))

    def sensitivity(self) -> Sensitivity:
        search, table, count = self._search, self._table(), self._residuals.count
        total, n = float(table[-1] @ table[-1]), len(search.x)
        deviation = self.noise / 2
        noise = deviation * np.sqrt(2 * count)
        length = max(_LENGTH * np.sqrt(total / max(count - n, 1)), _ABOVE_NOISE * noise)
        steps = search.step_to(np.array([each.x for each in search.history])) - self._origin
        probing = Probing.of(length + TINY**0.25, noise, guide := self._guide())
        changes = table[:-1] - table[-1]
        found = Sensitivity(steps, changes, guide, probing)
        for _ in range(_REGUIDED):  # the models may take a slight slope for a steep one
            if found.poisedness >= POISED:
                found = Sensitivity(steps, changes, found.jacobian(), probing)
        return found

    def complete(self) -> None:
        """Make the runs that they still need."""
        search, n = self._search, len(self._origin)
        last = search.evaluations + 3 * n + 2
        while (found := self.sensitivity()).poisedness < POISED and search.evaluations < last:
            probes = found.probes(self.region, search.oracle.width)
            if not (self._run(probes) and Slopes.of(search, self.design)):
                break

    def covariance(self) -> Covariance | None:
        """From the runs so far, in the search's own units."""
        if (found := self.sensitivity()).poisedness < USABLE:
            return None
        scaled, scale = found.covariance(), self._search.scale
        return scaled._replace(
            matrix=scaled.matrix * np.outer(scale, scale),
            changes=self._residuals.whole(scaled.changes),
        )

    def _run(self, steps: Array) -> list[Point]:
        """The new points."""
        search, new = self._search, np.ones(len(steps), bool)
        ends = (search.region().clip(self._origin + share * steps) for share in STAND_INS)
        known = {each.x.tobytes() for each in search.history}
        found = list(first_usable(search, ((e, new) for e in ends), "gap", known).values())
        search.learn(*found)
        return found

    def _table(self) -> Array:
        table = self._residuals.at([*self._search.history, self.design])
        assert table is not None
        return table

    def _guide(self) -> Array:
        if self._residuals.models:
            return self._residuals.models.gradients_at(self._origin)
        return self._search.models.gradients_at(self._origin)[1:]
