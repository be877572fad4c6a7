"""The default penalty: σ steered within each iteration, after Byrd, Nocedal and Waltz."""

import numpy as np

from penaltydfo.arrays import Array, Mask
from penaltydfo.solver.penalty_function import Penalty
from penaltydfo.solver.search import Search
from penaltydfo.solver.step import Step
from penaltydfo.solver.subproblem import Region

_RELAXATIONS = 1000  # σ falls and weights change only this often, so Φ is fixed in the end
_RAISES, _RAISE = 5, 4.0  # how often σ may be raised in one iteration, and by what factor
_FEASIBILITY_SHARE = 0.9  # of the linearisation's best gain in feasibility, that a step must make
_DECREASE_SHARE = 0.1  # of σ times that gain, that must show in the decrease of Φ
_MARGIN = 2.0  # of σ over the multipliers


class SteeredPenalty(Penalty):
    """Weights make each constraint's gradient about a unit vector; σ tracks the multipliers."""

    def __init__(self, search: Search, norm: str, equality: Mask) -> None:
        super().__init__(search, norm, equality)
        self._relaxations = _RELAXATIONS
        self._saturated = False  # whether the last step's multipliers were held down by σ
        self._unit = float(search.models.slopes[0]) or 1.0
        self.set_sigma(search.settings.initial_sigma * self._unit)
        self._reweigh()
        self._runaway_violation = np.inf  # every step gains on the linearised violation

    def raise_sigma(self) -> None:
        increment = self.search.settings.sigma_increment * self._unit
        self.set_sigma(min(max(10 * self.sigma, self.sigma + increment), self._largest_sigma()))

    def _largest_sigma(self) -> float:
        return 1e14 * max(self._unit, float(self.search.models.slopes[0]))

    def _step_in(self, region: Region) -> Step:
        if not len(self.equality):
            return super()._step_in(region)
        self._reweigh()
        search = self.search
        noise = search.noise.level(search.values)[1:]
        near_limit = self.excesses(search.values) > -noise
        negligible = 1e-8 * region.radius + float(self.weights @ (noise * near_limit))
        violation = self.violation(search.values[1:])
        least = None  # the linearised violation that the region allows
        for remaining in reversed(range(_RAISES + 1)):
            self._warm &= not self._saturated
            step = super()._step_in(region)
            needed = self._dual_norm(step.weights)
            self._saturated = needed >= self.sigma * (1 - 1e-6)
            left = self.violation(search.models.linearisation.at(step.linear))
            if least is None:
                least = left if left <= negligible else self._least_violation(region)
            after = self.violation(step.terms)
            # Model error makes dependent constraints conflict, by a small share of the step.
            slack = negligible + 1e-3 * step.length
            if least <= negligible:
                gains_enough = not self._saturated or after <= slack + 0.01 * violation
            else:
                share = _FEASIBILITY_SHARE * (violation - least)
                gains_enough = left <= slack or violation - left >= share - negligible
            gain = violation - after
            pays_enough = gain <= negligible or step.decrease >= _DECREASE_SHARE * self.sigma * gain
            if (
                (gains_enough and pays_enough)
                or not remaining
                or self.sigma > self._largest_sigma()
            ):
                break
            self.set_sigma(_RAISE * self.sigma)
            self._warm = False
        return step if self._saturated else self._track_multipliers(step, needed, gain)

    def _least_violation(self, region: Region) -> float:
        model = self.search.models.linearisation.weighted(0.0)
        best = self.outer.minimise_linear(model, region, self.search.lp)
        return self.violation(model.at(best.step))

    def _track_multipliers(self, step: Step, needed: float, gain: float) -> Step:
        """Keep σ a little above the multipliers: a larger one rejects good steps."""
        if gain > 1e-8 * step.length:  # σ must also pay for the objective's rise
            needed = max(needed, self.sigma - step.decrease / gain)
        floor = max(0.3 * self.search.models.slopes[0], 0.1 * self.sigma, 1e-12 * self._unit)
        wanted = min(max(_MARGIN * needed, floor), self._largest_sigma())
        falls = wanted < self.sigma / 2 and self._relaxations > 0
        decrease = step.decrease + (wanted - self.sigma) * gain
        if not (falls or wanted > 1.5 * self.sigma) or decrease <= 0:
            return step
        self._relaxations -= falls
        self.set_sigma(wanted)
        return step._replace(decrease=decrease)

    def _reweigh(self) -> None:
        """Curvature stands in for a gradient that vanishes, and a constant gets unit weight."""
        search, models = self.search, self.search.models
        stand_in = np.minimum(0.1 * models.bends, 0.3 * search.first_slopes())
        sizes = np.maximum(np.maximum(models.slopes, stand_in), 1e-12 * search.first_slopes())
        sizes = np.where(search.varies, sizes + 1e-90, 1.0)[1:]
        drift = np.abs(np.log(sizes * self.weights)).max(initial=0.0)
        if drift > np.log(2) and self._relaxations > 0:
            self._relaxations -= 1
            self.weights = 1 / sizes
            self.set_sigma(self.sigma)

    def _dual_norm(self, multipliers: Array) -> float:
        """The least σ for which the penalty is exact at these multipliers."""
        ratios = np.abs(multipliers) / self.weights
        return float(ratios.max() if self.norm == "l1" else ratios.sum())
