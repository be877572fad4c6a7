"""The default penalty function, whose weights and σ follow the problem's own sizes."""

import numpy as np

from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.search.search import Search
from penaltydfo.support.arrays import Array

_RELAXATIONS = 1000  # Φ changes only this often, so it is fixed in the end
_RAISE = 10.0  # of σ, at an infeasible critical point
_RANGE = 1e14  # of σ over the objective's slope: beyond it the objective is lost in rounding
_FAINT = 1e-12  # of a first slope: as good as zero
_DRIFT = 2.0  # the factor by which a weight must be off before it is worth a change of Φ
# Where a gradient vanishes, the slope a short step away stands in, up to a share of the first.
_SHORT_STEP, _SHARE_OF_FIRST_SLOPE = 0.1, 0.3
_SHARE_OF_OBJECTIVE = 0.3  # σ stays above this much of the objective's slope,
_STEEPEST_FALL = 0.1  # and above this much of its last value
_UNUSUAL, _UNFORESEEN = 3.0, 1.5  # a violation, over the first one and over the expected one


class WeightedPenalty(PenaltyFunction):
    """Weights make each constraint's gradient about a unit vector, and σ may fall."""

    def __init__(self, search: Search, norm: str) -> None:
        super().__init__(search, norm)
        self._relaxations = _RELAXATIONS
        self._unit = float(search.models.slopes[0]) or 1.0
        self.set_sigma(search.constants.initial_sigma * self._unit)
        self.reweigh()
        self._runaway_violation = np.inf  # every steered step gains on the linearised violation

    @property
    def may_relax(self) -> bool:
        return self._relaxations > 0

    def overshoots(self, foreseen: Array, found: Array) -> bool:
        """Whether a violation has grown, unforeseen, beyond anything that the start suggests.
        Near a pole it can do so at no cost in Φ, since its weight falls as its slope grows.
        """
        search, excesses = self.search, self.search.feasibility.excesses
        usual = np.maximum(np.abs(search.task.values), search.first_slopes)[1:]
        expected = np.maximum(excesses(foreseen), excesses(search.values))
        return bool((excesses(found) > np.maximum(_UNUSUAL * usual, _UNFORESEEN * expected)).any())

    def raise_sigma(self) -> None:
        increment = self.search.constants.sigma_increment * self._unit
        self.set_sigma(min(max(_RAISE * self.sigma, self.sigma + increment), self.largest_sigma()))

    def move_sigma(self, sigma: float) -> None:
        self._relaxations -= sigma < self.sigma
        self.set_sigma(sigma)

    def largest_sigma(self) -> float:
        return _RANGE * max(self._unit, float(self.search.models.slopes[0]))

    def smallest_sigma(self) -> float:
        slope = float(self.search.models.slopes[0])
        return max(_SHARE_OF_OBJECTIVE * slope, _STEEPEST_FALL * self.sigma, _FAINT * self._unit)

    def exact_sigma(self, multipliers: Array) -> float:
        """The least σ for which the penalty is exact at these multipliers: their dual norm."""
        ratios = np.abs(multipliers) / self.weights
        return float(ratios.max() if self.norm == "l1" else ratios.sum())

    def reweigh(self) -> None:
        """Curvature stands in for a gradient that vanishes, and a constant gets unit weight."""
        search, models, first = self.search, self.search.models, self.search.first_slopes
        stand_in = np.minimum(_SHORT_STEP * models.bends, _SHARE_OF_FIRST_SLOPE * first)
        sizes = np.maximum(np.maximum(models.slopes, stand_in), _FAINT * first)
        sizes = np.where(search.varies, sizes + 1e-90, 1.0)[1:]
        drift = np.abs(np.log(sizes * self.weights)).max(initial=0.0)
        if drift > np.log(_DRIFT) and self.may_relax:
            self._relaxations -= 1
            self.weights = 1 / sizes
            self.set_sigma(self.sigma)
