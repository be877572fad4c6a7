"""The limits that need no run, and which designs may be run at all."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.values.rows import Rows
from penaltydfo.support.arrays import EPSILON, Array

_ROUNDINGS = 8.0
_MOST = 1_000_000  # entries of one, which is worked out many times for each run


class KnownLimits(Rows):
    def __init__(self, problem: Problem, limits: Sequence[Limit], x: Array) -> None:
        self._problem, self._names = problem, [each.output for each in limits]
        first = problem.quantities(x, {}, self._names)
        for name in (n for n in self._names if np.size(np.asarray(first.named.get(n))) > _MOST):
            raise ValueError(
                f"the known limit on {name} has over {_MOST:,} entries. Limit its max in a formula"
            )
        super().__init__(problem, limits, first)
        self.is_kept = np.array([row.is_kept for row in self.rows], bool)[self.owners]
        self.matrix: Array | None = None  # the terms' Jacobian, if it is stated to be constant
        if all(each.matrix is not None for each in limits):
            rows = [np.asarray(row.stated.matrix)[row.entry] for row in self.rows]
            self.matrix = self.signs[:, None] * np.reshape(rows, (len(rows), len(x)))

    @classmethod
    def of(cls, problem: Problem, x: Array, outputs: Outputs) -> "KnownLimits":
        """A limit on a variable's name is on the output of that name, if a run shows one."""
        limits = [
            e for e in problem.limits if e.is_known and not problem.is_hidden(e.output, outputs)
        ]
        return cls(problem, limits, x)

    def at(self, x: Array) -> Array:
        """The terms; NaN where they have no value."""
        now = self._problem.quantities(x, {}, self._names)
        if now.faults or any(np.isnan(now.named.get(name, 0.0)).any() for name in self._names):  # type: ignore[arg-type]
            return np.full(len(self.owners), np.nan)
        terms = self.terms(x, now)
        if self._problem.variables.catalogues:  # 3 × 0.1 cannot be moved off a limit of 0.3
            rounding = _ROUNDINGS * EPSILON * np.abs(self.limits[self.owners])
            terms[(terms > 0) & (terms <= rounding)] = 0.0
        return terms

    def allow(self, x: Array) -> bool:
        return self._problem.variables.contains(x) and not self.broken_at(x)

    def broken_at(self, x: Array) -> list[str]:
        """The names of the inequalities that are."""
        if not self.is_kept.any():
            return []
        rounding = 0.0 if self.matrix is None else _ROUNDINGS * EPSILON * abs(self.matrix) @ abs(x)
        owners = self.owners[self.is_kept & ~(self.at(x) <= rounding)]
        return list(dict.fromkeys(self.rows[owner].name for owner in owners))
