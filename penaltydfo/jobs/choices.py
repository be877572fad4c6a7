"""A search with discrete variables: find a choice, see it through, and try its neighbours."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.run import first_design
from penaltydfo.run.local_search import End, LocalSearch, Neighbour, Resources
from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.task import BudgetSpent
from penaltydfo.solver.verdict.ending import Ending
from penaltydfo.support.arrays import Array

_CUT_SHORT = ("budget", "stopped", "unbounded")


class Choices:
    """`mixed` moves all the free variables. Each choice that it finds, and each neighbour of the
    best one, gets a search of the continuous variables, which gives up once it cannot win.
    """

    def __init__(self, resources: Resources, mixed: LocalSearch) -> None:
        self._resources, self._mixed, self._evaluator = resources, mixed, resources.evaluator
        self._variables = variables = resources.evaluator.problem.variables
        self._is_discrete = variables.discrete
        self._ends: dict[Key, End | None] = {}  # None where the simulation fails
        self._begun: set[bytes] = set()  # the starts of those searches
        self._told = 0  # how many records the mixed search has

    def run(self) -> End:
        best: End | None = None
        try:
            while (found := self._mixed.run()).ending.reason not in _CUT_SHORT:
                if (following := self._after(found, best)) is None:
                    assert best
                    return best
                if (reason := following.ending.reason) in _CUT_SHORT:
                    return following if reason == "unbounded" else self._mixed.end(Ending(reason))
                self._resume_at(best := following)
        except BudgetSpent:
            return self._mixed.end(Ending("budget"))
        return found

    def _after(self, found: End, best: End | None) -> End | None:
        """The best end once the next thing has been checked; None if nothing is left."""
        x = found.record.x
        is_better = best and found.standing.beats(best.standing, best.margin)
        if (
            not best
            or self._key(x) not in self._ends
            or (is_better and x.tobytes() not in self._begun)
        ):
            end = self._see_through(found.record, best)
            return end if not best or self._wins(end, best) else best
        if best.neighbours is None:
            return self._best_of_neighbours(best)
        if best.ending.reason == "beaten":  # no choice has met the limits, so certify that
            end = self._see_through(best.record, None, to_the_end=True)
            return replace(end, neighbours=best.neighbours)
        return None

    def _best_of_neighbours(self, centre: End) -> End:
        """The first that wins; or else the centre, with what each of them came to."""
        monitor, width = self._resources.monitor, self._evaluator.width
        is_redundant, monitor.is_redundant = monitor.is_redundant, lambda record: False
        around = list(self._around(centre.record.x))
        foreseen = [self._foresee(x) for _, x in around if self._key(x) not in self._ends]
        starts = [x for _, x in sorted(foreseen, key=lambda pair: -pair[0])]
        try:
            for place, x in enumerate(starts):
                if place % width == 0:
                    self._evaluate(starts[place : place + width])
                held = np.where(self._is_discrete, x, centre.record.x)
                start = next(filter(None, (self._evaluate([each])[0] for each in (x, held))), None)
                self._settle(x, None)
                end = start and self._see_through(start, centre)
                if end and self._wins(end, centre):
                    return end
        finally:
            monitor.is_redundant = is_redundant
        self._evaluator.rule_out_outage()
        others = filter(None, (self._ends[self._key(x)] for _, x in around))
        measured = (e for e in others if e.standing.is_feasible and e.ending.gap >= 0)
        floors = [each.record.objective - each.ending.gap for each in measured]
        gap = max(centre.ending.gap, centre.record.objective - min(floors, default=np.inf))
        neighbours = [self._outcome(index, x) for index, x in around]
        return replace(centre, ending=centre.ending._replace(gap=gap), neighbours=neighbours)

    def _around(self, x: Array) -> Iterator[tuple[int, Array]]:
        sides = self._variables.catalogues.next_values(x)
        for index in np.flatnonzero(self._is_discrete).tolist():
            for side in sides:
                if side[index] != x[index]:
                    yield index, np.where(np.arange(len(x)) == index, side, x)

    def _foresee(self, x: Array) -> tuple[float, Array]:
        """What the models promise for this choice, and the design that they promise it for."""
        if not (method := self._mixed.solver.mixed):
            return 0.0, x
        with self._resources.monitor.numerics.for_the_solver():
            decrease, point = method.foresee(self._key(x))
        return decrease, self._mixed.formulation.design(point)

    def _evaluate(self, designs: list[Array]) -> list[Record | None]:
        return self._mixed.evaluate(designs, self._variables.continuous, "neighbour")

    def _see_through(self, start: Record, rival: End | None, to_the_end: bool = False) -> End:
        records = [*self._evaluator.earlier, *self._evaluator.records]
        objective = rival.standing.objective if rival and rival.standing.is_feasible else np.inf
        end = LocalSearch(
            self._resources, start, self._variables.continuous, records, self._mixed,
            rival=None if to_the_end else objective,
        ).run()  # fmt: skip
        self._settle(start.x, end)
        self._begun.add(start.x.tobytes())
        return end

    def _settle(self, x: Array, end: End | None) -> None:
        self._ends[self._key(x)] = end
        if method := self._mixed.solver.mixed:
            method.settled.add(self._key(x))

    def _wins(self, end: End, other: End) -> bool:
        """Or ends the whole search."""
        if end.ending.reason in _CUT_SHORT:
            return True
        is_out = end.ending.reason == "beaten" and other.standing.is_feasible
        return not is_out and end.standing.beats(other.standing)

    def _resume_at(self, end: End) -> None:
        formulation, records = self._mixed.formulation, self._evaluator.records
        if method := self._mixed.solver.mixed:
            with self._resources.monitor.numerics.for_the_solver():
                method.resume_at(
                    formulation.point(end.record), [*map(formulation.sample, records[self._told :])]
                )
        self._told = len(records)

    def _outcome(self, index: int, x: Array) -> Neighbour:
        scoring, found = self._evaluator.scoring, Neighbour(index, float(x[index]))
        if (end := self._ends[self._key(x)]) is None:
            is_ruled_out = (
                first_design.adjusted(scoring.problem, x, self._variables.continuous) is None
            )
            return found._replace(broken=tuple(scoring.layout.known.broken_at(x)) * is_ruled_out)
        assert end.record.values is not None
        formulation, objective = end.search.formulation, end.record.objective
        tolerated = formulation.by_term(end.search.solver.tolerated_violation())
        is_broken = scoring.excesses(end.record.values) > tolerated
        if outlook := end.ending.outlook:
            objective, is_broken = outlook.objective, formulation.by_term(outlook.broken)
        is_open = end.ending.reason in ("stalled", "evaluation_failed") and np.isnan(end.ending.gap)
        found = found._replace(is_doubtful=bool(is_open))
        names = np.array(scoring.layout.names()[1:])[is_broken].tolist()
        return found._replace(
            objective=np.nan if names else objective, broken=tuple(dict.fromkeys(names))
        )

    def _key(self, x: Array) -> Key:
        return tuple(x[self._is_discrete].tolist())
