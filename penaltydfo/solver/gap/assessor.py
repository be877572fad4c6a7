"""What a search for a gap needs next: a step, a landing, a probe, or nothing more."""

from functools import partial
from typing import NamedTuple

import numpy as np

from penaltydfo.solver import tuning
from penaltydfo.solver.gap import resolution
from penaltydfo.solver.gap.bound import Bound
from penaltydfo.solver.gap.landing import Landings, landing
from penaltydfo.solver.gap.patience import Patience
from penaltydfo.solver.gap.validation import Validation
from penaltydfo.solver.iteration.requests import GapRuns, Request
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.roughness.diagnosis import Suspicion
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array

_SAME_PROBE = 0.05  # of its length
_UNTRIED = (1.0, 0.45, -0.7)  # shares of a probe, if a run lies beside it already
_BEYOND = 3.0  # neighbourhoods: how far a shallow slope is followed at once
_VARIABLES_PER_PROBE = 12  # in a batch: with many of them, a bound is costly


class Appraisal(NamedTuple):
    design: Point | None = None
    gap: float = np.nan
    is_validated: bool = False
    is_narrowest: bool = False  # as the request or the noise allows


class Assessor:
    """It makes no run and moves nothing. The gap that is `asked` for only sets its pace."""

    def __init__(self, merit: CompositeFunction, insists: bool = False) -> None:
        self._merit, self._search, self.patience = merit, merit.search, Patience(merit)
        self.insists = insists  # on a bound, whatever the steps promise: they have stalled
        self._validation, self._landings = Validation(), Landings(merit)
        self._looks_in_vain = 0  # beyond the neighbourhood

    def before(self, step: Step, asked: float) -> Appraisal | Request | None:
        """None if the step is to be taken."""
        search, merit, wanted = self._search, self._merit, self._within_reach(asked)
        if self.patience.note(wanted):
            self.insists = False
        if self.patience.has_ended:
            return self.so_far() if merit.incumbent() else None
        search.oracle.expect(merit.value(search.values) - step.decrease)
        if not resolution.is_measurable(merit, wanted) or self._is_worth(step, wanted):
            return self._step_first()
        if wanted > asked and (suspicion := self._unseen_noise(asked)):
            return suspicion
        if (bound := self._bound()).shortfall > wanted / 2:
            return self._step_first()
        if bound.certain_gap <= wanted:
            return Appraisal(bound.design, bound.certain_gap, is_validated=True, is_narrowest=True)
        if bound.gap <= wanted:
            if beyond := self._look_beyond(bound, wanted):
                return beyond
            if crossing := self._validation.crossing(bound, wanted):
                return crossing
            if self._validation.holds and self._validation.holds_nearby:
                return Appraisal(bound.design, bound.gap, is_validated=True, is_narrowest=True)
        elif self._should_land(bound, wanted):
            is_hopeless = self._landings.count >= tuning.LANDINGS and not self.insists
            return self._step_first() if is_hopeless else self._landing(bound, wanted)
        elif kink := self._validation.kink(bound, wanted):
            return kink
        return self._probe(bound, wanted)

    def arrival(self, step: Step, asked: float) -> Appraisal | Request | None:
        """For a search that owes no verdict: a design about as good as the models' optimum."""
        if self._landings.count >= tuning.LANDINGS:
            return self.before(step, asked)
        wanted = self._within_reach(asked)
        if self._is_worth(step, wanted) or (bound := self._bound()).shortfall > wanted / 2:
            return None
        if bound.above <= wanted / 2:
            return Appraisal(bound.design, bound.above + wanted / 2)
        return self._landing(bound, wanted)

    def so_far(self) -> Appraisal:
        """Without another run. Models that missed their latest probe say nothing."""
        spare = len(self._search.sample) - len(self._search.x) - 1
        if self._validation.has_missed or spare < tuning.VALIDATIONS:
            return Appraisal()
        if not (bound := self._bound()).design:
            return Appraisal()
        if self._validation.holds:
            return Appraisal(bound.design, bound.gap, is_validated=self.patience.has_ended)
        return Appraisal(bound.design, tuning.UNVALIDATED * bound.gap)

    def _within_reach(self, asked: float) -> float:
        return max(asked, resolution.narrowest(self._search.view(), self.patience.spent))

    def _bound(self, reach: float = tuning.NEARBY) -> Bound:
        return Bound(self._merit, self._validation.unseen, reach)

    def _is_worth(self, step: Step, wanted: float) -> bool:
        """Where the models are sure of a step's end, a landing does better."""
        search, weights = self._search, self._search.multipliers
        if self.insists or step.decrease < tuning.WORTH_A_STEP * wanted:
            return self._is_still_gaining(wanted)
        if step.decrease >= tuning.WORTH_A_SURE_STEP * wanted or step.reaches(search.radius):
            return True
        if not search.has_process or search.findings.pieces:
            return True
        variance = search.models.variances(step.move[None], weights != 0)[0] @ weights**2
        return bool(np.sqrt(variance) > wanted / 3)

    def _is_still_gaining(self, wanted: float) -> bool:
        """With many variables the search converges linearly, so one small step says little."""
        search, value, n = self._search, self._merit.value, len(self._search.x)
        if n < tuning.MANY_VARIABLES or self.insists:
            return False
        earlier = (value(each.values) for each in search.history[-3 * n : -n // 2])
        return min(earlier, default=np.inf) - value(search.values) > wanted / 2

    def _step_first(self) -> Request | None:
        self._landings = Landings(self._merit)
        self._validation.start_again()
        return None

    def _unseen_noise(self, asked: float) -> Suspicion | None:
        search, weights = self._search, np.abs(self._search.multipliers)
        unseen = weights * search.noise.unseen(search.values)
        if tuning.NARROWEST * unseen[output := int(unseen.argmax())] <= asked:
            return None
        return Suspicion(output, bearable=tuning.LITTLE * asked / weights[output])

    def _look_beyond(self, bound: Bound, wanted: float) -> GapRuns | None:
        """A slope that reaches the edge of the neighbourhood may run on without end."""
        (step, weights, lowest), value = bound.optimum, self._merit.value
        fall = float(bound.model.values(0 * step[None], weights)[0]) - lowest
        is_open = np.abs(step).max() > 0.99 * tuning.NEARBY and fall > tuning.FALLING * wanted
        if not is_open or self._looks_in_vain >= tuning.VALIDATIONS:
            return None

        def judge(point: Point) -> None:
            is_lower = value(point.values) < value(bound.view.values) - tuning.FALLING * wanted
            self._looks_in_vain = 0 if is_lower else self._looks_in_vain + 1

        return GapRuns([self._bound(_BEYOND * tuning.NEARBY).optimum.step], judge)

    def _should_land(self, bound: Bound, wanted: float) -> bool:
        """If the design's own distance is the larger part of its gap, or is sure to be gained."""
        if self._landings.count > 1 and self._landings.latest and bound.doubt > wanted / 2:
            return False
        above = bound.above
        if not bound.design and (elsewhere := self._merit.incumbent()):
            above = max(self._merit.objective(elsewhere.values) - bound.optimum.value, wanted)
        return above > max(min(0.7 * bound.doubt, 2 * (bound.own_doubt + wanted)), wanted / 2)

    def _landing(self, bound: Bound, wanted: float) -> GapRuns:
        def judge(point: Point) -> Array | None:
            self._landings.note(point)
            return self._validation.judge(bound, wanted, False, point)

        return GapRuns([self._landings.next(bound, wanted)], judge)

    def _probe(self, bound: Bound, wanted: float) -> GapRuns:
        """The bound's weakest point. Once it is narrow enough, a long and a short step test it."""
        search, survey, origin = self._search, bound.survey, bound.optimum.step
        count, is_test = (
            max(search.oracle.width, len(origin) // _VARIABLES_PER_PROBE),
            bound.gap <= wanted,
        )
        validation = self._validation
        is_near = is_test and validation.foreseen >= tuning.VALIDATIONS - 1
        rise = (tuning.NEAR_RISE if is_near else tuning.PROBE_RISE) * wanted
        steps = survey.probes(rise, count, is_test)
        if not is_test and self._doubts_the_optimum(bound, steps[:1]):
            steps = [landing(bound, wanted, 0) - origin, *steps[:-1]]
        elif not steps or is_near:
            steps = [survey.mixture(rise, search.evaluations), *steps[:-1]]
        ends = (self._untried(origin, each) for each in steps)
        others = (origin + survey.mixture(rise, search.evaluations + i) for i in range(count))
        self._landings.pause(forgets=bound.above <= wanted / 2)
        return GapRuns(
            [next(others) if each is None else each for each in ends],
            partial(validation.judge_nearby, bound, wanted)
            if is_near
            else partial(validation.judge, bound, wanted, True),
        )

    def _doubts_the_optimum(self, bound: Bound, weakest: list[Array]) -> bool:
        """About as much as its weakest ray, whose changes are measured from there."""
        origin, weights, _ = bound.optimum
        own, *others = bound.model.deviations(origin + np.array([0 * origin, *weakest]), weights)
        nearest = (
            np.abs(self._search.step_to(self._search.sample.points) - origin).max(axis=1).min()
        )
        is_its_turn = self._validation.foreseen % 4 == 3 and bound.own_doubt > bound.doubt / 5
        is_weakest = own > 0.7 * max(others, default=0.0)
        return bool(nearest > tuning.NEARBY / 100 and (is_weakest or is_its_turn))

    def _untried(self, origin: Array, step: Array) -> Array | None:
        """A run beside an earlier one tests nothing."""
        runs = self._search.step_to(np.array([each.x for each in self._search.history]))
        for share in _UNTRIED:
            end = self._search.region().clip(origin + share * step)
            if np.abs(runs - end).max(axis=1).min() > _SAME_PROBE * np.abs(share * step).max():
                return end
        return None
