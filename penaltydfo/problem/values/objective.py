"""The objective as the solver minimises it: one number, or the pieces of a formula."""

import numpy as np

from penaltydfo.errors import OutputError
from penaltydfo.problem.outputs import find
from penaltydfo.problem.problem import Problem, Quantities
from penaltydfo.problem.values.rows import shortfalls
from penaltydfo.support.arrays import Array

_MOST_PAIRS_BESIDE_LIMITS = 60  # each is a further variable for the models


class Objective:
    """Its values are f, and then the `terms` numbers c of f + h(c).

    A formula with pieces has `h = "max"`, and f = 0. A sum of kinks of two pieces, such as
    sum(abs(r)), has `h = "l1"`: the terms are half the difference within each pair.
    """

    def __init__(self, problem: Problem, first: Quantities) -> None:
        self._problem, self.reshaped, self.h = problem, set[str](), ""
        self._key = problem.key_of_aim(problem.objective)
        if self._key in first.formulas:
            pairs = len(self._differences(first))
            most = _MOST_PAIRS_BESIDE_LIMITS if problem.limits else pairs
            self.h = "l1" if 1 < pairs <= most else "max"
        self.terms = len(self._terms(first))
        self.h *= bool(self.terms)

    def values(self, now: Quantities) -> Array:
        name = self._problem.objective
        block = np.ravel(np.nan if name in now.faults else np.asarray(find(now.named, self._key)))
        if block.size != 1:
            raise OutputError(f"the outputs changed between calls: {name} is no longer one number")
        if len(terms := self._terms(now)) != self.terms:
            self.reshaped.add(name)
            terms = np.zeros(self.terms)
        whole = self._problem.sign * block
        if self.h == "max":
            return np.append(0.0, whole + terms)
        return np.append(whole - np.abs(terms).sum(), terms)

    def _terms(self, now: Quantities) -> Array:
        if not self.h or not (formula := now.formulas.get(self._key)):
            return np.zeros(0)
        if self.h == "l1":
            return self._differences(now)
        found = shortfalls(formula, "le" if self._problem.sign > 0 else "ge").ravel()
        return found if len(found) > 1 else found[:0]

    def _differences(self, now: Quantities) -> Array:
        """max(a, b) = (a + b) / 2 + |a − b| / 2."""
        formula = now.formulas[self._key]
        choices = formula.below if self._problem.sign > 0 else formula.above
        pairs = np.reshape([each.ravel() for each in choices if each.size == 2], (-1, 2))
        is_all = len(pairs) == len(choices) and np.isfinite(pairs).all()
        return (pairs[:, 0] - pairs[:, 1]) / 2 if is_all else np.zeros(0)
