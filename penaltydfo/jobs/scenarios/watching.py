"""Which scenarios a search is to watch."""

from collections import Counter

import numpy as np

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.jobs.scenarios.inspection import Inspection
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.support.arrays import Array, Mask

_NEAR = 0.02  # of a limit
_DESIGNS = 20  # of a search. With more cases than that, one more check costs more than a watch
_FAILING = ""  # the key of no quantity


def fewest(inspection: Inspection) -> Watched:
    """The case that comes nearest to a limit, and others only for the quantities that it lacks."""
    marks = inspection.marks
    shares = np.where(marks.yardstick.is_aim, -np.inf, marks.top / marks.sizes)
    chosen = np.zeros(len(shares), bool)
    chosen[np.argsort(-shares, kind="stable")[:1]] = True
    return _watch(inspection, chosen, {})


def near(inspection: Inspection) -> Watched:
    """With those that govern the objectives, and the limits that are broken or nearly so."""
    dearness = max(len(inspection.problem.conditions.cases) / _DESIGNS, 1.0)
    return with_governing(inspection, inspection.marks.near(_NEAR * dearness), {})


def with_governing(inspection: Inspection, chosen: Mask, keeping: Watched) -> Watched:
    """Of these marks. One that has failed is run at each design too, to keep to where it works."""
    failing = [*keeping.get(_FAILING, ()), *list(inspection.failures)[:1]]
    return {**_watch(inspection, chosen, keeping), _FAILING: failing}


def with_failing(watched: Watched, scenario: Scenario) -> Watched:
    return {**watched, _FAILING: [*watched.get(_FAILING, ()), scenario]}


def is_everything(problem: WorstCase, watched: Watched) -> bool:
    """Whether a search has no run to spare by leaving out a case."""
    run = {each for own in watched.values() for each in own}
    return not run or len(run) == len(problem.conditions.cases)


def checked_before(problem: WorstCase, source: Evaluator) -> Array | None:
    """The design that an earlier solve ran in the most cases, if it may still be run."""
    x0, allows = problem.variables.x0, Scoring(problem).allows
    counts = Counter(tuple(each.x[: len(x0)]) for each in reversed(source.earlier))
    designs = (np.array(x) for x, count in counts.most_common() if count > 1 and x != tuple(x0))
    return next(filter(allows, designs), None)


def _watch(inspection: Inspection, chosen: Mask, keeping: Watched) -> Watched:
    """A mean takes every case. So does a limit whose cases have all failed, until one works."""
    problem = inspection.problem
    means = [] if problem.conditions.over_cases == "worst" else problem.aims
    keys = [problem.key_of_aim(name) for name, _ in means if not problem.formulas.is_known(name)]
    keys += [
        each.key
        for each in problem.limits
        if not (each.is_known or each.aim or each.key in inspection.marks.yardstick.keys)
    ]
    every = {key: list(map(Scenario, problem.cases_of(key))) for key in keys}
    return inspection.marks.watch(chosen, {**every, **keeping})
