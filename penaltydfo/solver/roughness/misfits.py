"""Noticing, at no cost, that an output's models do not get better as the steps get shorter.

For a smooth output the misfit per unit of step falls with the step. At a kink or on a ripple it
stays, and at a jump or in noise it grows.
"""

from collections import deque

import numpy as np

from penaltydfo.solver.search.noise import SIGNIFICANT
from penaltydfo.solver.search.search import Search
from penaltydfo.support.arrays import TINY, Array

_SHORT = 0.1  # over longer steps a smooth output may do anything
_LONGER = 3.0  # than this step: the earlier ones that it is compared with
_COMPARED = 4  # of them, the latest
_PERSISTS = 0.3  # of their misfit per unit of step
_LEAST_SLOPE = 0.03  # of the first, for an output whose gradient is vanishing
_GROSS = 0.2  # of the slope: a misfit per unit of step
_LEAST_EVIDENCE, _ENOUGH_EVIDENCE = 0.3, 1.5  # a gross misfit counts as 1
_SAME = 0.3  # the logarithm of the ratio of two misfits


class Misfits:
    def __init__(self, search: Search) -> None:
        self._search, n = search, len(search.x)
        self._recent: deque[tuple[float, Array]] = deque(maxlen=3 * n + 10)
        self._hits: deque[Array] = deque(maxlen=2 * n + 6)  # one entry for each step
        self._wild: deque[tuple[float, Array]] = deque(maxlen=_COMPARED)

    def note(self, step: Array, values: Array, misfits: Array, is_poor: bool) -> int | None:
        """The output that spoilt this step, if its misfit has persisted for long enough to be
        worth a few evaluations.
        """
        search, length = self._search, float(np.linalg.norm(step))
        rates = np.abs(misfits) / length
        slopes = np.maximum(search.models.slopes, _LEAST_SLOPE * search.first_slopes) + TINY
        earlier = [then for longer, then in self._recent if longer > _LONGER * length]
        self._recent.append((length, rates))
        blame = np.abs(search.multipliers) * rates
        tells = np.zeros(len(rates), bool)
        if is_poor and len(earlier) >= 2 and np.abs(step).max() <= _SHORT:
            persists = rates > _PERSISTS * np.median(earlier[-_COMPARED:], axis=0)
            tells = persists & (blame == blame.max())
        # Under gap_tol there is no time to wait for short steps, so a limit's gross misfit tells.
        if search.task.gap_tolerance and np.abs(step).max() <= _SHORT:
            matters = (search.multipliers != 0) | ((values > 0) & (misfits > 0))
            tells[1:] |= (matters & (rates > _GROSS * slopes))[1:]
        noise = SIGNIFICANT * search.noise.close_up(search.values)
        tells &= np.abs(misfits) > np.maximum(noise, 2 * search.noise.scatter)
        tells[list(search.findings.pieces)] = False
        self._hits.append(tells * np.clip(rates / slopes / _GROSS, _LEAST_EVIDENCE, 1))
        evidence = np.sum(self._hits, axis=0) * tells
        output = int(evidence.argmax())
        return output if evidence[output] >= _ENOUGH_EVIDENCE and is_poor else None

    def note_wild(self, step: Array, misfits: Array) -> int | None:
        """An output whose huge misfit has kept its size over a much shorter step."""
        length, sizes = float(np.linalg.norm(step)), np.abs(misfits)
        output = int((sizes / (self._search.models.slopes + TINY)).argmax())
        for longer, then in self._wild:
            if longer > _LONGER * length and abs(np.log(sizes[output] / then[output])) < _SAME:
                self._wild.clear()
                return output
        self._wild.append((length, sizes))
        return None

    def clear_suspicion(self, output: int) -> None:
        for hits in self._hits:
            hits[output] = 0.0
