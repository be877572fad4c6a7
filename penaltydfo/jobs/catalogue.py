"""The job of discrete variables: find a choice, see it through, and try its neighbours."""

from dataclasses import replace
from functools import partial

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.neighbours import among_neighbours, wins
from penaltydfo.jobs.searches import Job, Searches
from penaltydfo.run.local_search import End, Plan
from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.discrete.mixed_method import Forecast
from penaltydfo.solver.task import BudgetSpent
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array


def with_catalogues(searches: Searches) -> Job:
    if not searches.runs.evaluator.problem.variables.discrete.any():
        return searches.run
    return lambda plan: _Choices(searches, plan).run()


class _Choices:
    """The mixed search moves all the free variables. Each choice that it finds, and each neighbour
    of the best one, gets a search of the continuous variables, which gives up once it cannot win.
    """

    def __init__(self, searches: Searches, plan: Plan) -> None:
        self._searches, self._plan = searches, plan
        self._runs, self._evaluator = searches.runs, searches.runs.evaluator
        self._variables = self._evaluator.problem.variables
        self._ends: dict[Key, End | None] = {}  # None where the simulation fails
        self._begun: set[bytes] = set()  # the starts of those searches

    def run(self) -> End:
        plan, best = self._plan, None
        try:
            while not (mixed := self._searches.run(plan)).reason.ends_the_job:
                if (following := self._after(mixed, best)) is None:
                    assert best
                    return best
                if following.reason is Reason.UNBOUNDED:
                    return following
                if following.reason.ends_the_job:
                    return self._searches.cut_short(following.reason)
                best = following
                plan = replace(plan, start=best.record, settled=frozenset(self._ends))
        except BudgetSpent:
            return self._searches.cut_short(Reason.BUDGET)
        return mixed

    def _after(self, mixed: End, best: End | None) -> End | None:
        """The best end once the next thing has been checked; None if nothing is left."""
        if not best or self._is_new(mixed, best):
            end = self._see_through(self._held(mixed.record, mixed, best))
            return end if not best or wins(end, best) else best
        if best.neighbours is None:
            return self._best_of_neighbours(best, mixed)
        if best.reason is Reason.BEATEN:  # no choice has met the limits, so certify that
            end = self._see_through(replace(self._held(best.record, mixed, None), cutoff=None))
            return replace(end, neighbours=best.neighbours)
        return None

    def _is_new(self, mixed: End, best: End) -> bool:
        x, is_better = mixed.record.x, mixed.standing.beats(best.standing, best.solution.margin)
        return self._key(x) not in self._ends or (is_better and x.tobytes() not in self._begun)

    def _best_of_neighbours(self, centre: End, mixed: End) -> End:
        """The first that wins; or else the centre, with what each of them came to."""
        variables, width = self._variables, self._evaluator.width
        evaluate = partial(self._runs.make_near, free=variables.continuous, purpose="neighbour")
        around = list(variables.catalogues.neighbours(centre.record.x))
        foreseen = [self._foresee(mixed, x) for _, x in around if self._key(x) not in self._ends]
        starts = [x for _, x in sorted(foreseen, key=lambda each: -each.decrease)]
        for place, x in enumerate(starts):
            if place % width == 0:
                evaluate(starts[place : place + width])
            unadjusted = np.where(variables.discrete, x, centre.record.x)
            self._ends[self._key(x)] = None
            if start := evaluate([x])[0] or evaluate([unadjusted])[0]:
                end = self._see_through(replace(self._held(start, mixed, centre), gives_up=None))
                if wins(end, centre):
                    return end
        self._evaluator.source.rule_out_outage()
        return among_neighbours(centre, [(i, x, self._ends[self._key(x)]) for i, x in around])

    def _foresee(self, mixed: End, x: Array) -> Forecast:
        if found := mixed.solution.forecasts.get(mixed.formulation.choice(self._key(x))):
            return found._replace(x=mixed.formulation.design(found.x))
        return Forecast(0.0, x)

    def _held(self, start: Record, mixed: End, rival: End | None) -> Plan:
        cutoff = rival.standing.objective if rival and rival.standing.is_feasible else np.inf
        free, earlier = self._variables.continuous, self._runs.so_far()
        return Plan(
            start, free, earlier, mixed, cutoff, self._plan.gives_up, scouts=self._plan.scouts
        )

    def _see_through(self, plan: Plan) -> End:
        end = self._ends[self._key(plan.start.x)] = self._searches.run(plan)
        self._begun.add(plan.start.x.tobytes())
        return end

    def _key(self, x: Array) -> Key:
        return tuple(x[self._variables.discrete].tolist())
