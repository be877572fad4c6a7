"""What the last printed digit of each output does to the formulas that are worked out from it."""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.problem.outputs import find
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import TINY, Array, has_many_digits

_LATEST, _ENTRIES = 10, 20  # runs, and entries of each array, whose digits are counted
_FEWEST_VALUES, _MOST_DIGITS = 4, 9


def effects(problem: Problem, records: Sequence[Record], lifted: Callable[[Array], Array]) -> Array:
    """On each of the search's values, which `lifted` makes of the layout's."""
    usable = [each for each in records[-3 * _LATEST :] if each.values is not None]
    # Round inputs give round outputs.
    runs = [each.answer.outputs for each in usable if has_many_digits(each.x).any()][-_LATEST:]
    if not runs:
        return np.zeros(1)
    x, outputs, scoring = usable[-1].x, usable[-1].answer.outputs, Scoring(problem)
    before, draws = lifted(scoring.values(x, outputs)), np.random.default_rng(0)
    total = np.zeros(len(before))
    for name in (name for name in problem.needed if name in outputs):
        samples = (np.ravel(np.asarray(find(each, name))) for each in runs)
        values = np.concatenate([each[:: 1 + len(each) // _ENTRIES] for each in samples])
        if not (steps := _steps(values, block := np.asarray(outputs[name]))).any():
            continue
        nudged = (block + steps * draws.choice((-1, 1), block.shape) for _ in range(3))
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
