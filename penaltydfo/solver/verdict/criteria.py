"""The test that a minimiser of each Φ must pass, and when it is worth taking."""

import numpy as np

from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.merit.penalty_function import PenaltyFunction, Violation
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict import prices
from penaltydfo.solver.verdict.certificate import (
    Certificate,
    Thresholds,
    certify_critical,
    certify_kkt,
    judge,
)
from penaltydfo.solver.verdict.differences import Derivatives
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import TINY, Array

_AIM = 0.3  # of the certificate's limits; the error bar needs the rest
_CLOSE_CASE = 10.0  # times the aim: better multipliers may yet reach it
_LEAST_TYPICAL = 1e-3  # of the steepest output's slope, where those with weight were flat
_ROUGHLY = 1e-4  # of σ times the violation within reach


class Criterion:
    """A critical point of a composite function."""

    success = Reason.CRITICAL
    _settled = 1e-3  # of the tolerance: a decrease that is not worth an evaluation

    def __init__(self, merit: CompositeFunction) -> None:
        self.merit, self._search = merit, merit.search

    def looks_met(self, decrease: float) -> bool:
        """Whether the next step promises so little that the certificate is worth its price."""
        search, merit = self._search, self.merit
        if search.findings.pieces:  # no gradient vanishes at a kink
            return decrease < max(_AIM * merit.worthwhile_gain(), 3 * merit.noise())
        gain = (decrease - merit.noise()) / (self._settled * search.task.tolerance)
        if gain > 1 + abs(merit.value(search.values)) or gain > self._size():
            return False
        # The step's own multipliers are nearly the best, so an LP is needed only in a close case.
        at = self.modelled()
        quick = judge(search.task, at, search.multipliers, decrease, self._thresholds(at)).excess
        return quick <= _AIM or (quick <= _CLOSE_CASE * _AIM and self.certify(at).excess <= _AIM)

    def modelled(self) -> Derivatives:
        """The models' derivatives, taken at face value."""
        return self.modelled_at(self._search.here)

    def certify(self, at: Derivatives) -> Certificate:
        merit = self.merit
        return certify_critical(
            self._search.task, at, merit.outer, self._thresholds(at), merit.objective_weight
        )

    def modelled_at(self, point: Point) -> Derivatives:
        """From the models alone, so with no error bar."""
        search = self._search
        step = search.step_to(point.x)
        gradients = search.models.gradients_at(step) if step.any() else search.models.gradients
        return Derivatives(*point, search.scale, gradients, 0 * gradients)

    def estimate(self, design: Point) -> Certificate:
        """For a design that has a gap in place of a certificate."""
        return self._judge(self.modelled_at(design), self._search.multipliers)

    def _judge(self, at: Derivatives, multipliers: Array) -> Certificate:
        slack = self.merit.value(at.values) - float(self.merit.lagrangian(at.values, multipliers))
        return judge(self._search.task, at, multipliers, max(slack, 0.0), self._thresholds(at))

    def _thresholds(self, at: Derivatives) -> Thresholds:
        """Relative to the gradients that cancel in g + Aᵀy."""
        search = self._search
        weights, slopes = np.abs(search.multipliers), search.first_slopes
        gradient = weights @ np.maximum(np.abs(at.gradients) - at.errors, 0.0)
        typical = max(float(weights @ slopes), _LEAST_TYPICAL * float(slopes.max()))
        thresholds = Thresholds.of(search.task.tolerance, gradient, at.scale, typical)
        value_limit = search.task.tolerance * max(1.0, abs(self.merit.value(at.values)))
        return thresholds._replace(complementarity=min(thresholds.complementarity, value_limit))

    def _size(self) -> float:
        search = self._search
        return float(np.abs(search.multipliers) @ (search.first_slopes + np.abs(search.values)))


class KKTCriterion(Criterion):
    success = Reason.KKT
    merit: PenaltyFunction
    _settled = 0.1  # σ times a violation well within the tolerance can be this much

    def looks_met(self, decrease: float) -> bool:
        search, penalty = self._search, self.merit
        feasibility = search.feasibility
        if (
            feasibility.holds()
            if search.findings.pieces
            else feasibility.holds(Leniency.STATED, 0.5)
        ):
            return super().looks_met(decrease)
        # A rough minimiser will do when σ is about to change anyway.
        reach = min(penalty.violation(search.values[1:]), search.radius, 1.0)
        is_settled = decrease <= _ROUGHLY * penalty.sigma * reach
        return is_settled and not feasibility.holds()

    def estimate(self, design: Point) -> Certificate:
        return self._judge(*prices.measure(self._search.view(), design))

    def certify(self, at: Derivatives) -> Certificate:
        return certify_kkt(self._search.task, at, self._thresholds(at))

    def _thresholds(self, at: Derivatives) -> Thresholds:
        search = self._search
        gradient = np.maximum(np.abs(at.gradients[0]) - at.errors[0], 0.0)
        typical = search.first_slopes[0] or max(1.0, abs(at.values[0]))  # if f is constant
        return Thresholds.of(search.task.tolerance, gradient, at.scale, typical)


class InfeasibilityCriterion(Criterion):
    success = Reason.INFEASIBLE
    merit: Violation

    def _thresholds(self, at: Derivatives) -> Thresholds:
        tolerance = self._search.task.tolerance
        limit = tolerance * self.merit.scale()
        gap = tolerance * self.merit.value(at.values) + TINY
        return Thresholds(limit / float(at.scale.min()), np.full(len(at.x), limit), gap)
