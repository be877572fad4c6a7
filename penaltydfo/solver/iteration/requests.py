"""What the other parts may ask the loop for, in place of a step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from penaltydfo.solver.roughness.diagnosis import Suspicion
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array


class GapRuns(NamedTuple):
    """Run these steps. `judge` gives the misfits of a point, unless the models foresaw it."""

    steps: Sequence[Array]
    judge: Callable[[Point], Array | None]


class Remodel(NamedTuple):
    """Go on with the process, or with polynomials alone."""

    has_process: bool


Request = GapRuns | Suspicion | Remodel | Move
