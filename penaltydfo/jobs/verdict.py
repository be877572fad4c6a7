"""The one verdict of a whole job. It is built last, and keeps no claim that it cannot check."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from penaltydfo.jobs.optimisation import Conclusion
from penaltydfo.problem.settings import Settings, share_of
from penaltydfo.run.local_search import End
from penaltydfo.solver.verdict.ending import Cause, Reason
from penaltydfo.support.text import at_most


@dataclass(frozen=True)
class Verdict:
    reason: Reason
    cause: Cause | None = None
    gap: float = math.nan
    gap_limit: float = math.nan

    def __post_init__(self) -> None:
        assert not (self.reason.is_solved and self.gap > self.gap_limit)


class GapOffer(NamedTuple):
    """The least `gap_tol` under which a job's end is a success, and that end."""

    gap: float
    whole: float  # that a percentage is taken of
    found: Conclusion
    settings: Settings


def offer_of(found: Conclusion, settings: Settings) -> GapOffer | None:
    end, solution = found.end, found.end.solution
    is_stalled = end.reason is Reason.STALLED
    gap = verdict_on(found, settings).gap
    if not (gap > 0 and (end.reason.is_solved or (is_stalled and solution.is_validated))):
        return None
    whole = abs(end.record.objective)
    if found.front:
        whole = solution.gap_limit / share_of(str(settings.gap_tol))
    gap_tol: float | str = float(at_most(gap))
    if gap < whole / 2 and not isinstance(settings.gap_tol, float):
        gap_tol = f"{at_most(100 * gap / whole)}%"
    elif found.front:
        return None
    reason = Reason.NEAR_OPTIMAL if is_stalled else end.reason
    solution = replace(solution, reason=reason, cause=None, gap_limit=gap)
    found = found._replace(end=replace(end, solution=solution))
    settings = replace(settings, gap_tol=gap_tol)
    is_solved = verdict_on(found, settings).reason.is_solved
    return GapOffer(gap, whole, found, settings) if is_solved else None


def verdict_on(found: Conclusion, settings: Settings) -> Verdict:
    end, solution = found.end, found.end.solution
    if not end.reason.is_solved:
        return Verdict(end.reason, solution.cause, _gap(end), solution.gap_limit)
    if not _meets_its_limits(found):
        return Verdict(Reason.STALLED)
    gap, limit = _gap(end), solution.gap_limit
    if settings.gap_tol and not found.front:
        asked = settings.wanted_gap(end.record.objective)
        limit = asked if math.isnan(limit) else limit
        gap = gap if gap > limit or end.reason is Reason.NEAR_OPTIMAL else math.nan
    elif end.reason is Reason.NEAR_OPTIMAL:  # each search has chosen the limit that suits its noise
        limit = max([limit, *(each.gap_limit for each in end.neighbours or ())])
    else:
        gap = solution.gap
    if gap > limit:
        return Verdict(Reason.STALLED, Cause.NEIGHBOUR if end.neighbours else None, gap, limit)
    return Verdict(end.reason, None, gap, solution.gap_limit if math.isnan(gap) else limit)


def _gap(end: End) -> float:
    """A neighbour may hide as much as its own gap."""
    own = 0.0 if end.reason.is_certified else end.solution.gap
    hidden = (end.record.objective - each.lowest for each in end.neighbours or ())
    return max([own, *hidden]) or end.solution.gap


def _meets_its_limits(found: Conclusion) -> bool:
    """In every scenario."""
    if found.front or not (inspection := found.inspection):
        return found.front is not None or found.end.standing.is_feasible
    is_missed = inspection.marks.missed(inspection.problem.watched).any()
    is_checked = inspection.is_whole and inspection.is_proven and not inspection.failures
    return found.end.standing.is_feasible and is_checked and not is_missed
