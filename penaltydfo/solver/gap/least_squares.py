"""The gap of a sum of squares: the decrease that the residuals' linear model still promises."""

import numpy as np
from scipy.optimize import lsq_linear

from penaltydfo.solver.gap.appraiser import UNSEEN, Appraisal
from penaltydfo.solver.gap.frame import NEARBY
from penaltydfo.solver.gap.sensitivity import POISED, USABLE, Covariance, Probing, Sensitivity
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.search.residuals import Residuals
from penaltydfo.solver.search.retries import STAND_INS, first_usable
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import TINY, Array

_LENGTH = 0.3  # of a probe, in standard errors
_REACH = 0.1  # scaled
_ABOVE_NOISE = 10.0  # a probe's change
_EXACT = 1e-10  # of the largest slope: residuals that are as good as zero
_CHECKS = 4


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
        return max(known, _EXACT * float(np.abs(self._guide()).max()))

    def sensitivity(self, wanted: float = np.inf) -> Sensitivity:
        """Good enough for the errors, and for this gap in the sum of squares."""
        search, table, count = self._search, self._table(), self._residuals.count
        total, n = float(table[-1] @ table[-1]), len(search.x)
        deviation = self.noise / 2
        noise = deviation * np.sqrt(2 * count)
        length = max(
            min(_LENGTH * np.sqrt(total / max(count - n, 1)), np.sqrt(wanted)),
            _ABOVE_NOISE * noise,
            deviation * np.sqrt(20 * n * total / wanted),  # so that noise promises a tenth of it
        )
        steps = search.step_to(np.array([each.x for each in search.history])) - self._origin
        probing = Probing(length + TINY**0.25, _REACH, noise)
        return Sensitivity(steps, table[:-1] - table[-1], self._guide(), probing)

    def completed(self, wanted: float = np.inf) -> Sensitivity | None:
        """With the runs that it still needs."""
        search, n = self._search, len(self._origin)
        last = search.evaluations + 2 * n + 2
        while (found := self.sensitivity(wanted)).poisedness < POISED and search.evaluations < last:
            if not self.run(found.probes(self.region, search.oracle.width)):
                break
            if not Slopes.of(search, self.design):
                return None
        return found if found.poisedness >= USABLE else None

    def covariance(self) -> Covariance | None:
        """From the runs so far, in the search's own units."""
        if (found := self.sensitivity()).poisedness < USABLE:
            return None
        scaled, scale = found.covariance(), self._search.scale
        return scaled._replace(matrix=scaled.matrix * np.outer(scale, scale))

    def run(self, steps: Array) -> list[Point]:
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


class LeastSquares:
    """It holds where no limit does. The formulas are in docs/gap.md."""

    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self._search = merit, merit.search

    def floor(self) -> float:
        """Of an automatic gap: what noise in the residuals promises by itself."""
        search = self._search
        if not (search.task.squared and search.task.squared.is_automatic):
            return 0.0
        slopes = Slopes.of(search, search.here)
        return 4 * len(search.x) * slopes.noise**2 if slopes else 0.0

    def applies(self) -> bool:
        search, merit, squared = self._search, self._merit, self._search.task.squared
        if not (squared and merit.objective_weight and merit.acceptable([search.here])):
            return False
        is_held = search.multipliers[1:].any() and not squared.is_h
        return not (is_held or search.findings.pieces) and bool(Slopes.of(search, search.here))

    def appraise(self, wanted: float) -> Appraisal:
        search, is_foreseen = self._search, False
        for check in range(_CHECKS + 1):
            if not (self.applies() and (slopes := Slopes.of(search, search.here))):
                break
            total = float(slopes.here @ slopes.here)
            allowed = total - self._sum(self._objective(total) - wanted)
            if not (sensitivity := slopes.completed(allowed or np.inf)):
                break
            here, jacobian, box = slopes.here, sensitivity.jacobian, search.region(NEARBY)
            step = _gauss_newton(here, jacobian, box.lower, box.upper)
            promise = total - float(np.sum((here + jacobian @ step) ** 2))
            # The doubling allows for the residuals' curvature, and no sum falls below zero.
            least = max(total - 2 * promise - UNSEEN * allowed, 0.0)
            gap = self._objective(total) - self._objective(least)
            if gap <= wanted and (is_foreseen or not least):
                return Appraisal(search.here, gap, is_borne_out=True)
            if gap <= wanted and sensitivity.size(step) < 0.5:
                step = sensitivity.untried(slopes.region)
            if check == _CHECKS or not (found := slopes.run(step[None])):
                break
            is_foreseen = self._follows(found[0], here, jacobian, allowed, slopes.noise)
            if promise > 4 * allowed:
                return Appraisal(is_lead=True) if search.x is found[0].x else Appraisal()
        return Appraisal()

    def _follows(
        self, point: Point, here: Array, jacobian: Array, allowed: float, noise: float
    ) -> bool:
        """Whether the model foresaw this point. If so, it decides where noise hides the better."""
        search, merit = self._search, self._merit
        step, total = search.step_to(point.x), float(here @ here)
        foreseen = float(np.sum((here + jacobian @ step) ** 2)) - total
        rise = merit.objective(point.values) - merit.objective(search.values)
        miss = abs(self._sum(self._objective(total) + rise) - total - foreseen)
        is_foreseen = miss <= UNSEEN * (allowed + abs(foreseen)) + 4 * noise * np.sqrt(total)
        is_better = rise < 0 or (is_foreseen and foreseen < -UNSEEN * allowed)
        if is_better and merit.acceptable([point]):
            search.move_to(point)
            search.trust_region.reopen_to(float(np.abs(step).max()))
        return bool(is_foreseen)

    def _objective(self, total: float) -> float:
        assert self._search.task.squared
        return float(np.sqrt(total)) if self._search.task.squared.is_root else total

    def _sum(self, objective: float) -> float:
        assert self._search.task.squared
        return max(objective, 0.0) ** (1 + self._search.task.squared.is_root)


def _gauss_newton(residuals: Array, jacobian: Array, lower: Array, upper: Array) -> Array:
    """The shortest of the best steps within these bounds."""
    n, size = len(lower), float(np.linalg.norm(residuals)) + TINY
    damped = np.vstack([jacobian / size, 1e-6 * np.eye(n)])
    aim = np.append(-residuals / size, np.zeros(n))
    return np.asarray(lsq_linear(damped, aim, (lower, upper), method="bvls").x)
