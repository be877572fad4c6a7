"""A study's cases: the conditions under which one design must hold."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from penaltydfo.problem.studies.entries import Table
from penaltydfo.problem.variables.choices import Property, number_or_text
from penaltydfo.support.text import listing, near_match

MOST_CASES = 2000
_EXAMPLE = "such as temp = [-40, 125] or gust = {load = 8e3}"


class Case(NamedTuple):
    tags: tuple[str, ...] = ()  # its table's name, and one such as "temp=125" for each list
    parameters: Mapping[str, Property] = {}
    data: Any = None  # its own: as it is stated, and then as it has been read

    @property
    def name(self) -> str:
        return ", ".join(self.tags)

    def is_among(self, names: Sequence[str]) -> bool:
        """An empty list stands for all."""
        return not names or self.name in names or any(tag in names for tag in self.tags)


def read_cases(given: Any, variables: Table) -> list[Case]:
    """Each has all the parameters. A constant among the variables is a default."""
    if given is None:
        return [Case()]
    if not isinstance(given, Mapping) or not given:
        raise TypeError(f"cases must be a table with at least one entry, {_EXAMPLE}")
    for name in (name for name in given if not isinstance(name, str) or not name.strip()):
        raise TypeError(f"the names in cases must be text, not {name!r}")
    tables = {name: each for name, each in given.items() if isinstance(each, Mapping)}
    lists = {name: _values(name, each) for name, each in given.items() if name not in tables}
    if (count := max(len(tables), 1) * math.prod(map(len, lists.values()))) > MOST_CASES:
        raise ValueError(
            f"there are {count:,} cases, and the limit is {MOST_CASES:,}, since a success is run "
            "in each. Keep the ends of each list, or make a parameter a constant with a tolerance"
        )
    named = [_named(name, table, lists) for name, table in tables.items()] or [Case()]
    defaults = _defaults([*(key for each in named for key in each.parameters), *lists], variables)
    cases = []
    for case, values in product(named, product(*lists.values())):
        own = dict(zip(lists, values, strict=True))
        tags = (f"{key}={v if isinstance(v, str) else f'{v:.15g}'}" for key, v in own.items())
        parameters = defaults | dict(case.parameters) | own
        for key in (key for key, value in parameters.items() if value is None):
            raise ValueError(
                f"the case {case.name} lacks {key}, which others have. Give it there, or as a "
                "constant in variables, which is then the default"
            )
        cases.append(Case((*case.tags, *tags), parameters, case.data))
    return cases


def parameter_table(cases: Sequence[Case]) -> Table:
    """As variables that take the values which the cases give them."""
    table: Table = {}
    for name in cases[0].parameters:
        values = list(dict.fromkeys(case.parameters[name] for case in cases))
        if len(set(map(type, values))) > 1:
            raise TypeError(f"{name} must be a number in every case, or text in every case")
        if isinstance(values[0], str):
            choices: dict[Any, Any] = {text: {} for text in values}
            table[name] = {"choices": choices, "values": range(len(values)), "start": 0}
        else:
            table[name] = {"values": values, "start": values[0]}
    return table


def cases_named(limit: str, given: Any, cases: Sequence[Case]) -> tuple[str, ...]:
    """Those that a limit lists."""
    if given is None:
        return ()
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names or {*map(type, names)} != {str}:
        raise TypeError(f'the cases of the limit on {limit} must be names, such as ["gust"]')
    known = list(dict.fromkeys(tag for case in cases for tag in case.tags))
    for name in (name for name in names if not (known and any(c.is_among([name]) for c in cases))):
        others = f". There are {listing(known, 12)}" if known else ", but the study has no cases"
        raise ValueError(
            f"the limit on {limit} lists the case {name!r}{near_match(name, known) or others}"
        )
    return tuple(names)


def _values(name: str, given: Any) -> list[Property]:
    if name == "data":
        raise ValueError('data belongs in a named case, as in warm = {data = "warm.csv"}')
    if isinstance(given, str | set) or not isinstance(given, Iterable):
        raise TypeError(f"{name} in cases must be a list or a table, {_EXAMPLE}, not {given!r:.40}")
    values = [number_or_text(each, f"each {name} in cases") for each in given]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} in cases {'has a value twice' if values else 'is empty'}")
    return values


def _named(name: str, table: Mapping[Any, Any], lists: Mapping[str, Any]) -> Case:
    for key in table.keys() & lists.keys():
        raise ValueError(f"{key} is a list in cases, so the case {name} cannot set it")
    parameters = {
        str(key): number_or_text(value, f"{key} in the case {name}")
        for key, value in table.items()
        if key != "data"
    }
    return Case((name,), parameters, table.get("data"))


def _defaults(names: Sequence[str], variables: Table) -> dict[str, Any]:
    defaults: dict[str, Any] = dict.fromkeys(names)
    for name in defaults.keys() & variables.keys():
        keys = variables[name]
        if keys.keys() - {"min", "max", "value", "unit"} or not _is_one_number(keys):
            raise ValueError(
                f"{name} is set by the cases, so in variables it can only be a plain constant"
            )
        defaults[name] = float(keys["min"])
    return defaults


def _is_one_number(keys: Mapping[str, Any]) -> bool:
    return all(isinstance(keys.get(end), int | float) for end in ("min", "max")) and bool(
        keys["min"] == keys["max"]
    )
