"""penaltydfo as a generator of the gest-api standard. Needs the `gest` extra."""

import itertools
from collections import deque
from numbers import Real
from typing import Any

import numpy as np
from scipy.stats import qmc

try:
    import gest_api
    from gest_api import vocs as kinds
except ImportError as error:
    raise ImportError("the generator needs gest-api: install the `gest` extra") from error

from penaltydfo.errors import StartFailed
from penaltydfo.problem.settings import positive_count
from penaltydfo.problem.values.ranking import Standing
from penaltydfo.result import Result
from penaltydfo.run.first_design import adjusted
from penaltydfo.study import Study
from penaltydfo.support.arrays import TINY, Array

_Key = tuple[Any, ...]
_FIRST_SPREAD, _LEAST_SPREAD = 0.05, 1e-4  # of a variable's domain
_DRAWS = 20
_OVERTAKEN = 12  # suggestions that come back before one is taken to be lost


class Generator(gest_api.Generator):  # type: ignore[misc]
    """A `Study` behind `suggest` and `ingest`. The keywords are the study's, such as `journal`.

    A variable starts at its `default_value`, or in the middle of its domain.
    """

    def __init__(self, vocs: Any, **keywords: Any) -> None:
        super().__init__(vocs)
        self.vocs, self._names = vocs, vocs.variable_names
        variables = {name: _variable(each) for name, each in vocs.variables.items()}
        ((self._objective, sense),) = vocs.objectives.items()
        self._sign = -1 if isinstance(sense, kinds.MaximizeObjective) else 1
        keywords["maximize" if self._sign < 0 else "minimize"] = self._objective
        self._limits = {name: _limit(each) for name, each in vocs.constraints.items()}
        self._study = Study(variables, limits=self._limits, **keywords)
        self._problem = self._study._problem
        self._lower, self._upper = self._problem.variables.lower, self._problem.variables.upper
        self._constants = {name: each.value for name, each in vocs.constants.items()}
        self._study._hold_constant({k: np.asarray(v).tolist() for k, v in self._constants.items()})
        self._out: dict[_Key, int] = {}  # suggested; and how many others have come back since
        self._repeated: set[_Key] = set()
        self._recent: deque[Array] = deque(maxlen=len(self._names) + 2)
        self._filler = qmc.Halton(len(self._names), seed=0)
        self._verdict: Result | None = None

    def _validate_vocs(self, vocs: Any) -> None:
        for name, each in vocs.variables.items():
            is_plain = type(each) is kinds.ContinuousVariable and np.dtype(each.dtype).kind in "fiu"
            if not (
                isinstance(each, kinds.DiscreteVariable)
                or (is_plain and np.isfinite(each.domain).all())
            ):
                raise ValueError(f"{name} must be one number, with values or a finite domain")
        senses = list(vocs.objectives.values())
        if len(senses) != 1 or isinstance(senses[0], kinds.ExploreObjective):
            raise ValueError("penaltydfo needs one objective, to MINIMIZE or to MAXIMIZE")

    @property
    def result(self) -> Result | None:
        """The result so far, or None until a run has worked."""
        return self._study.result

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """No point twice, unless it seems lost. Given a count, what the solver cannot use is
        made up with points near its latest ones, and after its verdict with points all over.
        """
        count = None if num_points is None else positive_count(num_points, "num_points")
        owed = [] if self._verdict is not None else self._owed(count)
        points = [x for x in owed if tuple(x) not in self._out][:count]
        if not points:
            points = self._lost(owed, max(_OVERTAKEN, 2 * len(self._out)) if count else 0)[:count]
        self._recent.extend(points)
        self._out |= dict.fromkeys(map(tuple, points), 0)
        while len(points) < (count or 0):
            points.append(self._spare())
            self._out[tuple(points[-1])] = 0
        return [self._problem.design(x) | self._constants for x in points]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A NaN or None for an output marks a failed run, as does having no outputs."""
        needed = {self._objective, *self._limits}
        # Those that were not asked for go first, so that they spare the first sample.
        for run in sorted(results, key=lambda run: self._key(run) in self._out):
            design = {name: run[name] for name in self._names if name in run}
            outputs = {name: run[name] for name in self.vocs.output_names if name in run}
            has_failed = _is_flagged(run.get("xopt_error")) or not needed & outputs.keys()
            self._study.tell(design, None if has_failed else outputs)
            if self._verdict is not None and not has_failed and self._beats(self._verdict, outputs):
                self._verdict = None
            if self._out.pop(self._key(run), None) is not None:
                self._out = {key: passed + 1 for key, passed in self._out.items()}

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """For `AsynchronousXopt`, which asks for none while all its workers are busy."""
        return self.suggest(n_candidates) if n_candidates else []

    def add_data(self, data: Any) -> None:
        """For Xopt, which hands over the runs that it starts with as a DataFrame."""
        self.ingest(data.to_dict(orient="records"))

    def _owed(self, count: int | None) -> list[Array]:
        try:
            # The count sets the size of a new batch. Without one, `ask` gives all that is owed.
            designs = self._study.ask(count) and self._study.ask()
        except StartFailed:  # look all over the domain for a point that works
            self._recent.clear()
            return [self._spare() for _ in range(count or 1)]
        if not designs:
            self._verdict = self._study.result
        return [np.array([design[name] for name in self._names], float) for design in designs]

    def _lost(self, owed: list[Array], patience: int) -> list[Array]:
        """Each is suggested once more. One that is lost again counts as failed."""
        lost = [x for x in owed if self._out[tuple(x)] > patience]
        for x in lost:
            if tuple(x) in self._repeated and self._out[tuple(x)] > _OVERTAKEN:
                self._study.tell(dict(zip(self._names, x.tolist(), strict=True)), None)
        lost = [x for x in lost if tuple(x) not in self._repeated]
        self._repeated.update(map(tuple, lost))
        return lost

    def _spare(self) -> Array:
        """One that is allowed, and if possible not yet out."""
        variables, x = self._problem.variables, self._problem.variables.x0
        for _ in range(_DRAWS):
            found = adjusted(self._problem, self._draw(), variables.free)
            x = x if found is None else found
            if found is not None and tuple(x) not in self._out:
                break
        return x

    def _draw(self) -> Array:
        (shares,), width = self._filler.random(1), self._upper - self._lower
        if self._verdict is not None or not self._recent:
            return self._lower + shares * width
        spread = (np.ptp(self._recent, axis=0) / (width + TINY)).max() or _FIRST_SPREAD
        reach, x = np.clip(spread, _LEAST_SPREAD, _FIRST_SPREAD) * width, self._recent[-1]
        below, above = self._problem.variables.catalogues.next_values(x)
        low = np.clip(x - reach, self._lower, below)
        return low + shares * (np.clip(x + reach, above, self._upper) - low)

    def _key(self, run: dict[str, Any]) -> _Key:
        return tuple(run.get(name) for name in self._names)

    def _beats(self, verdict: Result, outputs: dict[str, Any]) -> bool:
        def missed(name: str, sides: dict[str, float]) -> float:
            value = np.asarray(outputs[name], float)
            return float(
                np.max([sides.get("min", -np.inf) - value, value - sides.get("max", np.inf)])
            )

        violation = np.max([0.0, *itertools.starmap(missed, self._limits.items())])
        objective, allowed = (
            np.asarray(outputs[self._objective], float).item(),
            verdict.feasibility_tol,
        )
        new = Standing.of(self._sign * objective, violation, allowed)
        return new.beats(Standing.of(self._sign * verdict.fun, verdict.maxcv, allowed))


def _is_flagged(flag: Any) -> bool:
    """A DataFrame has NaN or NA in the rows that lack the column."""
    return isinstance(flag, Real | np.bool_) and bool(flag == flag and flag)


def _variable(variable: Any) -> dict[str, Any]:
    start = {"start": variable.default_value}
    if isinstance(variable, kinds.DiscreteVariable):
        if any(isinstance(each, str) for each in variable.values):
            raise ValueError("the generator takes numbers only; for names, use a Study's choices")
        return start | {"values": list(variable.values)}
    lower, upper = variable.domain
    if np.dtype(variable.dtype).kind == "f":
        return start | {"min": lower, "max": upper}
    return start | {"min": np.ceil(lower), "max": upper, "step": 1}


def _limit(constraint: Any) -> dict[str, float]:
    if isinstance(constraint, kinds.BoundsConstraint):
        return dict(zip(("min", "max"), constraint.range, strict=True))
    return {"max" if isinstance(constraint, kinds.LessThanConstraint) else "min": constraint.value}
