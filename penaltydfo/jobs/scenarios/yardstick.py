"""How far one run is from each limit, and where it stands in each objective."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Quantities
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.rows import Row, Rows
from penaltydfo.support.arrays import Array


class Yardstick:
    """Its marks are the pieces of the rows. An objective counts as a limit of zero, whose `aim` is
    set. A mark is its excess over that limit, and −∞ in a scenario where it does not count.
    """

    def __init__(
        self, problem: WorstCase, x: Array, nominal: Mapping[int, Outputs], is_known: bool
    ) -> None:
        """Of the quantities that need no run, or of the others. `nominal` is by case."""
        self._problem, self._x = problem, x
        self._parts: list[tuple[Limit, Rows, set[int]]] = []
        for limit in _limits_and_aims(problem):
            cases = problem.cases_of(limit.key)
            if (case := next((each for each in cases if each in nominal), None)) is None:
                continue
            study = problem.in_case(case)
            if (limit.is_known and not study.is_hidden(limit.output, nominal[case])) == is_known:
                first = self._quantities(Scenario(case), nominal[case], [limit.output])
                self._parts.append(
                    (limit, Rows(study, [replace(limit, aim="")], first), set(cases))
                )
        self.rows: list[Row] = [
            rows.rows[owner]._replace(stated=limit)
            for limit, rows, _ in self._parts
            for owner in rows.owners
        ]  # for each mark
        self.keys = np.array([row.stated.key for row in self.rows], str)
        self.sides = np.array([f"{row.kind} {row.stated.key}" for row in self.rows], str)
        self.is_aim = np.array([bool(row.stated.aim) for row in self.rows], bool)
        self.zeros = np.array([r.limit if r.kind == "ge" else -r.limit for r in self.rows])
        self.has_corners = ~self.is_aim | (problem.conditions.over_tolerances == "worst")

    def marks(self, scenario: Scenario, outputs: Outputs) -> Array:
        counted = [limit.output for limit, _, cases in self._parts if scenario.case in cases]
        now = self._quantities(scenario, outputs, counted)
        found = [np.zeros(0)]
        for limit, rows, cases in self._parts:
            counts = scenario.case in cases and limit.output not in now.faults
            terms = rows.terms(self._x, now) if counts else np.full(len(rows.owners), -np.inf)
            found.append(np.where(rows.equality & counts, np.abs(terms), terms))
        return np.where(self.has_corners | (not scenario.offsets), np.concatenate(found), -np.inf)

    def _quantities(self, scenario: Scenario, outputs: Outputs, names: list[str]) -> Quantities:
        run = self._problem.run_at(self._x, scenario)
        return self._problem.in_case(scenario.case).quantities(run, outputs, names)


def _limits_and_aims(problem: WorstCase) -> list[Limit]:
    """A mean has no worst case. Both objectives keep their order, whichever is being improved."""
    limits = [each for each in problem.limits if not each.aim]
    aims = sorted(problem.aims) if problem.conditions.over_cases == "worst" else []
    return limits + [problem.limit_on(aim, 0.0) for aim in aims]
