"""Running the search's point again, which tells random noise and memory from a fixed function."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.roughness import rounding
from penaltydfo.solver.search.noise import NOT_JUST_ROUNDING
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.task import Sample
from penaltydfo.support.arrays import TINY, Array, Mask

_IN_A_ROW = 4  # runs, and twice that before memory is believed
_REGULAR = 0.1  # of the changes: what a geometric sequence may leave unexplained
_FLICKER = 1.5  # printed digits: so small a difference may be next to no noise


class Repeated(NamedTuple):
    """By output."""

    is_random: Mask
    memory: Array  # how much the run before can change it


def examine(search: Search) -> Repeated:
    """What a run inherits dies away, or adds up, in a geometric sequence. Noise has no order."""
    here, none = Sample(*search.here), 0 * search.values
    least = np.maximum(
        NOT_JUST_ROUNDING * search.noise.rounding(search.values),
        _FLICKER * rounding.printed_steps(search),
    )
    (again,) = search.averaging.repeat([here])
    if again is None or not (differs := np.abs(again - search.values) > least).any():
        return Repeated(none > 0, none)
    search.oracle.repeat([search.task.x0])  # something else to remember
    runs: list[Array] = []
    for _ in range(2):
        found = (search.averaging.repeat([here])[0] for _ in range(_IN_A_ROW))
        runs += [values for values in found if values is not None]
        if not _is_geometric(np.diff(np.reshape(runs, (-1, len(none))), axis=0)):
            return Repeated(differs | (np.ptp([again, *runs], axis=0) > least), none)
    spread = np.ptp([search.values, again, *runs], axis=0)
    return Repeated(none > 0, spread * (spread > least))


def _is_geometric(changes: Array) -> bool:
    if len(changes) < 2:
        return False
    changes = changes / (np.abs(changes).max(axis=0) + TINY)
    before, after = changes[:-1].ravel(), changes[1:].ravel()
    unexplained = after - before * (before @ after) / (before @ before + TINY)
    return bool(np.linalg.norm(unexplained) <= _REGULAR * np.linalg.norm(changes))
