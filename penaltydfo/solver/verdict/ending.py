"""How a search ended."""

import math
from enum import Enum, auto
from typing import NamedTuple

from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.support.arrays import Mask


class Reason(Enum):
    """The values are those of `Result.reason`. The last four never reach a user."""

    KKT = "kkt"
    CRITICAL = "critical"
    NEAR_OPTIMAL = "near_optimal"
    INFEASIBLE = "infeasible_stationary"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    BUDGET = "budget"
    FAILED = "evaluation_failed"
    STOPPED = "stopped"
    FEASIBLE = "feasible"  # the violation is gone
    BEATEN = "beaten"  # it cannot get below its task's cutoff
    CHOSEN = "chosen"  # no other choice of the discrete variables seems better
    SCOUTED = "scouted"  # the steps promise little more

    @property
    def ends_the_job(self) -> bool:
        return self in (Reason.BUDGET, Reason.STOPPED, Reason.UNBOUNDED)

    @property
    def is_solved(self) -> bool:
        return self in (Reason.KKT, Reason.CRITICAL, Reason.NEAR_OPTIMAL)

    @property
    def is_unfinished(self) -> bool:
        return self in (Reason.STALLED, Reason.BUDGET, Reason.FAILED, Reason.STOPPED)

    @property
    def is_certified(self) -> bool:
        return self in (Reason.KKT, Reason.CRITICAL, Reason.INFEASIBLE)


class Cause(Enum):
    """Of a stall."""

    SLOW = auto()  # by rule (94)
    STAGNANT = auto()
    SCATTER = auto()  # the gap is as narrow as the outputs' errors allow
    TOLERANCE = auto()  # a gap has been measured, but only a certificate would do
    PLATEAU = auto()  # the model of a fit no longer responds to some variable
    VALLEY = auto()  # the slopes of a fit promise more along a valley that could not be followed
    NEIGHBOUR = auto()  # another size or name may be better by more than the gap's limit


class Outlook(NamedTuple):
    """Where the models say that a search would end."""

    objective: float
    broken: Mask  # the terms that it could not meet


class Ending(NamedTuple):
    reason: Reason
    certificate: Certificate | None = None  # the last one measured, whether or not it held
    cause: Cause | None = None
    point: Point | None = None  # to return, if the solver has chosen one without a certificate
    gap: float = math.nan
    gap_limit: float = math.nan  # up to which the gap counts as near-optimal
    estimate: Certificate | None = None  # the multipliers that the gap rests on
    outlook: Outlook | None = None  # of a search that was beaten
    is_validated: bool = False  # its gap, by probes: a wider limit would make it near-optimal
