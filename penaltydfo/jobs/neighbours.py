"""What the searches at other sizes or names say of the best one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.run import first_design
from penaltydfo.run.local_search import End, Neighbour
from penaltydfo.solver.verdict.ending import Reason
from penaltydfo.support.arrays import Array


def wins(end: End, other: End) -> bool:
    """Or ends the whole job."""
    is_out = end.reason is Reason.BEATEN and other.standing.is_feasible
    return end.reason.ends_the_job or (not is_out and end.standing.beats(other.standing))


def among_neighbours(centre: End, around: Sequence[tuple[int, Array, End | None]]) -> End:
    """Each is a variable, the design with its other value, and the end there unless runs fail."""
    found = [_neighbour(centre.formulation.scoring, *each) for each in around]
    neighbours = [*(centre.neighbours or ()), *found]
    return replace(centre, neighbours=neighbours)


def _neighbour(scoring: Scoring, index: int, x: Array, end: End | None) -> Neighbour:
    found = Neighbour(index, float(x[index]))
    if end is None:
        allowed = first_design.adjusted(scoring.problem, x, scoring.problem.variables.continuous)
        broken = scoring.layout.known.broken_at(x) if allowed is None else []
        return found._replace(broken=tuple(broken), is_estimate=False)
    assert end.record.values is not None
    objective, scoring = end.record.objective, end.formulation.scoring
    is_broken = scoring.excesses(end.record.values) > end.tolerance()
    if outlook := end.solution.outlook:
        objective, is_broken = outlook.objective, end.formulation.by_term(outlook.broken)
    names = np.array(scoring.layout.names()[1:])[is_broken].tolist()
    is_open = end.reason in (Reason.STALLED, Reason.FAILED) and np.isnan(end.solution.gap)
    if end.standing.is_feasible and end.solution.gap >= 0:
        limit = end.solution.gap_limit if end.reason.is_solved else 0.0
        found = found._replace(lowest=end.record.objective - end.solution.gap, gap_limit=limit)
    return found._replace(
        objective=np.nan if names else objective,
        broken=tuple(dict.fromkeys(names)),
        is_doubtful=bool(is_open),
        is_estimate=bool(outlook),
    )
