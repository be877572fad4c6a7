"""All that a solver hands back. It is frozen, and holds nothing of the search that made it."""

from collections.abc import Mapping
from dataclasses import dataclass

from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.discrete.mixed_method import Forecast
from penaltydfo.solver.search.feasibility import Feasibility
from penaltydfo.solver.search.findings import Finding
from penaltydfo.solver.solution.evidence import Evidence
from penaltydfo.solver.solution.sensitivity import Covariance
from penaltydfo.solver.task import Point
from penaltydfo.solver.verdict.ending import Cause, Outlook, Reason
from penaltydfo.support.arrays import Array, Mask


@dataclass(frozen=True)
class Solution:
    reason: Reason
    cause: Cause | None
    point: Point
    gap: float
    gap_limit: float  # up to which the gap counts as near-optimal
    is_validated: bool  # the gap, by probes
    margin: float  # within which another objective is no better
    feasibility: Feasibility
    evidence: Evidence | None
    sigma: float
    noise: Array  # of the outputs that have any
    obstacles: Mapping[int, Finding]  # by output
    is_rounded: Mask  # by variable, on its way to the simulation
    is_idle: Mask  # by variable
    scale: Array
    first_scale: Array
    outlook: Outlook | None  # if it was beaten
    forecasts: Mapping[Key, Forecast]  # if it has chosen: of its start's neighbours
    covariance: Covariance | None  # of a fit, if the runs tell
