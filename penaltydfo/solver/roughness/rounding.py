"""Outputs that a step leaves exactly unchanged: constant, on a plateau, or rounded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penaltydfo.solver.search import geometry, printed
from penaltydfo.solver.search.search import Search
from penaltydfo.support.arrays import TINY, Array, Mask

_NEAR_LOOKS, _FAR_LOOKS = (1e-5, 1e-3, 3e-2), (1.0, 5.0)
_COARSE_DIGITS = 4  # finer rounding shows within the near looks
_SHARE_UNSEEN = 0.01  # of a look's length: about that of the look before, which showed nothing


@dataclass
class Hidden:
    """Outputs are in rows, and variables in columns."""

    slopes: Array
    noise: Array  # the least rounding that would hide them
    inputs: Mask  # where it is the variable that seems to be rounded


def look_further(search: Search, still: Mask, watched: Mask) -> Hidden:
    """Take longer steps until something moves. `still` marks what short ones left unchanged."""
    hidden = Hidden(np.zeros(still.shape), np.zeros(len(still)), np.zeros(still.shape, bool))
    frozen = still.all(axis=1) & watched
    silent = frozen & ~search.varies
    silent[1:] &= search.values[1:] != 0  # a constraint that stays at zero holds anyway
    frozen, watched = frozen & search.varies, watched & search.varies
    suspect = frozen[:, None] | (still.all(axis=0) & watched[:, None])
    # Each input has its own rounding, so one that moves must not vouch for another.
    alone = np.eye(len(search.x), dtype=bool)[still.all(axis=0) & search.is_felt]
    _look(search, hidden, still & silent[:, None], silent, _FAR_LOOKS)
    for variables in [*alone, ~alone.any(axis=0)]:
        unmoved = _look(search, hidden, suspect & variables, frozen, _NEAR_LOOKS)
        # An output may have a plateau at zero. Otherwise it is rounded more coarsely still.
        coarse = unmoved & (frozen & ~_is_on_plateau(search))[:, None] & search.is_felt
        hidden.inputs |= coarse
        hidden.slopes = np.maximum(hidden.slopes, coarse * search.first_slopes[:, None])
    return hidden


def printed_steps(search: Search) -> Array:
    return printed.printed_steps(search.task, search.history, search.noise.sums)


def _is_on_plateau(search: Search) -> Mask:
    """At zero, and not on a staircase, whose values are all multiples of a decimal step."""
    values = np.array([point.values for point in search.history])
    steps = 10 ** np.floor(np.log10(np.abs(values).max(axis=0) + TINY) - _COARSE_DIGITS + 1)
    is_staircase = (np.abs(values / steps - np.round(values / steps)) < 1e-6).all(axis=0)
    is_switch = np.array([len(np.unique(column)) <= 2 for column in values.T])
    is_switch[0] = False
    return (search.values == 0) & (is_switch | ~is_staircase)


def _look(
    search: Search, hidden: Hidden, suspect: Mask, frozen: Mask, lengths: Sequence[float]
) -> Mask:
    """At these lengths in turn; returns what never moved. No variable moved a `frozen` output."""
    for length in lengths:
        if not suspect.any():
            break
        step = geometry.generic_direction(search, length) * suspect.any(axis=0)
        ((_, values),) = search.evaluate([step], "certificate")
        if values is None:
            continue
        change = values - search.values
        curved = search.models.curved_part(step[None])[0]
        unexplained = suspect.any(axis=1) * np.minimum(np.abs(change), np.abs(change - curved))
        hidden.slopes = np.where(suspect, unexplained[:, None] / length, hidden.slopes)
        hidden.noise = np.maximum(hidden.noise, _SHARE_UNSEEN * frozen * unexplained)
        suspect = suspect & (change == 0)[:, None]
    return suspect
