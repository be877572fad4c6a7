"""The best design among recorded runs, when each was run in only some scenarios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.jobs.scenarios.inspection import Inspection
from penaltydfo.journal.journal import key_of
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.support.arrays import Array

_NEARBY = 100  # runs to either side of a design's own, among which its corners are looked for
_LATEST = 5  # designs, whose count of runs is taken for what the search now needs

Known = dict[Scenario, Record]


def best_in_scenarios(
    problem: WorstCase, records: Sequence[Record], allowed: float, must_hold: bool
) -> tuple[Scoring, Record, Inspection] | None:
    """A design that has been run in fewer scenarios than the latest ones may only seem good.

    With `must_hold`, only one counts whose runs show that it meets its limits in all of them.
    """
    designs = _designs(problem, records)
    counts = [len(known) for _, known in designs if len(known) > 1][-_LATEST:]
    usual = int(np.quantile(counts or [1], 1 / 2, method="lower"))

    def rank(known: Known) -> tuple[bool, bool, Standing]:
        runs = list(known.values())
        objective = max(run.objective for each, run in known.items() if not each.offsets)
        standing = Standing.of(objective, np.array([each.violation for each in runs]), allowed)
        return any(each.values is None for each in runs), len(known) < usual, standing

    runs = {key_of(each.x): each for each in records}

    def recorded(points: Sequence[Array]) -> list[Record | None]:
        return [runs.get(key_of(each)) for each in points]

    ranked = sorted(designs, key=lambda each: rank(each[1]))
    holding = (e for e in ranked if not must_hold or _holds(problem, *e, allowed))
    if (best := next(holding, None)) is None:
        return None
    x, known = best
    good = [each for each, run in known.items() if run.values is not None]
    keys = {
        problem.key_of_aim(name): [e for e in good if not e.offsets] for name, _ in problem.aims
    }
    for limit in problem.limits:
        keys[limit.key] = [each for each in good if each.case in problem.cases_of(limit.key)]
    # A limit whose cases have not been run is left out.
    seen = replace(problem, watched=keys, limits=[e for e in problem.limits if keys[e.key]])
    inspection = Inspection(seen, x, recorded, {})
    inspection.add(good)
    scoring = Scoring(seen)
    joined = seen.joined(x, [(known[each].x, known[each].answer) for each in seen.scenarios])
    return scoring, scoring.record(*joined, "journal"), inspection


def _holds(problem: WorstCase, x: Array, known: Known, allowed: float) -> bool:
    """Up to release 0.4.0, the check of an end began with each tolerance alone."""
    if any(not run.violation <= allowed for run in known.values()):
        return False
    if any(Scenario(case) not in known for case in range(len(problem.conditions.cases))):
        return False
    alone = {
        each.offsets for each in known if np.count_nonzero(each.offsets) == 1 == sum(each.offsets)
    }
    is_needed = any(not each.is_known for each in problem.limits) or problem.is_at_its_worst(
        is_aim=True
    )
    return len(alone) >= len(problem.toleranced) * is_needed and Scoring(problem).allows(x)


def _designs(problem: WorstCase, records: Sequence[Record]) -> list[tuple[Array, Known]]:
    """Any run that worked may be a design at its nominal values."""
    count, places = len(problem.variables.x0), problem.toleranced
    starts = problem.runs_in_each_case(problem.variables.x0)
    cases = {key_of(start[count:]): case for case, start in enumerate(starts)}
    listed = [(cases[key], each) for each in records if (key := key_of(each.x[count:])) in cases]
    designs: dict[bytes, tuple[Array, Known]] = {}
    for place, (case, record) in enumerate(listed):
        is_new = key_of(x := record.x[:count]) not in designs
        known = designs.setdefault(key_of(x), (x, {}))[1]
        known[Scenario(case)] = record
        for own, run in (
            listed[max(place - _NEARBY, 0) : place + _NEARBY] if places and is_new else ()
        ):
            corner = Scenario.of(own, np.sign(run.x[places] - x[places]))
            if corner.offsets and np.array_equal(problem.run_at(x, corner), run.x):
                known[corner] = run
    worked = [
        (x, known)
        for x, known in designs.values()
        if any(run.values is not None and not each.offsets for each, run in known.items())
    ]
    return [each for each in worked if problem.variables.contains(each[0])] or worked
