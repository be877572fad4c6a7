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
_LEAST_EVIDENCE, _ENOUGH_EVIDENCE = 0.3, 2.0  # a gross misfit counts as 1
_WARIER = 0.25  # after each false alarm, this much more is needed
_SAME = 0.3  # the logarithm of the ratio of two misfits
_CANCELS, _OFTEN = 0.2, 2  # of the misfits' sizes; and in how many of the last poor steps


class Misfits:
    def __init__(self, search: Search) -> None:
        self._search, n = search, len(search.x)
        self._recent: deque[tuple[float, Array]] = deque(maxlen=3 * n + 10)
        self._hits: deque[tuple[int, float]] = deque(maxlen=2 * n + 6)  # one entry for each step
        self._wild: deque[tuple[float, Array]] = deque(maxlen=_COMPARED)
        self.false_alarms = 0
        self._cancelled: deque[bool] = deque(maxlen=_OFTEN + 1)

    def note(self, step: Array, misfits: Array, is_poor: bool) -> int | None:
        """The output that spoilt this step, if its misfit has persisted for long enough to be
        worth a few evaluations.
        """
        search, length = self._search, float(np.linalg.norm(step))
        rates = np.abs(misfits) / length
        output = int((np.abs(search.multipliers) * rates).argmax())
        earlier = [then[output] for longer, then in self._recent if longer > _LONGER * length]
        self._recent.append((length, rates))
        is_telling = (
            is_poor
            and len(earlier) >= 2
            and np.abs(step).max() <= _SHORT
            and abs(misfits[output]) > SIGNIFICANT * search.noise.level(search.values)[output]
        )
        if not (is_telling and rates[output] > _PERSISTS * np.median(earlier[-_COMPARED:])):
            self._hits.append((-1, 0.0))
            return None
        slope = max(search.models.slopes[output], _LEAST_SLOPE * search.first_slopes[output])
        self._hits.append((output, rates[output] / slope if slope else np.inf))
        shares = np.array([share for hit, share in self._hits if hit == output])
        evidence = np.clip(shares / _GROSS, _LEAST_EVIDENCE, 1).sum()
        needed = _ENOUGH_EVIDENCE * (1 + _WARIER * self.false_alarms)
        return output if evidence >= needed else None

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

    def err_together(self, misfits: Array) -> bool:
        """Whether the outputs' misfits keep cancelling in the Lagrangian."""
        weighted = self._search.multipliers * misfits
        self._cancelled.append(abs(weighted.sum()) < _CANCELS * np.abs(weighted).sum())
        return sum(self._cancelled) >= _OFTEN

    def clear_suspicion(self) -> None:
        self._hits.clear()
