"""First-order optimality at a point, judged with the error bars of its derivatives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.subproblems.data import Linearisation, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import Outer, WeightedSum
from penaltydfo.solver.task import Task
from penaltydfo.solver.verdict.absorption import absorb
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.support.arrays import TINY, Array, Mask

_NEAR = 1e-2  # scaled distance within which a bound or a kink may carry a multiplier
_NEXT_TO_NOTHING = 0.3  # of the limit on complementarity
_COARSE = 100.0  # times the limit


class Thresholds(NamedTuple):
    """What the Lagrangian's gradient and the complementarity must not exceed."""

    promised: float  # in the user's units
    stationarity: Array  # by scaled variable; stricter than promised for a tiny objective
    complementarity: float
    scale_free: float = 0.0  # what the scaled gradient's limit would be in any units

    @classmethod
    def of(cls, tolerance: float, gradient: Array, scale: Array, typical: float) -> "Thresholds":
        """`gradient` sets the size now; `typical` is the size it had when it was not vanishing."""
        promised = tolerance * max(1.0, float(np.max(gradient / scale)))
        scale_free = tolerance * max(typical, float(gradient.max())) + TINY
        stationarity = np.minimum(promised * scale, scale_free)
        return cls(promised, stationarity, min(promised, scale_free), scale_free)


@dataclass
class Certificate:
    derivatives: Derivatives
    multipliers: Array  # of the outputs, the objective's first
    bound_multipliers: Array  # scaled; positive at a lower bound, negative at an upper one
    residual: Array  # |∇L| by scaled variable
    error: Array  # its error bar
    complementarity: float
    thresholds: Thresholds

    @property
    def excess(self) -> float:
        """The worst ratio of a quantity, error bar included, to its limit."""
        stationarity = float(np.max((self.residual + self.error) / self.thresholds.stationarity))
        return max(stationarity, self.complementarity / self.thresholds.complementarity)

    @property
    def holds(self) -> bool:
        return self.excess <= 1

    @property
    def fails_by_units(self) -> Mask:
        """The variables whose small units are all that keeps the gradient from its limit."""
        bound = self.residual + self.error
        return (bound > self.thresholds.stationarity) & (bound <= self.thresholds.scale_free).all()

    @property
    def is_coarse(self) -> bool:
        """Whether the multipliers have absorbed so much that they say little."""
        raw = np.abs(self.multipliers) @ self.derivatives.errors
        return bool(raw.max() > _COARSE * self.thresholds.stationarity.max())

    @property
    def is_inconclusive(self) -> bool:
        """Whether it is the error bar that stands in the way, more than the point."""
        limit = self.thresholds.stationarity
        clearly_off = (self.residual > 3 * self.error + limit).any()
        return bool((self.error > 0.7 * limit).any() and not (clearly_off or self.holds))


def certify_kkt(task: Task, at: Derivatives, thresholds: Thresholds) -> Certificate:
    """Choose the multipliers that do best once errors and slacks count against them."""
    terms, jacobian, equality = at.values[1:], at.gradients[1:], task.equality
    region = _neighbourhood(task, at, thresholds)
    slack = np.where(equality, 0.0, np.maximum(-terms, 0.0))
    slopes = np.abs(jacobian) @ region.reach + TINY
    # The small extra cost picks the smallest of equally good multipliers.
    cost = slack + at.errors[1:] @ region.reach + 1e-9 * slopes
    rows = np.concatenate([np.arange(len(terms)), np.flatnonzero(equality)])
    signs = np.where(np.arange(len(rows)) < len(terms), 1.0, -1.0)
    largest = 1e8 * (np.abs(at.gradients[0]) @ region.reach) / slopes[rows]
    found = WeightedSum(largest, np.zeros(len(rows), bool)).minimise_linear(
        Linearisation(at.gradients[0], -cost[rows], jacobian[rows] * signs[:, None]),
        region, LinearSolver(),
    )  # fmt: skip
    weights = np.bincount(rows, found.weights * signs, len(terms)).astype(float)
    complementarity = float(np.max(weights * slack, initial=0.0))
    multipliers = np.append(1.0, weights)
    plain = judge(task, at, multipliers, complementarity, thresholds)
    if plain.holds or not (plain.error.any() and (equality | (weights > 0)).any()):
        return plain
    loose = (plain.bound_multipliers == 0) | (plain.error > 0)
    error, shifts = absorb(at, multipliers, equality, loose, thresholds.stationarity)
    complementarity = float(np.max((weights + shifts) * slack, initial=0.0))
    absorbed = judge(task, at, multipliers, complementarity, thresholds, error)
    return min(plain, absorbed, key=lambda each: each.excess)


def certify_critical(
    task: Task, at: Derivatives, outer: Outer, thresholds: Thresholds, objective: float = 1.0
) -> Certificate:
    """By duality, any weights y bound the criticality ψ by ‖g + Aᵀy‖₁ plus their gap."""
    model = Linearisation(objective * at.gradients[0], at.values[1:], at.gradients[1:])
    weights = outer.minimise_linear(
        model, _neighbourhood(task, at, thresholds), LinearSolver()
    ).weights
    gap = outer.gap(model.terms, weights)
    return judge(task, at, np.append(objective, weights), gap, thresholds)


def _neighbourhood(task: Task, at: Derivatives, thresholds: Thresholds) -> Region:
    """A box whose LP weighs each variable's residual against that variable's limit."""
    widths = _NEAR * np.maximum(thresholds.stationarity.min() / thresholds.stationarity, 1e-6)
    below, above = _slacks(task, at)
    return Region(-np.minimum(below, widths), np.minimum(above, widths))


def _slacks(task: Task, at: Derivatives) -> tuple[Array, Array]:
    return (at.x - task.lower) / at.scale, (task.upper - at.x) / at.scale


def judge(
    task: Task,
    at: Derivatives,
    multipliers: Array,
    complementarity: float,
    thresholds: Thresholds,
    error: Array | None = None,
) -> Certificate:
    """A bound takes up the gradient that presses on it, and as much of the error as cannot turn
    that around. Two bounds with next to nothing to gain between them take up everything.
    """
    gradient = multipliers @ at.gradients
    error = np.abs(multipliers) @ at.errors if error is None else error
    (below, above), most = _slacks(task, at), np.abs(gradient) + error
    slack = np.where(gradient > 0, below, above)
    is_fixed = (
        most * np.minimum(below + above, 1e100) <= _NEXT_TO_NOTHING * thresholds.complementarity
    )
    is_fixed &= most > thresholds.stationarity  # otherwise it needs no bound
    slack = np.where(is_fixed | (slack <= _NEAR), slack, np.nan)
    held = np.where(slack >= 0, gradient, 0.0)
    takes_error = most * slack <= thresholds.complementarity
    products = np.nan_to_num(np.where(takes_error, most, np.abs(held)) * slack)
    error = np.maximum(error - takes_error * np.abs(held), 0.0) * ~is_fixed
    return Certificate(
        at, multipliers, held, np.abs(gradient - held), error,
        max(complementarity, float(products.max())), thresholds,
    )  # fmt: skip
