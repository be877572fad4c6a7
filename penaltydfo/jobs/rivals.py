"""The job of variables that take a name: each other name is a rival, until it cannot win."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.neighbours import among_neighbours, wins
from penaltydfo.jobs.rehearsal import Rehearsal
from penaltydfo.jobs.searches import Job, Searches
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.run.local_search import End, Plan
from penaltydfo.solver.task import BudgetSpent, Scouting
from penaltydfo.solver.verdict.ending import Outlook, Reason
from penaltydfo.support.arrays import TINY, Array

_LOOKS = 2  # runs at a rival's foreseen optimum, before it gets a search of its own
_LITTLE = 0.3  # of a rival's handicap: what its latest run may have changed that by
_CLEAR = 0.2  # of the objective or a limit: the least handicap that the surrogate is trusted on

Names = tuple[float, ...]


def with_rivals(searches: Searches, inner: Job) -> Job:
    variables = searches.runs.evaluator.problem.variables
    if all(len(names) == 1 for names in variables.labels.values()):
        return inner
    return lambda plan: _Contest(searches, inner, plan).run()


class _Contest:
    """The leader is only scouted, until it has beaten its rivals. A rival is run at the leader's
    design, and then where the surrogate puts its optimum. Unless that shows it to be far behind,
    it gets a search, which gives up once it cannot win.
    """

    def __init__(self, searches: Searches, inner: Job, plan: Plan) -> None:
        self._searches, self._inner, self._plan = searches, inner, plan
        self._runs, self._problem = searches.runs, searches.runs.evaluator.problem
        self._variables, self._names = self._problem.variables, self._problem.variables.chosen
        self._ends: dict[Names, End | None] = {}  # None where the simulation fails
        self._judged: set[Names] = set()  # whose latest search was for a verdict

    def run(self) -> End:
        try:
            leader = self._search(self._first_plan())
            while not leader.reason.ends_the_job and (following := self._after(leader)):
                leader = following
        except BudgetSpent:
            return self._searches.cut_short(Reason.BUDGET, everywhere=True)
        if leader.reason is Reason.BUDGET:
            return self._searches.cut_short(Reason.BUDGET, everywhere=True)
        if leader.reason.ends_the_job:
            return leader
        self._runs.evaluator.source.rule_out_outage()
        around = [(i, x, self._ends[self._names(x)]) for i, x in self._rivals(leader)]
        return among_neighbours(leader, around)

    def _first_plan(self) -> Plan:
        """With the names of the best earlier run. It gives up once it seems infeasible."""
        plan, scoring = self._plan, self._runs.evaluator.scoring
        allowed = (e for e in plan.earlier if e.values is not None and scoring.allows(e.x))
        standing = partial(scoring.standing, tolerance=self._runs.settings.tolerance)
        best = min([plan.start, *allowed], key=standing)
        start = plan.start if self._names(best.x) == self._names(plan.start.x) else best
        return replace(plan, start=start, cutoff=np.inf, scouts=plan.scouts or Scouting.ARRIVED)

    def _after(self, leader: End) -> End | None:
        """The leader once the next thing has been checked; None if nothing is left."""
        rivals = [x for _, x in self._rivals(leader)]
        if new := [x for x in rivals if self._names(x) not in self._ends]:
            return self._challenged(leader, new)
        if self._plan.scouts and leader.reason is not Reason.BEATEN:
            return None
        if self._names(leader.record.x) not in self._judged:
            return self._judge(leader, None)
        for end in filter(None, (self._ends[self._names(x)] for x in rivals)):
            if self._names(end.record.x) not in self._judged and _may_win(end, leader):
                judged = self._judge(end, leader)
                return judged if wins(judged, leader) else leader
        return None

    def _challenged(self, leader: End, designs: list[Array]) -> End:
        """The likeliest rival goes first, and the first that wins takes over. One that fails at
        the leader's design gets a second try at the start.
        """
        make, free = self._runs.make_near, self._variables.free
        starts = [
            start or make([np.where(free, self._plan.start.x, x)], free, "neighbour")[0]
            for x, start in zip(designs, make(designs, free, "neighbour"), strict=True)
        ]
        self._ends |= {self._names(x): None for x, s in zip(designs, starts, strict=True) if not s}
        foreseen = [(start, self._foresee(start, leader)) for start in starts if start]
        foreseen.sort(key=lambda each: each[1].standing if each[1] else Standing(0.0, -np.inf))
        for start, outlook in foreseen:
            end = self._try(start, outlook, leader)
            self._ends[self._names(start.x)] = end
            if wins(end, leader):
                return end
        return leader

    def _try(self, start: Record, outlook: End | None, leader: End) -> End:
        for _ in range(_LOOKS):
            if not outlook:
                break
            (run,) = self._runs.make_near([outlook.record.x], self._variables.free, "neighbour")
            if not run:
                break
            start, before, outlook = run, outlook, self._foresee(run, leader)
            if outlook and _is_far_behind(before, outlook, leader):
                return _as_beaten(outlook)
            if not outlook or _handicap(outlook, leader) < _CLEAR:
                break
        scouts = self._plan.scouts or Scouting.ARRIVED
        return self._search(replace(self._plan_from(start, leader), scouts=scouts))

    def _judge(self, end: End, leader: End | None) -> End:
        start = self._runs.evaluator.record_at(end.record.x)
        self._judged.add(self._names(start.x))
        return self._search(self._plan_from(start, leader))

    def _foresee(self, start: Record, leader: End) -> End | None:
        rehearsal = Rehearsal(self._runs, self._problem, start.x, leader.scale)
        return rehearsal.optimum(self._problem, start.x)

    def _plan_from(self, start: Record, leader: End | None) -> Plan:
        cutoff = None
        if leader:
            cutoff = leader.standing.objective if leader.standing.is_feasible else np.inf
        return Plan(start, self._plan.free, self._runs.so_far(), cutoff=cutoff)

    def _search(self, plan: Plan) -> End:
        end = self._ends[self._names(plan.start.x)] = self._inner(plan)
        if end.reason is Reason.INFEASIBLE or end.reason.is_solved:
            self._judged.add(self._names(plan.start.x))
        return end

    def _rivals(self, leader: End) -> Iterator[tuple[int, Array]]:
        """Its design with one name changed, and that variable."""
        x = leader.record.x
        for index, names in self._variables.labels.items():
            for place in (each for each in range(len(names)) if each != x[index]):
                yield index, np.where(np.arange(len(x)) == index, place, x)


def _handicap(end: End, leader: End) -> float:
    """As a share: of the limit that it misses most, or else of the leader's objective."""
    if not leader.standing.is_feasible:
        return 0.0
    if end.standing.is_feasible:
        return (end.record.objective - leader.record.objective) / (
            abs(leader.record.objective) + TINY
        )
    scoring = end.formulation.scoring
    assert end.record.values is not None
    sizes = np.abs(scoring.layout.zeros()[1:])
    return float(np.nanmax(np.append(scoring.excesses(end.record.values) / sizes, 0.0)))


def _is_far_behind(before: End, now: End, leader: End) -> bool:
    """By two searches on the surrogate, the second after a run at the first one's end."""
    handicaps = _handicap(before, leader), _handicap(now, leader)
    is_alike = before.standing.is_feasible == now.standing.is_feasible
    is_settled = now.reason in (Reason.SCOUTED, Reason.INFEASIBLE) or now.reason.is_solved
    return is_alike and is_settled and min(handicaps) > max(_CLEAR, np.ptp(handicaps) / _LITTLE)


def _as_beaten(imagined: End) -> End:
    point, feasibility = imagined.solution.point, imagined.solution.feasibility
    is_broken = feasibility.excesses(point.values) > feasibility.tolerance()
    outlook = Outlook(imagined.record.objective, is_broken)
    solution = replace(imagined.solution, reason=Reason.BEATEN, outlook=outlook, gap=np.nan)
    return replace(imagined, solution=solution)


def _may_win(end: End, leader: End) -> bool:
    """Scouting says too little of a rival that is this close."""
    lowest = end.record.objective - 2 * end.solution.gap
    return end.reason is Reason.SCOUTED and lowest < leader.record.objective
