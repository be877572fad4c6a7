"""Which scenarios a search is to watch."""

from collections import Counter

import numpy as np

from penaltydfo.evaluation.evaluator import Evaluator
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.jobs.scenarios.inspection import Inspection
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.support.arrays import Array


def fewest(problem: WorstCase, source: Evaluator) -> Watched:
    """One case for each quantity that needs a run, and all of them for a mean."""
    runs = (each for each in (*source.earlier, *source.records) if each.values is not None)
    outputs, study = next(runs).answer.outputs, problem.in_case(0)
    names = {problem.key_of_aim(name): name for name, _ in problem.aims}
    aims = set(names)
    names |= {each.key: each.output for each in problem.limits}
    watched: dict[str, list[Scenario]] = {}
    for key, name in sorted(names.items(), key=lambda pair: len(problem.cases_of(pair[0]))):
        if problem.formulas.is_known(name) and not study.is_hidden(name, outputs):
            continue
        cases = list(map(Scenario, problem.cases_of(key)))
        taken = (each for own in watched.values() for each in own if each in cases)
        is_mean = key in aims and problem.conditions.over_cases != "worst"
        watched[key] = cases if is_mean else [next(taken, cases[0])]
    return watched


def is_everything(problem: WorstCase, watched: Watched) -> bool:
    """Whether a search has no run to spare, by leaving out a case or a corner."""
    run = {each for own in watched.values() for each in own}
    return not watched or (not problem.toleranced and len(run) == len(problem.conditions.cases))


def checked_before(problem: WorstCase, source: Evaluator) -> Array | None:
    """The design that an earlier solve ran in the most cases, if it may still be run."""
    x0, allows = problem.variables.x0, Scoring(problem).allows
    counts = Counter(tuple(each.x[: len(x0)]) for each in reversed(source.earlier))
    designs = (np.array(x) for x, count in counts.most_common() if count > 1 and x != tuple(x0))
    return next(filter(allows, designs), None)


def near(inspection: Inspection, share: float, keeping: Watched) -> Watched:
    """Those that govern the limits which come within this share, and the objectives."""
    problem, marks = inspection.problem, inspection.marks
    every = list(map(Scenario, range(len(problem.conditions.cases))))
    means = {
        problem.key_of_aim(name): every
        for name, _ in problem.aims
        if problem.conditions.over_cases != "worst" and not problem.formulas.is_known(name)
    }
    return with_failures(marks.watch(marks.near(share), {**means, **keeping}), inspection)


def with_failures(watched: Watched, inspection: Inspection) -> Watched:
    """A scenario that fails is run at each design, so the search keeps to where it works."""
    found = {key: list(own) for key, own in watched.items()}
    problem = inspection.problem
    for scenario in list(inspection.failures)[:1]:
        found.setdefault(FAILING, []).append(scenario)
    for limit in (each for each in problem.limits if not (each.is_known or each.key in found)):
        found[limit.key] = [Scenario(problem.cases_of(limit.key)[0])]  # all its cases have failed
    return found


FAILING = ""  # the key of no quantity
