"""From what a user states to a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from penaltydfo.problem.constraints import named_limit
from penaltydfo.problem.formulas.book import Formulas
from penaltydfo.problem.noise import plain_noise, read_noise
from penaltydfo.problem.problem import Aim, Problem
from penaltydfo.problem.simulation import NamedSimulation, Shapes
from penaltydfo.problem.studies.cases import Case, cases_named, parameter_table, read_cases
from penaltydfo.problem.studies.conditions import (
    Conditions,
    read_conditions,
    read_tolerances,
    with_yield,
)
from penaltydfo.problem.studies.entries import (
    limit_table,
    read_named_variables,
    read_range,
    read_units,
    variable_table,
)
from penaltydfo.problem.studies.fit import CHI2, Calibration, Data, ReadData
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.problem.variables.choices import Alternatives, properties_of
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.support.arrays import Array


@dataclass(frozen=True)
class Statement:
    """The keywords of `Study`, and the keys of a study file, that say what is wanted."""

    variables: Any
    minimize: Any = None
    maximize: Any = None
    limits: Any = None
    units: Any = None
    formulas: Any = None
    noise: Any = None
    data: Any = None
    fit: Any = None
    cases: Any = None
    over_cases: Any = None
    over_tolerances: Any = None
    min_yield: Any = None
    absolute_errors: Any = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> "Statement":
        return cls(**{key: keywords[key] for key in STATEMENT if key in keywords})


STATEMENT = tuple(each.name for each in fields(Statement))


def make_study(stated: Statement, read_data: ReadData) -> Problem:
    """Its simulation has no function yet."""
    variables, limits = variable_table(stated.variables), limit_table(stated.limits)
    first, *second = _aims(stated)
    units = read_units(stated.units, variables, limits)
    cases = read_cases(stated.cases, variables)
    parameters = parameter_table(cases)
    variables = {name: keys for name, keys in variables.items() if name not in parameters}
    if not variables:
        raise ValueError("the cases set every variable, so there is no design")
    found, shapes = read_named_variables(variables | parameters)
    choices = {
        n: keys["choices"] for n, keys in (variables | parameters).items() if "choices" in keys
    }
    names, fit = names_of(shapes, choices), Calibration.of(stated.fit, stated.absolute_errors)
    formulas = Formulas(fit.with_formulas(stated.formulas), names)
    doubts: list[str] = []

    def columns(source: Any) -> Data:
        found, own = fit.columns(source, formulas, read_data, units)
        doubts.extend(own)
        return found

    data, cases = _with_data(stated.data, cases, columns)
    conditions = read_conditions(
        cases,
        read_tolerances(variables, shapes),
        stated.over_cases,
        stated.over_tolerances,
        bool(fit),
    )
    conditions = with_yield(conditions, stated.min_yield, variables)
    simulation = NamedSimulation(
        shapes=shapes, units=units, formulas=Formulas(formulas.texts, [*names, *data]),
        whole=whole_numbers(found, conditions), choices=choices,
    )  # fmt: skip
    study = StudyProblem(
        simulation,
        found,
        [],
        *first,
        units=units,
        fit=replace(fit, doubts=tuple(dict.fromkeys(doubts))),
        data=data,
        second=next(iter(second), None),
    )
    known = list(filter(study.formulas.is_known, study.formulas.texts))
    for fault in study.quantities(found.x0, {}, known).faults.values():
        raise ValueError(fault)
    whole = with_limits(
        WorstCase.of(study, conditions) if conditions else study,
        {name: read_range(name, keys) for name, keys in limits.items()},
        {name: cases_named(name, keys.get("cases"), cases) for name, keys in limits.items()},
    )
    _refuse_exact_equalities(whole)
    whole = _with_noise(whole, stated.noise)
    return replace(whole, stated_noise=plain_noise(whole.noise))


def names_of(shapes: Shapes, choices: Mapping[str, Alternatives]) -> list[str]:
    """Of the variables, and of their properties."""
    properties = properties_of(choices, {name: next(iter(own)) for name, own in choices.items()})
    for name in properties.keys() & shapes.keys():
        raise ValueError(f"{name} is both a variable and a property of a choice")
    return [*shapes, *properties]


def whole_numbers(variables: Variables, conditions: Conditions) -> frozenset[int]:
    """The entries of x that a simulation gets as integers. A parameter is like a constant."""
    others = {*conditions.tolerances, *conditions.cases[0].parameters}
    whole = variables.catalogues.whole.difference(variables.labels)
    return frozenset(index for index in whole if variables.names[index] not in others)


def _aims(stated: Statement) -> list[Aim]:
    if stated.fit is not None:
        if stated.minimize is not None or stated.maximize is not None:
            raise ValueError("a fit minimises chi2, so it takes no minimize or maximize")
        return [Aim(CHI2, 1.0)]
    aims = []
    for given, sign in ((stated.minimize, 1.0), (stated.maximize, -1.0)):
        for name in given if isinstance(given, list | tuple) else [given] * (given is not None):
            if not isinstance(name, str) or not name:
                raise TypeError(f"minimize or maximize must be the name of an output, not {name!r}")
            aims.append(Aim(name, sign))
    if not aims:
        raise ValueError("give the name of one output, either as minimize or as maximize")
    if len({each.name for each in aims}) < len(aims):
        raise ValueError("an output is named twice in minimize or maximize")
    if len(aims) > 2:
        raise ValueError(f"a trade-off is between two objectives: make {aims[2].name} a limit")
    return aims


def _with_data(
    source: Any, cases: list[Case], columns: Callable[[Any], Data]
) -> tuple[Data, list[Case]]:
    """The study's, or else the first case's; and the cases with theirs read."""
    own = {id(each.data): each for each in cases if each.data is not None}
    if own and source is None:
        for case in (each for each in cases if each.data is None):
            raise ValueError(f"the case {case.name} has no data, and neither has the study")
    tables = {key: columns(case.data) for key, case in own.items()}
    usual = next(iter(tables.values())) if own and source is None else columns(source)
    for key, table in tables.items():
        for name in sorted(table.keys() ^ usual.keys()):
            raise ValueError(
                f"the data of {own[key].name} and of the rest differ in the column {name}"
            )
    return usual, [each._replace(data=tables.get(id(each.data))) for each in cases]


def _refuse_exact_equalities(study: Problem) -> None:
    for limit in study.limits:
        if isinstance(study, WorstCase) and (limit.lower == limit.upper).any():
            is_one_run = len(study.cases_of(limit.key)) == 1 and not study.toleranced
            if study.depends_on_scenario(limit.output) and not is_one_run:
                raise ValueError(
                    f"{limit.output} cannot equal one number in every case and at every corner. "
                    "Give its limit a tolerance, or list one case in it"
                )
            if study.conditions.min_yield:
                raise ValueError(
                    f"min_yield cannot go with an exact equality. Give {limit.output} a min and a "
                    "max, or drop a variable and let the simulation work it out from the others"
                )


def _with_noise(study: Problem, noise: Any) -> Problem:
    """Over what the study has."""
    names = tuple(study.wanted)
    return replace(
        study, noise=study.noise | read_noise(plain_noise(read_noise(noise, names)), names)
    )


def with_limits(
    study: Problem, ranges: Mapping[str, tuple[Array, Array]], cases: Mapping[str, Sequence[str]]
) -> Problem:
    """`cases` are those of each limit that lists any."""
    is_known = study.formulas.is_known
    limits = [named_limit(name, *sides, is_known(name)) for name, sides in ranges.items()]
    return replace(study, limits=[replace(e, cases=tuple(cases.get(e.output, ()))) for e in limits])


def with_simulation(study: Problem, simulate: Any, noise: Any, args: Any = ()) -> Problem:
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of a design, not {type(simulate).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    used = frozenset(
        [*study.needed, *study.formulas.outputs_for(study.formulas.texts), *study.units]
    )
    assert isinstance(study.simulation, NamedSimulation)
    simulation = replace(study.simulation, function=simulate, args=args, used=used)
    return replace(_with_noise(study, noise), simulation=simulation)
