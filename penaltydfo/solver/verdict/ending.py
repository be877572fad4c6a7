"""How a solve ended."""

import math
from typing import NamedTuple

from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.certificate import Certificate
from penaltydfo.support.arrays import Mask

SOLVED = ("kkt", "critical", "near_optimal")
CERTIFIED = ("kkt", "critical", "infeasible_stationary")


class Outlook(NamedTuple):
    """Where the models say that a search would end."""

    objective: float
    broken: Mask  # the terms that it could not meet


class Ending(NamedTuple):
    reason: str
    certificate: Certificate | None = None  # the last one measured, whether or not it held
    cause: str = ""  # of a stall: "slow" by rule (94), or "stagnant"
    point: Point | None = None  # to return, if the solver has chosen one without a certificate
    gap: float = math.nan
    gap_limit: float = math.nan  # up to which the gap counts as near-optimal
    estimate: Certificate | None = None  # the multipliers that the gap rests on
    outlook: Outlook | None = None  # of a search that was "beaten" by its task's rival
