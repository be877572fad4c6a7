"""Steering σ within each iteration, after Byrd, Nocedal and Waltz."""

from penaltydfo.solver.iteration.pieced_step import LinearisedTerms
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.weighted_penalty import WeightedPenalty
from penaltydfo.solver.subproblems.data import Region

_RAISES, _RAISE = 5, 4.0  # how often σ may be raised in one iteration, and by what factor
_FEASIBILITY_SHARE = 0.9  # of the linearisation's best gain in feasibility, that a step must make
_LEFT_OVER = 0.01  # of the violation, that a step may leave when all of it could go
_SOLVER_ERROR = 1e-8  # of a step: the subproblem solvers' tolerance, with room to spare
_MODEL_CONFLICT = 1e-3  # of a step: how much model error makes dependent constraints conflict
_AT_ITS_LIMIT = 1 - 1e-6  # of σ: a multiplier this large is held down by it
_MARGIN = 2.0  # of σ over the multipliers
_FALLS_BELOW, _RISES_ABOVE = 0.5, 1.5  # times σ; between them a change of Φ is not worth while


class SteeringStepper(Stepper):
    def __init__(self, penalty: WeightedPenalty) -> None:
        super().__init__(penalty)
        self._penalty = penalty
        self._saturated = False  # whether the last step's multipliers were held down by σ

    def _steered_step(self, region: Region) -> Step:
        penalty = self._penalty
        if not len(penalty.weights):
            return self._plain_step(region)
        penalty.reweigh()
        demand = _Demand(penalty, region)
        for remaining in reversed(range(_RAISES + 1)):
            self._warm &= not self._saturated
            step = self._plain_step(region)
            self._saturated = penalty.exact_sigma(step.weights) >= penalty.sigma * _AT_ITS_LIMIT
            is_enough = demand.is_feasible_enough(step, self._saturated)
            if is_enough or not remaining or penalty.sigma > penalty.largest_sigma():
                break
            penalty.set_sigma(_RAISE * penalty.sigma)
            self._warm = False
        return step if self._saturated else self._track_multipliers(step, demand.gain(step))

    def _track_multipliers(self, step: Step, gain: float) -> Step:
        """Keep σ a little above the multipliers: a larger one rejects good steps."""
        penalty, sigma = self._penalty, self._penalty.sigma
        needed = penalty.exact_sigma(step.weights)
        wanted = min(max(_MARGIN * needed, penalty.smallest_sigma()), penalty.largest_sigma())
        falls = wanted < _FALLS_BELOW * sigma and penalty.may_relax
        rises = wanted > _RISES_ABOVE * sigma
        decrease = step.decrease + (wanted - sigma) * gain
        if not (falls or rises) or decrease <= 0:
            return step
        penalty.move_sigma(wanted)
        return step._replace(decrease=decrease)


class _Demand:
    """What a step in this region must do for feasibility before σ counts as large enough."""

    def __init__(self, penalty: WeightedPenalty, region: Region) -> None:
        search = penalty.search
        self._penalty, self._region, self._terms = penalty, region, LinearisedTerms(penalty)
        noise = search.noise.level(search.values)[1:]
        near_limit = penalty.search.feasibility.excesses(search.values) > -noise
        drowned = float(penalty.weights @ (noise * near_limit))
        self._negligible = _SOLVER_ERROR * region.radius + drowned
        self._now = penalty.violation(search.models.values[1:])
        self._least: float | None = None  # the linearised violation that the region allows

    def gain(self, step: Step) -> float:
        return self._now - self._penalty.violation(step.terms)

    def is_feasible_enough(self, step: Step, saturated: bool) -> bool:
        penalty, negligible = self._penalty, self._negligible
        left = penalty.violation(self._terms.at(step.linear))
        if self._least is None:
            self._least = left if left <= negligible else self._least_violation()
        slack = negligible + _MODEL_CONFLICT * step.length
        if self._least <= negligible:  # the linearised constraints can all be met
            meets_them = penalty.violation(step.terms) <= slack + _LEFT_OVER * self._now
            return meets_them or not saturated
        share = _FEASIBILITY_SHARE * (self._now - self._least)
        return left <= slack or self._now - left >= share - negligible

    def _least_violation(self) -> float:
        return self._penalty.violation(self._terms.least(self._region))
