"""Algorithms 1 and 4 on a grid. They look for a better choice, and give no verdict."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.discrete.choice import Choice, ChoiceProblem, Key
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.search.trust_region import VERY_SUCCESSFUL
from penaltydfo.solver.task import BudgetSpent, Point, Sample
from penaltydfo.solver.verdict.ending import Ending, Reason
from penaltydfo.support.arrays import Array

_LEAST_RADIUS = 0.1  # finer steps are left to the search with the choice held
_FINE = 1e-4  # of the objective's size: what that search may be left to gain
_SETBACKS = 3  # poor steps in a row, and one more for every two discrete variables
_FIRMER, _FIRMEST = 4.0, 1e6
_TRIES = 3  # of one choice in vain
_REPAIRABLE = 1e-3  # a scaled violation


class Forecast(NamedTuple):
    """What the models promise for a choice."""

    decrease: float  # of Φ
    x: Array  # with the continuous variables adjusted


class MixedMethod:
    def __init__(self, penalty: PenaltyFunction, stepper: Stepper) -> None:
        self._penalty, self._stepper, self._search = penalty, stepper, penalty.search
        self._is_discrete = self._search.task.catalogues.mask(len(self._search.x))
        self._firmness = 1.0
        self._settled: frozenset[Key] = frozenset()  # choices that were seen through, or failed
        self._in_vain: Counter[Key] = Counter()

    def run(self) -> Ending:
        try:
            return self._look_for_a_choice()
        except BudgetSpent:
            return Ending(Reason.BUDGET)

    def _look_for_a_choice(self) -> Ending:
        search, setbacks = self._search, 0
        patience = _SETBACKS + len(search.task.catalogues) / 2
        while True:
            if self._penalty.has_run_away() and self._search.feasibility.holds(Leniency.FAR_OUT):
                return Ending(Reason.UNBOUNDED, point=search.here)
            search.adopt_recalled(self._value)
            scaling.follow(search)
            relaxed = self._stepper.step()
            if not search.begin_iteration(relaxed.criticality, self._penalty.sigma):
                return Ending(Reason.STOPPED)
            problem = self._problem(search.radius)
            staying = problem.adjusted(problem.key_of(0 * search.x), relaxed.move)
            choices = self._choices(problem, staying, relaxed.move) if setbacks < patience else []
            if choices:
                is_gain = self._try(choices)
                setbacks = 0 if is_gain else setbacks + 1 + (choices[0] is staying)
            elif self._is_feasible(staying.outputs) or self._firmness >= _FIRMEST:
                break
            else:
                self._firmness, setbacks = _FIRMER * self._firmness, 0
                search.move_to(min(search.history, key=lambda each: self._value(each.values)))
        return Ending(Reason.CHOSEN, point=search.here)

    def resume_at(self, point: Point, settled: frozenset[Key]) -> None:
        """With the runs that other searches have made meanwhile."""
        search, self._settled = self._search, settled
        search.recall([Sample(*each) for each in (*search.oracle.points(), point)])
        search.adopt_recalled(lambda values: float(values is not point.values))
        search.start_afresh(search.nearest([*search.history, *search.task.earlier], point.x))
        search.trust_region.restart_at(search.constants.initial_radius)

    def forecasts(self, centre: Array) -> dict[Key, Forecast]:
        """Of the open neighbours of this choice, once the search has found no new one."""
        search, problem = self._search, self._problem(self._search.constants.initial_radius)
        if problem.key_of(0 * centre) not in self._settled:
            return {}
        around = search.task.catalogues.neighbours(centre)
        keys = (tuple(x[self._is_discrete].tolist()) for _, x in around)
        choices = (problem.adjusted(key) for key in keys if key not in self._settled)
        return {each.key: Forecast(each.decrease, search.point(each.move)) for each in choices}

    def _problem(self, radius: float) -> ChoiceProblem:
        region = self._search.open_bounds.narrow(
            self._search.region(radius), self._search.x, self._search.scale
        )
        return ChoiceProblem.of(self._penalty, self._firmness, region)

    def _value(self, values: Array) -> float:
        return float(values[0] + self._firmness * self._penalty.outer.value(values[1:]))

    def _is_feasible(self, outputs: Array) -> bool:
        """Or likely to become so, with the choice held."""
        if self._is_discrete.all():
            return self._penalty.standing(outputs).is_feasible
        return self._penalty.violation(outputs[1:]) <= _REPAIRABLE

    def _choices(self, problem: ChoiceProblem, staying: Choice, relaxed: Array) -> list[Choice]:
        """Those that are worth a run, the best first; more than one only for idle workers."""
        search, size = self._search, self._penalty.size()
        barred = self._settled | {key for key, count in self._in_vain.items() if count >= _TRIES}
        is_open = staying.key not in self._settled and staying.decrease > _FINE * size
        found = [staying] * is_open
        for _ in range(search.oracle.width):
            change = problem.best_change(relaxed, barred | {each.key for each in found})
            if change is None or change.decrease <= self._penalty.worthwhile_gain():
                break
            found.append(change)
        return sorted(found, key=lambda each: -each.decrease)[: search.oracle.width]

    def _try(self, choices: list[Choice]) -> bool:
        search, before = self._search, self._value(self._search.values)
        samples = search.evaluate([each.move for each in choices], "step")
        gains = [
            -np.inf if values is None else before - self._value(values) for _, values in samples
        ]
        best = int(np.argmax(gains))
        choice, ratio = choices[best], gains[best] / abs(choices[best].decrease)
        for each, gain in zip(choices, gains, strict=True):
            if gain <= 0:
                self._in_vain[each.key] += _TRIES if self._is_discrete.all() else 1
        length, constants = float(np.abs(choice.move).max()), search.constants
        if gains[best] > 0:
            search.move_to(samples[best], *samples)
        else:
            search.learn(*samples)
        if ratio > VERY_SUCCESSFUL:
            search.trust_region.expand_to(constants.expand * min(length, search.radius))
        elif ratio < constants.success_ratio:
            search.trust_region.retreat_from(min(length, search.radius), constants.shrink)
            search.trust_region.reopen_to(_LEAST_RADIUS)
        return bool(ratio >= constants.success_ratio)
