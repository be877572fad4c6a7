"""A study with cases or tolerances: one design takes several runs, and the worst of them counts."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from penaltydfo.problem.answer import Answer, Blame
from penaltydfo.problem.formulas.kinked import Kinked
from penaltydfo.problem.formulas.squares import Squares
from penaltydfo.problem.outputs import Outputs, fault_in, find
from penaltydfo.problem.problem import Problem, Quantities
from penaltydfo.problem.simulation import Design, Shapes
from penaltydfo.problem.studies.conditions import Conditions, Scenario, half_width
from penaltydfo.problem.studies.one_run import OneRun
from penaltydfo.problem.studies.sides import Sides, throughout
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.problem.variables.number_format import Grid
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of

Watched = Mapping[str, Sequence[Scenario]]  # by the key of a limit or an objective


class _Unworkable(Exception):
    pass


@dataclass(frozen=True, kw_only=True)
class WorstCase(StudyProblem):
    """A search sees each quantity only in the scenarios in which that is `watched`. A design's
    outputs are those of its runs, each with its number in front: "0:stress". What needs no run is
    worked out in all scenarios.
    """

    conditions: Conditions
    parameters: Variables  # of the cases
    watched: Watched = field(default_factory=dict)
    written: Grid = Grid({})  # for the runs, which may lie off the catalogues

    @classmethod
    def of(cls, study: StudyProblem, conditions: Conditions) -> "WorstCase":
        """The study's last variables are the parameters."""
        every, end = study.variables, len(study.variables.x0)
        first = end - len(conditions.cases[0].parameters)
        stated = _fields_of(study, variables=every.part(0, first))
        return cls(**stated, conditions=conditions, parameters=every.part(first, end))

    @property
    def shapes(self) -> Shapes:
        return {n: s for n, s in self.simulation.shapes.items() if n not in self.parameters.names}

    @property
    def has_cases(self) -> bool:
        return bool(self.conditions.cases[0].tags)

    @property
    def all_variables(self) -> Variables:
        return self.variables.followed_by(self.parameters)

    @property
    def effort(self) -> int:
        cases, has_corners = len(self.conditions.cases), bool(self.conditions.tolerances)
        each_design = (
            min(cases, 3 + cases // 100) if self.conditions.over_cases == "worst" else cases
        )
        return super().effort * (each_design + 3 * has_corners)

    @cached_property
    def toleranced(self) -> list[int]:
        return [self.variables.names.index(name) for name in self.conditions.tolerances]

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """Those in which each design is run."""
        every = dict.fromkeys(each for own in self.watched.values() for each in own)
        return list(every) or [Scenario(0)]

    @cached_property
    def of_runs(self) -> OneRun:
        cases = {(): self._in_all_cases.plain} | {
            tuple(self._parameters_of(case)): self.in_case(case).plain
            for case in reversed(range(len(self.conditions.cases)))
        }
        stated = _fields_of(self._in_all_cases, unsplit=frozenset(self.formulas.texts))
        return OneRun(**stated, cases=cases, first_parameter=len(self.variables.x0))

    def in_case(self, case: int) -> StudyProblem:
        if case not in self._in_cases:
            own = self.conditions.cases[case]
            limits = [each for each in self.limits if own.is_among(each.cases)]
            self._in_cases[case] = replace(
                self._in_all_cases, limits=limits, data=own.data or self.data, case=own.name
            )
        return self._in_cases[case]

    def cases_of(self, key: str) -> list[int]:
        """In which this limit or objective counts."""
        names = next((each.cases for each in self.limits if each.key == key), ())
        return [i for i, case in enumerate(self.conditions.cases) if case.is_among(names)]

    def run_at(self, x: Array, scenario: Scenario) -> Array:
        """A corner that a format cannot write is moved outwards."""
        run = np.append(x, self._parameters_of(scenario.case))
        if not scenario.offsets:
            return run
        offsets, places = np.zeros(len(run)), self.toleranced
        offsets[places], stated = scenario.offsets, self.conditions.tolerances.values()
        run[places] += offsets[places] * list(map(half_width, stated, x[places]))
        for sign in (1, -1):
            run = np.where(offsets == sign, self.written.inwards(run, sign), run)
        return np.where(offsets, self.written.snap(run), run)

    def runs_for(self, x: Array) -> list[Array]:
        return [self.run_at(x, each) for each in self.scenarios]

    def runs_in_each_case(self, x: Array) -> list[Array]:
        return [self.run_at(x, Scenario(case)) for case in range(len(self.conditions.cases))]

    def joined(self, x: Array, runs: Sequence[tuple[Array, Answer]]) -> tuple[Array, Answer]:
        for scenario, (_, answer) in zip(self.scenarios, runs, strict=True):
            if failure := answer.failure:
                cause = f"{failure.cause} ({self.name_of(scenario)})"
                return x, answer._replace(failure=failure._replace(cause=cause))
        outputs = {f"{i}:{n}": v for i, (_, a) in enumerate(runs) for n, v in a.outputs.items()}
        nominal = (
            run for each, (run, _) in zip(self.scenarios, runs, strict=True) if not each.offsets
        )
        return next(nominal, x)[: len(x)], runs[0][1]._replace(outputs=outputs)

    def name_of(self, scenario: Scenario) -> str:
        parts = self.conditions.cases[scenario.case].name, self.corner_of(scenario)
        return ", ".join(filter(None, parts)) or "nominal"

    def corner_of(self, scenario: Scenario) -> str:
        pairs = zip(self.conditions.tolerances, scenario.offsets, strict=False)
        sides = {1.0: "high", -1.0: "low"}
        return ", ".join(f"{name} {sides.get(each, 'inside')}" for name, each in pairs if each)

    def is_at_its_worst(self, is_aim: bool) -> bool:
        """Whether a limit, or an objective, counts by its worst value within the tolerances."""
        conditions = self.conditions
        return conditions.over_tolerances == "worst" if is_aim else not conditions.min_yield

    def key_of_aim(self, name: str) -> str:
        return f"{name} as an objective"

    def quantities(self, x: Array, outputs: Outputs, names: Collection[str]) -> Quantities:
        runs = {
            each: self.in_case(each.case).quantities(self.run_at(x, each), own, names)
            for each, own in self.by_scenario(outputs).items()
        }
        signs = {each.output: {each.output: 0.0} for each in self.limits if not each.aim}
        for name, sign in self.aims:
            signs[name] = signs.get(name, {}) | {self.key_of_aim(name): sign}
        found: dict[str, Kinked] = {}
        faults: dict[str, str] = {}
        for name in signs.keys() & names:
            try:
                for key, sign in signs[name].items():
                    found[key] = self._overall(x, runs, name, key, sign)
                    found.setdefault(name, found[key])
            except _Unworkable as fault:
                faults |= dict.fromkeys([name, *signs[name]], str(fault))
        plain = {key: v.value if v.value.ndim else float(v.value) for key, v in found.items()}
        return Quantities({**plain, **faults}, found, faults)

    @property
    def squares(self) -> Squares | None:
        return super().squares if self.is_fit else None

    def residuals(self, x: Array, outputs: Outputs) -> Array:
        return np.concatenate([s.residuals(run, own) for s, run, own in self.parts(x, outputs)])

    def reported(self, x: Array, outputs: Outputs) -> Quantities:
        study, run, own = self.parts(x, outputs)[0]
        return study.reported(run, own)

    def parts(self, x: Array, outputs: Outputs) -> list[tuple[StudyProblem, Array, Outputs]]:
        runs = self.by_scenario(outputs).items()
        return [(self.in_case(each.case), self.run_at(x, each), own) for each, own in runs]

    def by_scenario(self, outputs: Outputs) -> dict[Scenario, Outputs]:
        runs: dict[Scenario, Outputs] = {each: {} for each in self.scenarios if outputs}
        for key, block in outputs.items():
            number, _, name = key.partition(":")
            runs[self.scenarios[int(number)]][name] = block
        return runs

    def _faults(self, x: Array, outputs: Outputs) -> Iterator[tuple[str, Blame]]:
        for each, own in self.by_scenario(outputs).items():
            if failure := self.in_case(each.case).judged(self.run_at(x, each), Answer(own)).failure:
                yield f"{failure.cause} ({self.name_of(each)})", failure.blame

    def is_hidden(self, name: str, outputs: Outputs) -> bool:
        return super().is_hidden(name, next(iter(self.by_scenario(outputs).values()), {}))

    def design(self, x: Array) -> Design:
        whole = super().design(self.run_at(x, Scenario(0)))
        return {name: whole[name] for name in self.shapes}

    def on(self, grid: Grid) -> Problem:
        """The grid is that of a run's x."""
        written = grid.without(self._run_variables.catalogues, self._run_variables.names)
        moved = super().on(grid.of_first(len(self.variables.x0)))
        return replace(self, variables=moved.variables, grid=moved.grid, written=written)

    def described(self) -> dict[str, Any]:
        return super().described() | {"conditions": self.conditions.described()}

    def depends_on_scenario(self, name: str) -> bool:
        """As far as its formula shows."""
        varied = {*self.parameters.names, *map(array_of, self.conditions.tolerances), *self.data}
        return not self.formulas.is_known(name) or bool(varied & self._behind(name))

    def _overall(
        self, x: Array, runs: Mapping[Scenario, Quantities], name: str, key: str, sign: float
    ) -> Kinked:
        """The sign is an objective's, or zero for a limit."""
        is_worst = not sign or self.conditions.over_cases == "worst"
        if runs and key in self.watched:
            parts = [_kinked(runs[each], name) for each in self.watched[key]]
        else:
            cases = self._distinct(name, key) if is_worst else self.cases_of(key)
            has_corners = self.is_at_its_worst(is_aim=bool(sign))
            parts = [self._known(x, name, case, has_corners, sign) for case in cases]
        if len(parts) == 1:
            return parts[0]
        if is_worst:
            return Sides.joined(list(map(Sides.of, parts))).kinked(sign or 1.0)
        total = np.sum([each.value for each in parts], axis=0)
        return Kinked(np.asarray(total if self.is_fit else total / len(parts)))

    def _known(self, x: Array, name: str, case: int, has_corners: bool, sign: float) -> Kinked:
        tolerances = list(self.conditions.tolerances)
        used = [i for i, each in enumerate(tolerances) if array_of(each) in self._behind(name)]

        def at(own: Array | float) -> Kinked:
            offsets = np.zeros(len(tolerances))
            offsets[used] = own
            run = self.run_at(x, Scenario.of(case, offsets))
            return _kinked(self.in_case(case).quantities(run, {}, [name]), name)

        if not (used and has_corners):
            return at(0.0)
        return throughout(lambda own: Sides.of(at(own)), len(used)).kinked(sign or 1.0)

    def _distinct(self, name: str, key: str) -> list[int]:
        """One of each group of cases that a known formula cannot tell apart."""
        if key not in self._groups:
            behind, cases = self._behind(name), self.conditions.cases

            def looks(case: int) -> tuple[Any, ...]:
                own = (value for n, value in cases[case].parameters.items() if n in behind)
                return *own, id(cases[case].data) * bool(behind & self.data.keys())

            self._groups[key] = list({looks(i): i for i in self.cases_of(key)}.values())
        return self._groups[key]

    def _behind(self, name: str) -> set[str]:
        return set(map(array_of, self.formulas.behind([name])))

    def _parameters_of(self, case: int) -> list[float]:
        values, labels = self.conditions.cases[case].parameters.values(), self.parameters.labels
        return [float(labels[i].index(v) if i in labels else v) for i, v in enumerate(values)]

    @cached_property
    def _groups(self) -> dict[str, list[int]]:
        return {}

    @cached_property
    def _in_cases(self) -> dict[int, StudyProblem]:
        return {}

    @cached_property
    def _run_variables(self) -> Variables:
        every = self.all_variables
        lower, upper = every.lower.copy(), every.upper.copy()
        lower[self.toleranced], upper[self.toleranced] = -np.inf, np.inf
        kept = Catalogues({i: e for i, e in every.catalogues.items() if i not in self.toleranced})
        return replace(every, lower=lower, upper=upper, catalogues=kept, in_logs=frozenset())

    @cached_property
    def _in_all_cases(self) -> StudyProblem:
        """A job holds each run to the known limits itself."""
        limits = [replace(e, is_unrelaxable=False) for e in self.limits if not (e.cases or e.aim)]
        variables = self._run_variables
        return StudyProblem(
            **_fields_of(self, variables=variables, limits=limits, grid=self.written)
        )


def _fields_of(study: StudyProblem, **changes: Any) -> dict[str, Any]:
    return {each.name: getattr(study, each.name) for each in fields(StudyProblem)} | changes


def _kinked(found: Quantities, name: str) -> Kinked:
    if isinstance(block := find(found.named, name), str) or block is None:
        raise _Unworkable(found.faults.get(name) or fault_in(found.named, name))
    return found.formulas.get(name) or Kinked(np.asarray(block, float))
