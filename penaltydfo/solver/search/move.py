"""Where a part would like the search to go on. Only the loop carries it out."""

from collections.abc import Sequence
from typing import NamedTuple

from penaltydfo.solver.task import Point, Sample


class Move(NamedTuple):
    """An empty one only says that the step is out of date."""

    to: Point | None = None
    reopen: float = 0.0  # the least radius: the reason for closing in has gone
    restart: float | None = None  # the radius, where the old one says nothing
    resamples: bool = False  # with new runs along the axes, at that radius
    keeps: Sequence[Sample] | None = None  # these points alone, and none of the curvature
