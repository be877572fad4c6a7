"""A stand-in for the simulation, fitted to the runs so far. Jobs use it to choose where to run.

It is as wrong as any model far from its points, so no verdict rests on it alone.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.errors import EvaluationFailed
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.outputs import Outputs, find
from penaltydfo.problem.problem import Problem
from penaltydfo.run.numerics import for_models
from penaltydfo.solver.models import one_fit
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.process.fit import Hints, capacity
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array, Mask, spread_out

CROWDING = 0.1, 3e-3  # of a point's distance from the centre, and scaled
_NOISE = 1e-3  # of an output's changes
_STEEPEST = 8.0  # of an exponent, and of the change of a logarithm
_FAINT = 0.02  # of a step: less than this along a direction does not explore it


class Surrogate:
    """Runs that hold the variables which are not `moved` alike, as in one case or with one metal,
    form a group. Each output of a group is that of the best explored group, which lends it, plus
    a model of the difference. Positive variables and outputs count by their logarithms.
    """

    def __init__(
        self, problem: Problem, records: Sequence[Record], centre: Array, moved: Mask,
        scale: Array, is_positive: Mask,
    ) -> None:  # fmt: skip
        """The last four are by variable."""
        self._problem, self._centre, self._moved = problem, centre[moved], moved
        self._scale, self._is_positive = scale[moved], is_positive[moved]
        self._groups: dict[bytes, list[Record]] = defaultdict(list)
        usable = [each for each in records if each.values is not None]
        for record in sorted(usable, key=lambda each: np.linalg.norm(self._step(each.x))):
            self._groups[record.x[~moved].tobytes()].append(record)
        self._laws: dict[tuple[bytes, str], _Law | None] = {}

    def knows(self, x: Array) -> bool:
        """Whether runs have shown the effect of each variable on all that this one must give."""
        return all(self._law(x[~self._moved].tobytes(), n) for n in self._problem.at(x).needed)

    def __call__(self, x: Array) -> Outputs:
        outputs: Outputs = {}
        for name in self._problem.at(x).needed:
            if not (law := self._law(x[~self._moved].tobytes(), name)):
                raise EvaluationFailed(f"no run tells of {name}")
            outputs[name] = law.output(self._step(x))
        return outputs

    def _step(self, x: Array) -> Array:
        own, is_positive = x[self._moved], self._is_positive
        factors = np.where(is_positive, own, 1.0) / np.where(is_positive, self._centre, 1.0)
        logs = np.log(np.maximum(factors, TINY))
        return np.where(is_positive, logs, (own - self._centre) / self._scale)

    def _law(self, group: bytes, name: str) -> "_Law | None":
        if (group, name) not in self._laws:
            self._laws[group, name] = self._fitted(group, name)
        return self._laws[group, name]

    def _fitted(self, group: bytes, name: str) -> "_Law | None":
        if not (own := self._groups.get(group)) or find(own[0].answer.outputs, name) is None:
            return None
        shape = np.shape(np.asarray(find(own[0].answer.outputs, name)))
        steps, values = self._sample(group, name, shape)
        fullest = sorted(self._groups, key=lambda each: -len(self._groups[each]))
        if not len(steps):
            return None
        for lender in fullest[: fullest.index(group)]:
            if (lent := self._law(lender, name)) and lent.fits(values):
                return _Law(steps, values, lent)
        return _Law(steps, values, None) if _spans(steps - steps[0]) else None

    def _sample(self, group: bytes, name: str, shape: tuple[int, ...]) -> tuple[Array, Array]:
        blocks = [(each.x, find(each.answer.outputs, name)) for each in self._groups[group]]
        alike = [
            (self._step(x), block)
            for x, block in blocks
            if isinstance(block, float | np.ndarray)
            and np.shape(block) == shape
            and np.isfinite(block).all()
        ]
        steps = np.reshape([step for step, _ in alike], (len(alike), len(self._centre)))
        chosen = spread_out(steps, capacity(len(self._centre)), *CROWDING)
        return steps[chosen], np.array([alike[index][1] for index in chosen])


class _Law:
    """Of one output in one group."""

    def __init__(self, steps: Array, values: Array, lent: "_Law | None") -> None:
        self._origin, self._lent, self._shape = steps[0], lent, values.shape[1:]
        flat = values.reshape(len(values), -1)
        self._signs: Array = lent._signs if lent else _signs_of_power_laws(steps, flat)
        levels = np.where(self._signs, np.log(np.abs(flat) + TINY), flat)
        rest = levels - lent._levels(steps) if lent else levels
        noise = _NOISE * np.abs(levels - levels[0]).max(axis=0) + TINY
        self._models = _models(steps[1:] - steps[0], rest[0], rest[1:] - rest[0], noise)

    def fits(self, values: Array) -> bool:
        """Whether another group with these values can borrow it."""
        if values.shape[1:] != self._shape:
            return False
        return bool(
            ((values.reshape(len(values), -1) * self._signs > 0) | (self._signs == 0)).all()
        )

    def output(self, step: Array) -> Array | float:
        (levels,) = self._levels(step[None])
        with np.errstate(all="ignore"):
            flat = np.where(self._signs, self._signs * np.exp(levels), levels)
        return flat.reshape(self._shape) if self._shape else float(flat[0])

    def _levels(self, steps: Array) -> Array:
        changes = self._models.change(steps - self._origin)
        own = self._models.values + np.where(
            self._signs, changes.clip(-_STEEPEST, _STEEPEST), changes
        )
        return own + self._lent._levels(steps) if self._lent else own


@for_models()
def _models(steps: Array, values: Array, changes: Array, noise: Array) -> Models:
    """With too few steps for every slope, the least slopes that explain them."""
    if not _spans(steps):
        slopes = np.linalg.pinv(steps, _FAINT) @ changes
        return replace(Models.flat(values, steps.shape[1]), gradients=slopes.T)
    sample = Neighbourhood(values, steps, changes, noise + 0 * changes, noise)
    return one_fit.fit(sample, Hints())


def _spans(steps: Array) -> bool:
    directions = steps / (np.linalg.norm(steps, axis=1, keepdims=True) + TINY)
    return len(steps) > 0 and np.linalg.matrix_rank(directions, _FAINT) == steps.shape[1]


def _signs_of_power_laws(steps: Array, values: Array) -> Array:
    """Zero for an entry that changes its sign, or that varies too wildly, as one near zero does."""
    reach = np.abs(steps - steps[0]).sum(axis=1, keepdims=True)
    factors = np.abs(np.log((np.abs(values) + TINY) / (np.abs(values[0]) + TINY)))
    return np.sign(values[0]) * ((values * values[0] > 0) & (factors <= _STEEPEST * reach)).all(
        axis=0
    )
