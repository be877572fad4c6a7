"""What a measurement of the gap finds."""

from typing import NamedTuple

from penaltydfo.solver.search.oracle import Point
from penaltydfo.solver.verdict.certificate import Certificate

NEARBY = 0.3  # scaled distance within which a floor is meant to hold
NOISE_MULTIPLE = 30.0  # of the noise in the Lagrangian: a gap that is as good as it gets
SAFETY = 2.0  # times what is measured to be left, and times the noise


class Floor(NamedTuple):
    level: float  # no allowed point nearby has a lower objective
    target: float  # the gap that counts as near-optimal
    estimate: Certificate  # the multipliers that the floor rests on
    lead: Point | None = None  # a better point, from which the search could go on
