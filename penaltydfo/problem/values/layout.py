"""From raw outputs to the solver's values: fixed by the first run, and checked ever after."""

from typing import Any

import numpy as np

from penaltydfo.errors import OutputError
from penaltydfo.problem.outputs import Outputs, find
from penaltydfo.problem.problem import Problem, check_size
from penaltydfo.problem.settings import share_of
from penaltydfo.problem.values.known_limits import KnownLimits
from penaltydfo.problem.values.objective import Objective
from penaltydfo.problem.values.rows import Rows
from penaltydfo.problem.variables.variables import spread
from penaltydfo.support.arrays import Array


class Layout:
    """The values are f, the terms of h, the simulated limits' terms and the known ones'."""

    def __init__(self, problem: Problem, x: Array, outputs: Outputs) -> None:
        self._problem, first = problem, problem.quantities(x, outputs, problem.wanted)
        for name, _ in problem.aims:
            if (count := np.size(find(first.named, name))) != 1:  # type: ignore[arg-type]
                raise OutputError(
                    f"{name!r} has {count} entries, but only one number can be minimised or "
                    "maximised"
                )
        self.objective = Objective(problem, first)
        self.knows_objective = problem.formulas.is_known(
            problem.objective
        ) and not problem.is_hidden(problem.objective, outputs)
        self.known = KnownLimits.of(problem, x, outputs)
        known = {row.stated.label for row in self.known.rows}
        self._simulated = Rows(problem, [e for e in problem.limits if e.label not in known], first)
        parts = self._simulated, self.known
        self.rows = self._simulated.rows + self.known.rows
        pieces = self.objective.terms
        owners = np.append(self._simulated.owners, self.known.owners + len(self._simulated.rows))
        self.owners = np.append(np.full(pieces, -1), owners)  # each term's row; −1 is the objective
        self.equality = np.concatenate([np.zeros(pieces, bool), *(p.equality for p in parts)])
        # The first terms are those of h, whether the user has stated it or a formula shows it.
        self.h = self.objective.h if problem.h is None else problem.h
        self.terms_of_h = pieces if problem.h is None else len(self.owners)
        self.starts = np.searchsorted(self.owners, np.arange(len(self.rows)))  # each row's term
        self._signs = np.concatenate([each.signs for each in parts])
        self._limits = np.concatenate([each.limits for each in parts])
        check_size(int(problem.variables.free.sum()), len(self.owners))

    @property
    def reshaped(self) -> set[str]:
        """The formulas whose pieces have changed in number, as on a new mesh."""
        return self._simulated.reshaped | self.objective.reshaped

    def values(self, x: Array, outputs: Outputs) -> Array:
        now = self._problem.quantities(x, outputs, self._problem.wanted)
        known = self.known.at(x) if self.known.rows else np.zeros(0)
        return np.concatenate([self.objective.values(now), self._simulated.terms(x, now), known])

    def known_values(self, x: Array) -> Array:
        """The objective and its pieces if they are known, and then the known terms."""
        if not self.knows_objective:
            return self.known.at(x)
        now = self._problem.quantities(x, {}, [self._problem.objective])
        return np.append(self.objective.values(now), self.known.at(x))

    def by_row(self, terms: Any, join: np.ufunc = np.maximum) -> Array:
        return join.reduceat(terms, self.starts) if self.rows else terms[:0]

    def entries(self, values: Array) -> Array:
        """What each row's quantity came to."""
        return self._signs * self.by_row(values[1:]) + self._limits

    def zeros(self) -> Array:
        """Each value where its quantity is zero; NaN for a term of h, or a limit of zero."""
        by_row = np.append(np.where(self._limits, -self._signs * self._limits, np.nan), np.nan)
        return np.append(np.nan if self.terms_of_h else 0.0, by_row[self.owners])

    def names(self) -> list[str]:
        """Of the quantity behind each value."""
        names = [*(row.name for row in self.rows), self._problem.objective]
        return [names[owner] for owner in (-1, *self.owners)]

    def noise(self, values: Array) -> Array:
        """As declared, for each value: by the quantity's name, or the row's kind. A share is one
        of the limit, or where there is none, of these values.
        """
        problem = self._problem
        keys = [problem.noise_key(row.stated, row.kind) for row in self._simulated.rows]
        keys += [""] * len(self.known.rows) + [problem.objective * (not self.knows_objective)]
        sizes, levels = self._sizes(values), np.zeros(len(keys))
        for key, given in problem.noise.items():
            chosen = np.array(keys) == key
            if isinstance(given, str):
                levels[chosen] = share_of(given) * sizes[chosen]
            else:
                levels[chosen] = spread(given, int(chosen.sum()), f"noise[{key!r}]", "such outputs")
        return levels[np.append(-1, self.owners)]

    def scatter(self, values: Array) -> Array:
        """The least of each value that comes from a changing mesh, and NaN for the others."""
        names = [*(row.stated.output for row in self.rows), self._problem.objective]
        shares = {name: self._problem.scatter_of(name) for name in set(names)}
        levels = np.array([shares[name] for name in names]) * self._sizes(values)
        levels = levels[np.append(-1, self.owners)]
        levels[0] = np.nan if self.objective.terms else levels[0]  # its pieces have it
        return levels

    def _sizes(self, values: Array) -> Array:
        """Of each row, and then of the objective."""
        whole = np.abs(values[: 1 + self.objective.terms])
        sizes = np.where(self._limits, self._limits, self.entries(values))
        return np.abs(np.append(sizes, whole.max() if self.objective.h == "max" else whole.sum()))

    def objective_share(self) -> float:
        """Of a plain objective, whose noise then follows its size."""
        given = self._problem.noise.get(self._problem.objective)
        is_plain = not (self.terms_of_h or self.knows_objective)
        return share_of(given) if isinstance(given, str) and is_plain else 0.0
