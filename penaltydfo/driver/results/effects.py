"""What 1% more of each variable does to the objective and to each limited quantity."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.report.content.topics.effect_wording import one_percent
from penaltydfo.run.local_search import End
from penaltydfo.solver.models import one_fit
from penaltydfo.solver.models.logarithms import Warp
from penaltydfo.solver.models.process.fit import Hints
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array, Mask
from penaltydfo.support.text import array_of

_SURE = 0.05  # of an effect: the most that its standard error may be
_SMALL, _NOTHING = 0.2, 1e-5  # of the largest effect, and of its quantity: the least that count
_SPARE = 3  # runs beyond the count of variables, without which no error is known
_FAINT = 1e-7  # of a step: less than this along a variable says nothing of it
_ROUNDING = 1e-14  # of a value
_MOST_ROWS, _MOST_RUNS = 200, 700


def effects_at(end: End, records: Sequence[Record]) -> dict[str, dict[str, float]]:
    """The records are those of its own problem."""
    scoring, centre = end.formulation.scoring, end.record
    variables, layout = scoring.problem.variables, scoring.layout
    assert centre.values is not None
    free, size = variables.free, np.abs(centre.x)
    scale = np.where(end.scale > 0, end.scale, size + (size == 0))[free]
    steps, changes = _around(centre, records, free, scale)
    is_positive = variables.lower[free] > 0
    rates = np.where(is_positive, scale, 0.0) / np.where(is_positive, size[free], 1.0)
    slopes, errors = _slopes(steps, changes, centre.values, rates, layout.zeros())
    rises = (one_percent(centre.x[free], scale) / scale)[:, None]
    names = [scoring.problem.objective, *(row.name for row in layout.rows)]
    now = _quantities(scoring, centre.values)

    def moved(by: Array) -> Array:
        return np.reshape(
            [_quantities(scoring, centre.values + each) - now for each in by], (-1, len(now))
        )

    found, is_known = moved(rises * slopes), np.isfinite(errors).all(axis=1, keepdims=True)
    doubts = np.abs(moved(rises * (slopes + np.where(is_known, errors, 0.0))) - found)
    floor = np.maximum(_SMALL * np.abs(found).max(axis=0, initial=0.0), _NOTHING * np.abs(now))
    found[~(is_known & (doubts <= _SURE * np.maximum(np.abs(found), floor)))] = np.nan
    places = {names[0]: 0}
    for row in _nearest_rows(scoring, centre.values):
        for name in (array_of(names[1 + row]), names[1 + row]):
            places.setdefault(name, 1 + row)
    return {
        variables.names[index]: {name: float(own[place]) + 0.0 for name, place in places.items()}
        for index, own in zip(np.flatnonzero(free), found, strict=True)
    }


def _slopes(
    steps: Array, changes: Array, values: Array, rates: Array, zeros: Array
) -> tuple[Array, Array]:
    """With their deviations, which are infinite if unknown; both by variable and output."""
    slopes = np.zeros((steps.shape[1], len(values)))
    errors, is_explored = slopes + np.inf, np.abs(steps).max(axis=0, initial=0.0) > _FAINT
    steps, count = steps[:, is_explored], int(is_explored.sum())
    if not count or len(steps) < count + _SPARE or np.linalg.matrix_rank(steps) < count:
        return slopes, errors
    sizes, rounding = np.nan_to_num(values - zeros), _ROUNDING * np.abs(values) + TINY
    keeps_sign = ((sizes + changes) * sizes > 0).all(axis=0)
    hints = Hints(Warp(rates[is_explored], sizes * keeps_sign), sizes)
    models = one_fit.fit(
        Neighbourhood(values, steps, changes, rounding + 0 * changes, rounding), hints
    )
    slopes[is_explored], errors[is_explored] = models.gradients.T, models.gradient_deviations().T
    return slopes, errors


def _around(
    centre: Record, records: Sequence[Record], free: Mask, scale: Array
) -> tuple[Array, Array]:
    """The steps to the nearest other designs, and the changes of the values there."""
    assert centre.values is not None
    others = {
        each.x.tobytes(): ((each.x - centre.x)[free] / scale, each.values - centre.values)
        for each in records
        if each.values is not None
        and (free | (each.x == centre.x)).all()
        and (each.x != centre.x).any()
    }
    most = min(5 * len(scale) + 10, max(_MOST_RUNS, len(scale) + 10))
    nearest = sorted(others.values(), key=lambda each: np.linalg.norm(each[0]))[:most]
    steps = np.reshape([step for step, _ in nearest], (len(nearest), len(scale)))
    return steps, np.reshape([change for _, change in nearest], (len(nearest), len(centre.values)))


def _quantities(scoring: Scoring, values: Array) -> Array:
    """The objective and each row's, which follow the largest of their pieces."""
    return np.append(
        scoring.problem.sign * scoring.objective(values), scoring.layout.entries(values)
    )


def _nearest_rows(scoring: Scoring, values: Array) -> list[int]:
    """Each quantity's nearest to its limit comes first."""
    layout = scoring.layout
    limits = np.abs([row.limit or 1.0 for row in layout.rows]) + TINY
    order = np.argsort(-layout.by_row(scoring.excesses(values)) / limits, kind="stable").tolist()
    first = {layout.rows[row].stated.label: row for row in reversed(order)}
    return list(dict.fromkeys([*first.values(), *order[:_MOST_ROWS]]))
