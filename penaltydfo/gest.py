"""penaltydfo as a generator of the gest-api standard. Needs the `gest` extra."""

from collections import deque
from typing import Any

import numpy as np
from scipy.stats import qmc

try:
    import gest_api
    from gest_api import vocs as kinds
except ImportError as error:
    raise ImportError("the generator needs gest-api: install the `gest` extra") from error

from penaltydfo.problem.settings import positive_count
from penaltydfo.result import Result
from penaltydfo.study import Study
from penaltydfo.support.arrays import Array

_FIRST_SPREAD, _LEAST_SPREAD = 0.05, 1e-4  # of a variable's domain


class Generator(gest_api.Generator):  # type: ignore[misc]
    """A `Study` behind `suggest` and `ingest`. The keywords are the study's, such as `journal`.

    A variable starts at its `default_value`, or in the middle of its domain.
    """

    def __init__(self, vocs: Any, **keywords: Any) -> None:
        super().__init__(vocs)
        self.vocs, self._names = vocs, vocs.variable_names
        self._lower, self._upper = np.array(vocs.bounds, float).T
        variables = {
            name: {"start": each.default_value, "min": each.domain[0], "max": each.domain[1]}
            for name, each in vocs.variables.items()
        }
        ((self._objective, sense),) = vocs.objectives.items()
        self._sign = -1 if isinstance(sense, kinds.MaximizeObjective) else 1
        keywords["maximize" if self._sign < 0 else "minimize"] = self._objective
        self._limits = {name: _limit(each) for name, each in vocs.constraints.items()}
        self._study = Study(variables, limits=self._limits, **keywords)
        self._out: set[tuple[float, ...]] = set()  # designs that are owed, and have been suggested
        self._recent: deque[Array] = deque(maxlen=len(self._names) + 2)
        self._filler = qmc.Halton(len(self._names), seed=0)
        self._verdict: Result | None = None

    def _validate_vocs(self, vocs: Any) -> None:
        for name, each in vocs.variables.items():
            is_plain = type(each) is kinds.ContinuousVariable and np.dtype(each.dtype).kind == "f"
            if not (is_plain and np.isfinite(each.domain).all()):
                raise ValueError(f"{name} must be one continuous number with a finite domain")
        senses = list(vocs.objectives.values())
        if len(senses) != 1 or isinstance(senses[0], kinds.ExploreObjective):
            raise ValueError("penaltydfo needs one objective, to MINIMIZE or to MAXIMIZE")

    @property
    def result(self) -> Result | None:
        """The result so far, or None until a run has worked."""
        return self._study.result

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """No point twice. Given a count, what the solver cannot use is made up with points near
        its latest ones, and after its verdict with points all over the domain.
        """
        count = None if num_points is None else positive_count(num_points, "num_points")
        owed = [] if self._verdict is not None else self._owed(count)
        points = [x for x in owed if tuple(x) not in self._out][:count]
        self._out.update(map(tuple, points))
        self._recent.extend(points)
        points += [self._spare() for _ in range((count or 0) - len(points))]
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        return [dict(zip(self._names, x.tolist(), strict=True)) | constants for x in points]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A NaN or None for an output marks a failed run."""
        # Those that were not asked for go first, so that they spare the first sample.
        for run in sorted(results, key=lambda run: self._key(run) in self._out):
            design = {name: run[name] for name in self._names if name in run}
            outputs = {name: run[name] for name in self.vocs.output_names if name in run}
            self._study.tell(design, outputs)
            if self._verdict is not None and self._may_beat(self._verdict, outputs):
                self._verdict = None

    def _owed(self, count: int | None) -> list[Array]:
        # The count sets the size of a new batch. Asked again with none, it gives all that is owed.
        designs = self._study.ask(count) and self._study.ask()
        if not designs:
            self._verdict = self._study.result
        return [np.array([design[name] for name in self._names]) for design in designs]

    def _spare(self) -> Array:
        (shares,), width = self._filler.random(1), self._upper - self._lower
        if self._verdict is not None or not self._recent:
            return self._lower + shares * width
        spread = (np.ptp(self._recent, axis=0) / width).max() or _FIRST_SPREAD
        reach = np.clip(spread, _LEAST_SPREAD, _FIRST_SPREAD) * width
        low = np.maximum(self._recent[-1] - reach, self._lower)
        return low + shares * (np.minimum(self._recent[-1] + reach, self._upper) - low)

    def _key(self, run: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(run.get(name) for name in self._names)

    def _may_beat(self, verdict: Result, outputs: dict[str, Any]) -> bool:
        values = {
            name: np.asarray(outputs[name], float)
            for name in [self._objective, *self.vocs.constraints]
        }
        is_feasible = all(
            (values[name] >= sides.get("min", -np.inf)).all()
            and (values[name] <= sides.get("max", np.inf)).all()
            for name, sides in self._limits.items()
        )
        is_better = self._sign * values[self._objective] < self._sign * verdict.fun
        return is_feasible and bool(is_better or verdict.reason == "infeasible_stationary")


def _limit(constraint: Any) -> dict[str, float]:
    if isinstance(constraint, kinds.BoundsConstraint):
        return dict(zip(("min", "max"), constraint.range, strict=True))
    return {"max" if isinstance(constraint, kinds.LessThanConstraint) else "min": constraint.value}
