"""A usable point for each of several steps, where evaluations may fail."""

from collections.abc import Iterable

import numpy as np

from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Point
from penaltydfo.support.arrays import Array, Mask

STAND_INS = (1.0, -0.7, 0.3)  # multiples of a step: if it fails, the other way, and then shorter


def first_usable(
    search: Search, attempts: Iterable[tuple[Array, Mask]], purpose: str,
    taken: set[bytes] | None = None,
) -> dict[int, Point]:  # fmt: skip
    """By row. An attempt has a step in each row, and marks the rows that may be tried.

    With `taken`, a point must also differ from those and from the other rows' points.
    """
    found: dict[int, Point] = {}
    for steps, allowed in attempts:
        if not (rows := [int(row) for row in np.flatnonzero(allowed) if row not in found]):
            continue
        for row, (x, values) in zip(rows, search.evaluate(steps[rows], purpose), strict=True):
            if values is not None and x.tobytes() not in (taken or ()):
                found[row] = Point(x, values)
                if taken is not None:
                    taken.add(x.tobytes())
        if len(found) == len(steps):
            break
    return found
