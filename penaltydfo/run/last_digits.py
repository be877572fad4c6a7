"""What the last printed digit of each output does to the formulas that are worked out from it."""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.problem.outputs import Outputs, find
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import TINY, Array, has_many_digits

_LATEST, _ENTRIES = 10, 20  # runs, and entries of each array, whose digits are counted
_DRAWS, _LARGE = 3, 10_000  # of the signs of the nudges; and entries
_FEWEST_VALUES, _MOST_DIGITS = 4, 9


class LastDigits:
    def __init__(
        self, problem: Problem, records: Sequence[Record], lifted: Callable[[Array], Array]
    ) -> None:
        """`records` grows. `lifted` makes the search's values of the layout's."""
        self._problem, self._records, self._lifted = problem, records, lifted
        places = problem.formulas.places_in(problem.wanted)  # a nudge would part those that repeat
        self._names = [name for name in problem.needed if name not in places]
        self._kept: Array | None = None

    def __call__(self) -> Array:
        """On each of the search's values. Of a large field it is worked out once."""
        if self._kept is not None:
            return self._kept
        usable = [each for each in self._records[-3 * _LATEST :] if each.values is not None]
        # Round inputs give round outputs.
        runs = [each.answer.outputs for each in usable if has_many_digits(each.x).any()][-_LATEST:]
        if not runs:
            return np.zeros(1)
        is_large = any(np.asarray(runs[-1].get(name)).size > _LARGE for name in self._names)
        found = self._effects(usable[-1], runs, 1 if is_large else _DRAWS)
        self._kept = found if is_large else None
        return found

    def _effects(self, at: Record, runs: Sequence[Outputs], count: int) -> Array:
        x, outputs, scoring, lifted = at.x, at.answer.outputs, Scoring(self._problem), self._lifted
        before, draws = lifted(scoring.values(x, outputs)), np.random.default_rng(0)
        total = np.zeros(len(before))
        for name in (name for name in self._names if name in outputs):
            samples = (np.ravel(np.asarray(find(each, name))) for each in runs)
            values = np.concatenate([each[:: 1 + len(each) // _ENTRIES] for each in samples])
            if not (steps := _steps(values, block := np.asarray(outputs[name]))).any():
                continue
            nudged = (block + steps * draws.choice((-1, 1), block.shape) for _ in range(count))
            afters = [lifted(scoring.values(x, outputs | {name: each})) for each in nudged]
            total += np.nan_to_num(np.abs(np.array(afters) - before).max(axis=0), posinf=0.0)
        return total * (not scoring.layout.reshaped)


def _steps(seen: Array, block: Array) -> Array:
    """For a fixed count of digits or of decimals, whichever leaves the coarser step."""
    seen = np.unique(seen[np.isfinite(seen) & (seen != 0)])
    forms = [Decimal(repr(value)).normalize().as_tuple() for value in seen.tolist()]
    if len(forms) < _FEWEST_VALUES or (digits := max(len(f.digits) for f in forms)) > _MOST_DIGITS:
        return np.zeros(block.shape)
    by_digits = np.floor(np.log10(np.abs(block) + TINY)) - digits + 1
    return np.asarray(10.0 ** np.maximum(by_digits, min(int(form.exponent) for form in forms)))
