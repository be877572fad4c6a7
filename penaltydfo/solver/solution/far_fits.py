"""Whether a fit that seems to have ended is on a plateau, or in a valley that leads on.

The gap holds nearby. But a fit's variables may be far off along a direction that the data hardly
fix, so the measured slopes are followed out to each variable's own size.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from penaltydfo.solver.search.search import Search
from penaltydfo.solver.solution.residual_slopes import Slopes
from penaltydfo.solver.task import Point
from penaltydfo.solver.tuning import VALLEY_PROMISE
from penaltydfo.solver.verdict.ending import Cause
from penaltydfo.support.arrays import EPSILON, TINY, Array, Mask

_REACHES = (0.7, 0.2, 0.05)  # of each variable's size
_CORRECTIONS, _CONVERGING = 5, 0.7  # and the share of the excess that each may leave
_FACTORS = (0.5, 2.0, 0.2, 5.0, 0.05, 0.01, 1e-3, 1e-5)
_JOINT_FACTORS = (0.3, 3.0, 0.1, 10.0, 0.03)


class FarLook(NamedTuple):
    better: Point | None = None
    objection: Cause | None = None  # to a success here


def look_far(search: Search, slopes: Slopes, gain: float) -> FarLook:
    """For a design that is better by this gain."""
    found = slopes.sensitivity()
    looker = _Looker(search, slopes, found.jacobian(), gain)
    if found.is_dead.any() and any(look := looker.off_the_plateau(found.is_dead)):
        return look
    if len(search.values) > 1:  # the limits may be what holds it
        return FarLook()
    look = looker.along_the_valley()
    return look._replace(better=look.better or looker.by_factors(~found.is_dead))


class _Looker:
    """Steps start at the design, and are in units of each variable's size."""

    def __init__(self, search: Search, slopes: Slopes, jacobian: Array, gain: float) -> None:
        self._search, self._x, self._here, self._gain = search, slopes.design.x, slopes.here, gain
        self._sizes = np.maximum(np.abs(self._x), search.first_scale)
        self._jacobian = jacobian * self._sizes / search.scale
        self._total = float(self._here @ self._here)
        self._least = np.inf  # of the sums since the latest leap

    def along_the_valley(self) -> FarLook:
        """What the slopes promise is refuted only by a run on the floor that gains nothing."""
        is_open = False
        for reach in _REACHES:
            step, promised = self._gauss_newton(0 * self._x, self._here, self._jacobian, reach, 0.0)
            if promised > self._total - self._gain:
                break
            self._least = np.inf
            if better := self._back_to_the_floor(step, promised):
                return FarLook(better)
            is_clear = promised < self._total - VALLEY_PROMISE * self._gain
            is_open |= is_clear and self._least > self._total + self._gain
        return FarLook(None, Cause.VALLEY if is_open else None)

    def by_factors(self, moves: Mask) -> Point | None:
        """Where only a product seems to matter, that may be so only in a limit."""
        shares = self._x * moves / self._sizes
        if (is_used := shares != 0).sum() < 2:
            return None
        _, sizes, axes = np.linalg.svd((self._jacobian * shares)[:, is_used], full_matrices=False)
        if sizes[-1] ** 2 > self._total / len(self._here):  # the data fix it within a factor of e
            return None
        powers = np.zeros(len(shares))
        powers[is_used] = axes[-1] / axes[-1][np.abs(axes[-1]).argmax()]
        for factor in _JOINT_FACTORS:
            if better := self._back_to_the_floor(shares * (factor**powers - 1), self._total, 1):
                return better
        return None

    def off_the_plateau(self, is_dead: Mask) -> FarLook:
        """Each of these variables in turn moves by ever larger factors."""
        responds = False
        for index, factor in product(np.flatnonzero(is_dead), _FACTORS):
            step = np.zeros(len(self._x))
            step[index] = (factor - 1) * self._x[index] / self._sizes[index] or factor
            if run := self._run(step):
                point, residuals = run
                if (change := residuals @ residuals - self._total) < -self._gain:
                    return FarLook(point)
                responds |= bool(change > self._gain)
        return FarLook(None, Cause.PLATEAU if responds else None)

    def _back_to_the_floor(
        self, step: Array, promised: float, corrections: int = _CORRECTIONS
    ) -> Point | None:
        """A leap's end, and then damped steps from there, with Broyden's updates of the slopes."""
        damping = np.sqrt(self._total) / (np.abs(step).max() + TINY)
        jacobian, excess, before = self._jacobian, np.inf, None
        for _ in range(corrections + 1):
            if not (run := self._run(step)):
                break
            point, residuals = run
            self._least = min(self._least, total := float(residuals @ residuals))
            if total < self._total - self._gain:
                return point
            if total - promised > _CONVERGING * excess or total - promised < self._gain / 100:
                break
            jacobian = _padded(jacobian, len(residuals))
            if before and (move := step - before[0]).any():
                miss = residuals - _padded(before[1], len(residuals)) - jacobian @ move
                jacobian = jacobian + np.outer(miss, move) / (move @ move)
            excess, before = total - promised, (step, residuals)
            step, _ = self._gauss_newton(step, residuals, jacobian, _REACHES[0], damping)
        return None

    def _gauss_newton(
        self, at: Array, residuals: Array, jacobian: Array, reach: float, damping: float
    ) -> tuple[Array, float]:
        """The end of its step, and the sum that it promises."""
        task, size = self._search.task, np.linalg.norm(residuals) + TINY
        lower, upper = (
            np.clip((each - self._x) / self._sizes - at, -reach, reach)
            for each in (task.lower, task.upper)
        )
        matrix, target = (
            np.vstack([jacobian, damping * np.eye(len(at))]),
            -np.pad(residuals, (0, len(at))),
        )
        bounds = lower, np.maximum(upper, lower + EPSILON)
        step = lsq_linear(matrix / size, target / size, bounds, method="bvls", tol=1e-14).x
        return at + step, float(np.sum((residuals + jacobian @ step) ** 2))

    def _run(self, step: Array) -> tuple[Point, Array] | None:
        search = self._search
        own = search.region().clip(search.step_to(self._x + self._sizes * step))
        ((x, values),) = search.evaluate([own], "probe")
        if values is None or not search.residuals:
            return None
        table = search.residuals.at([point := Point(x, values)])
        return None if table is None else (point, table[0])


def _padded(by_residual: Array, count: int) -> Array:
    """Many residuals are kept by coordinates, of which each run may add one."""
    return np.concatenate(
        [by_residual, np.zeros((count - len(by_residual), *by_residual.shape[1:]))]
    )
