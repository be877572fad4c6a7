"""How far one run is from each limit, and where it stands in each objective."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.values.rows import Row, Rows
from penaltydfo.support.arrays import Array


class Yardstick:
    """Its marks are the pieces of the rows. An objective counts as a limit of zero, whose `aim` is
    set. A mark is its excess over that limit, and −∞ in a scenario where it does not count.
    """

    def __init__(
        self, problem: WorstCase, x: Array, nominal: Mapping[int, Outputs], is_known: bool,
        with_means: bool = False,
    ) -> None:  # fmt: skip
        """Of the quantities that need no run, or of the others. `nominal` is by case."""
        self.problem, self._x = problem, x
        self._parts: list[tuple[Limit, Rows, set[int]]] = []
        for limit in _limits_and_aims(problem, with_means):
            cases = problem.cases_of(limit.key)
            if (case := next((each for each in cases if each in nominal), None)) is None:
                continue
            study = problem.in_case(case)
            if (limit.is_known and not study.is_hidden(limit.output, nominal[case])) == is_known:
                run = problem.run_at(x, Scenario(case))
                first = study.quantities(run, nominal[case], [limit.output])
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
        self.has_corners = np.where(self.is_aim, *map(problem.is_at_its_worst, (True, False)))
        counted = [cases for _, rows, cases in self._parts for _ in rows.owners]
        self.counts = np.array(
            [[case in each for each in counted] for case in range(len(problem.conditions.cases))],
            bool,
        )  # by case and mark

    @property
    def reshaped(self) -> set[str]:
        return {name for _, rows, _ in self._parts for name in rows.reshaped}

    def marks(self, scenario: Scenario, outputs: Outputs) -> Array:
        found = self.of_run(self.problem.run_at(self._x, scenario), scenario.case, outputs)
        return np.where(self.has_corners | (not scenario.offsets), found, -np.inf)

    def of_run(self, run: Array, case: int, outputs: Outputs) -> Array:
        counted = [limit.output for limit, _, cases in self._parts if case in cases]
        now = self.problem.in_case(case).quantities(run, outputs, counted)
        found = [np.zeros(0)]
        for limit, rows, cases in self._parts:
            counts = case in cases and limit.output not in now.faults
            terms = rows.terms(self._x, now) if counts else np.full(len(rows.owners), -np.inf)
            found.append(np.where(rows.equality & counts, np.abs(terms), terms))
        return np.concatenate(found)


def _limits_and_aims(problem: WorstCase, with_means: bool) -> list[Limit]:
    """A mean has no worst case. Both objectives keep their order, whichever is being improved."""
    limits = [each for each in problem.limits if not each.aim]
    aims = sorted(problem.aims) if with_means or problem.conditions.over_cases == "worst" else []
    return limits + [problem.limit_on(aim, 0.0) for aim in aims]
