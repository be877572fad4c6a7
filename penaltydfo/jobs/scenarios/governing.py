"""Search in the scenarios that govern; check the end in all; take in those that were missed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.jobs.optimisation import Conclusion, Optimisation
from penaltydfo.jobs.scenarios import foresight, watching
from penaltydfo.jobs.scenarios.inspection import Allowed, Inspection, Make, maker
from penaltydfo.jobs.searches import NoStart
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.run.local_search import End
from penaltydfo.run.runs import Runs
from penaltydfo.run.surrogate import CROWDING
from penaltydfo.solver.search.feasibility import Leniency
from penaltydfo.solver.task import BudgetSpent, Scouting
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array, spread_out

_CATCH_UP = 2  # designs for each variable, at which a scenario that was missed is run
_RETREATS = (0.0, 0.2, 0.6)  # shares of the way from an end back to the start
_CUT_SHORT = (Reason.BUDGET, Reason.STOPPED)


class Governing:
    """A search in some scenarios solves a looser problem. So its verdict holds for the whole one,
    if the design is no worse in the others.
    """

    def __init__(
        self, runs: Runs, problem: WorstCase, starts: Sequence[Array],
        scouts: Scouting | None = None, before: "Governing | None" = None,
        watched: Watched | None = None, check: Callable[[Inspection, End], None] | None = None,
    ) -> None:  # fmt: skip
        """The last of the starts is the safest. It goes on with what `before` has watched, or else
        with `watched`. With tolerances, `check` adds the parts that matter to an inspection.
        """
        self._problem, self._scouts, self._check = problem, scouts, check
        *self._starts, self._x = starts
        self._watched: Watched = before._watched if before else watched or {}
        self._tried: list[Array] = before._designs() if before else []
        self._runs = self._seen = runs  # as single runs, and as the latest search's designs
        self._make = maker(runs)
        self._optimisation: Optimisation | None = None
        self._unchecked: Conclusion | None = None  # the latest, until another search has begun

    def run(self) -> Conclusion | None:
        try:
            starts = self._starts if self._watched else self._get_bearings()
            while (found := self._search(starts, self._scouts)).end.reason not in _CUT_SHORT:
                self._runs.monitor.announce("Checking this design in every case")
                inspection = _inspect(end := found.end, self._make)
                if self._check:
                    self._check(inspection, end)
                missed = inspection.marks.missed(self._watched)
                if end.reason is Reason.INFEASIBLE or not (missed.any() or inspection.failures):
                    return found._replace(inspection=inspection)
                self._runs.monitor.announce("Another case governs, so the search goes on with it")
                self._watched = watching.with_governing(inspection, missed, self._watched)
                starts = self._retreats(end)
                if starts and not inspection.failures:
                    self._catch_up(end)
        except BudgetSpent:
            return self.cut_short(Reason.BUDGET)
        return self.cut_short(found.end.reason)

    def cut_short(self, reason: Reason) -> Conclusion | None:
        """With what has been run of its design."""
        if self._unchecked:
            found = self._unchecked._replace(end=self._unchecked.end.cut(reason))
        elif self._optimisation:
            found = self._optimisation.cut_short(reason)
        else:
            return None
        return found._replace(inspection=inspect_without_runs(found.end, self._runs))

    def _get_bearings(self) -> list[Array]:
        """Check the start, scout in its worst case, and let the surrogate say what will govern.
        Gives the next starts.
        """
        problem = self._problem
        checked = watching.checked_before(problem, self._runs.evaluator.source)
        first = Inspection(problem, self._x if checked is None else checked, self._make, {})
        if not first.runs:
            raise NoStart(first.failure)
        if checked is not None and not first.failures:
            self._watched = watching.near(first)
            return [checked]
        self._watched = watching.fewest(first)
        if watching.is_everything(problem, self._watched):
            return []
        end = self._search([], Scouting.IN_SIGHT).end
        if end.reason is Reason.BUDGET:
            raise BudgetSpent
        if foreseen := foresight.foresee(self._runs, problem, end.record.x, end.scale):
            self._watched = watching.near(foreseen)
            return [foreseen.x, *self._retreats(end)]
        self._watched = watching.with_governing(first, first.marks.near(np.inf), {})
        return self._retreats(end)

    def _search(self, starts: Sequence[Array], scouts: Scouting | None) -> Conclusion:
        """From the first of these starts that works, or else from the job's own."""
        problem, self._tried = replace(self._problem, watched=self._watched), self._designs()
        self._seen = runs = self._runs.seen_as(problem, self._tried)
        if not (start := runs.first_start([*starts, self._x])):
            runs.evaluator.source.rule_out_outage()
            raise NoStart(Inspection(problem, self._x, self._make, {}, problem.scenarios).failure)
        self._optimisation, self._unchecked = Optimisation(runs, start, scouts), None
        self._unchecked = self._optimisation.run()
        return self._unchecked

    def _retreats(self, end: End) -> list[Array]:
        x, free = end.record.x, self._problem.variables.free
        shares = () if end.reason is Reason.UNBOUNDED else _RETREATS
        return [np.where(free, x + share * (self._x - x), x) for share in shares]

    def _catch_up(self, end: End) -> None:
        """Run the new scenarios at designs around the end, so that the models carry over."""
        free, problem = end.scale > 0, replace(self._problem, watched=self._watched)
        usable = (each for each in self._seen.so_far() if each.values is not None)
        designs = [each.x for each in usable if end.formulation.shows(each)]
        steps = (np.array(designs) - end.record.x)[:, free] / end.scale[free]
        chosen = spread_out(steps, _CATCH_UP * int(free.sum()), *CROWDING)
        self._make([run for index in chosen for run in problem.runs_for(designs[index])])

    def _designs(self) -> list[Array]:
        records = [] if self._seen is self._runs else self._seen.evaluator.records
        return self._tried + [each.x for each in records]


def inspect_without_runs(end: End, runs: Runs) -> Inspection:
    return _inspect(end, lambda points: list(map(runs.evaluator.source.find, points)))


def _inspect(end: End, make: Make) -> Inspection:
    problem = end.formulation.scoring.problem
    assert isinstance(problem, WorstCase)
    return Inspection(problem, end.record.x, make, allowed_at(end))


def allowed_at(end: End) -> Allowed:
    """A limit must hold as printed. An objective may be worse elsewhere by its noise."""
    layout, problem = end.formulation.scoring.layout, end.formulation.scoring.problem
    by_row = layout.by_row(end.tolerance(Leniency.AS_PRINTED)).tolist()
    allowed = {
        (row.stated.aim, "") if row.stated.aim else (row.name, row.kind): each
        for row, each in zip(layout.rows, by_row, strict=True)
    }
    noise = float(end.solution.noise[: 1 + (layout.terms_of_h > 0)].max())
    slack = 4 * noise + 1e-9 * abs(end.record.objective)
    return allowed | {(problem.key_of_aim(problem.objective), ""): slack}
