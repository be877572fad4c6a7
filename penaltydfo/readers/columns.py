"""Which column of a table is which variable or output."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from itertools import compress

import numpy as np

from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of, near_match
from penaltydfo.support.units import is_another_unit, is_same_unit, is_unit

_WITH_UNIT = re.compile(r"(.+?)\s*(?:\((\D[^()]*)\)|\[(\D[^\[\]]*)\])")
# The first columns of the history that we write as CSV.
BOOKKEEPING = (
    "evaluation", "iteration", "purpose", "objective", "violation", "criticality", "radius",
    "sigma", "failed",
)  # fmt: skip


class Columns:
    def __init__(self, header: list[str], place: str, problem: Problem) -> None:
        self._titles, self._place, self._units = list(map(_tidy, header)), place, problem.units
        self._index = Titles(header)
        self._name_at: dict[int, str] = {}
        self._names = [*problem.variables.names, *problem.needed]
        self._x0, names = problem.variables.x0, problem.variables.names
        has_column = [bool(self._index.find(name, "x.")) for name in names]
        self._is_given = ~problem.variables.is_fixed | has_column
        self.variables = [self._one(name, "x.") for name in compress(names, self._is_given)]
        self._outputs: dict[str, int | list[int]] = {
            name: self._output(name) for name in problem.needed
        }
        self.needed = self.variables + [
            int(i) for found in self._outputs.values() for i in np.ravel(found)
        ]
        self._extras = self._others()

    def designs(self, table: Array) -> Array:
        """A constant needs no column."""
        designs = np.tile(self._x0, (len(table), 1))
        designs[:, self._is_given] = table[:, self.variables]
        return designs

    def outputs(self, table: Array) -> list[Outputs]:
        """Of each row. Other columns are kept where they hold numbers."""
        rows: list[Outputs] = [{} for _ in table]
        for name, found in (self._outputs | self._extras).items():
            column = table[:, found]
            is_kept = np.isfinite(column.reshape(len(table), -1)).all(axis=1)
            blocks = column.tolist() if column.ndim == 1 else column
            for row, block in compress(zip(rows, blocks, strict=True), list(is_kept.flat)):
                row[name] = block
        return rows

    def are_units(self, cells: list[str], place: str) -> bool:
        stated = units_in(cells, {i: self._name_at[i] for i in self.needed}, self._units)
        for index, unit in stated.items():
            self._check(self._name_at[index], unit, f"{place} has the unit {unit!r:.40}")
        return bool(stated)

    def _check(self, name: str, unit: str, where: str) -> None:
        """A run stays in the journal, so a doubt refuses it."""
        if doubt := check_unit(name, unit, self._units, where):
            raise ValueError(doubt)

    def _output(self, name: str) -> int | list[int]:
        count = 0
        while self._index.find(f"{name}[{count}]", "output."):
            count += 1
        entry = re.compile(rf"(?:output\.)?{re.escape(_tidy(name))}\[(\d+)\]", re.I)
        if any((found := entry.match(title)) and int(found[1]) > count for title in self._titles):
            raise ValueError(
                f"{self._place} has no column '{name}[{count}]', but it has later ones"
            )
        return self._entries(name, count)

    def _entries(self, name: str, count: int) -> int | list[int]:
        found = [self._one(f"{name}[{i}]", "output.") for i in range(count)]
        return found or self._one(name, "output.")

    def _one(self, name: str, prefix: str) -> int:
        found = self._index.find(name, prefix)
        if not found:
            others = [title for title in self._titles if title not in self._names]
            raise ValueError(f"{self._place} has no column {name!r}{near_match(name, others)}")
        title = self._titles[found[0]]
        if len(found) > 1 or (title != name and title in self._names):
            raise ValueError(f"{self._place} has no single column for {name!r}: its names repeat")
        self._check(
            name, self._index.unit(found[0], name), f"{self._place} has the column {title!r}"
        )
        self._name_at[found[0]] = name
        return found[0]

    def _others(self) -> dict[str, int | list[int]]:
        is_ours = tuple(title.casefold() for title in self._titles[:3]) == BOOKKEEPING[:3]
        taken = {*self.needed, *range(len(BOOKKEEPING) * is_ours)}
        groups: dict[str, dict[str, int]] = defaultdict(dict)
        for index, title in enumerate(self._titles):
            name = title.removeprefix("output." * is_ours)
            if title and index not in taken and array_of(name) not in self._outputs:
                groups[array_of(name)][name] = index
        others: dict[str, int | list[int]] = {}
        for name, group in groups.items():
            is_array = list(group) == [f"{name}[{i}]" for i in range(len(group))]
            others.update({name: list(group.values())} if is_array else group)
        return others


def units_in(
    cells: list[str], names: Mapping[int, str], units: Mapping[str, str]
) -> dict[int, str]:
    """Of these columns, if this row under the header gives units."""
    bare = {index: cells[index].strip("[]() ") for index in names if index < len(cells)}
    stated = {index: unit for index, unit in bare.items() if unit.strip("-")}
    if any(re.match(r"[-+.,]*\d", unit) and "/" not in unit for unit in stated.values()):
        return {}
    declared = {index: units.get(array_of(names[index]), "") for index in stated}
    if not any(is_unit(unit) or is_same_unit(unit, declared[i]) for i, unit in stated.items()):
        return {}
    return stated


def check_unit(name: str, stated: str, units: Mapping[str, str], where: str) -> str:
    """Refuses another unit. Gives the doubt about text that may be one, or may be a remark."""
    if not (stated and (unit := units.get(array_of(name)))) or is_same_unit(stated, unit):
        return ""
    conflict = f"{where}, but {name} is in {unit}"
    if is_another_unit(stated, unit):
        raise ValueError(conflict)
    return conflict


def missing_variables(header: list[str], names: list[str]) -> list[str]:
    index = Titles(header)
    return [name for name in names if not index.find(name, "x.")]


class Titles:
    """An exact title wins; then one with a unit after it; then either in other letter case."""

    def __init__(self, titles: list[str]) -> None:
        self._titles = list(map(_tidy, titles))
        self._tiers: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(4)]
        for index, title in enumerate(self._titles):
            self._tiers[0][title].append(index)
            self._tiers[1][title.casefold()].append(index)
            if len(title) < 200 and (stated := _WITH_UNIT.fullmatch(title)):
                self._tiers[2][stated[1].casefold()].append(index)
                self._tiers[3][stated[1]].append(index)

    def find(self, name: str, prefix: str) -> list[int]:
        """Our own CSV puts the prefix before a name that another column has."""
        exact, folded, bare, exact_bare = self._tiers
        name = _tidy(name)
        lower = name.casefold()
        found = (
            exact.get(prefix + name),
            folded.get(prefix + lower),
            exact.get(name),
            exact_bare.get(name),
            folded.get(lower),
            bare.get(lower),
        )
        return next(filter(None, found), [])

    def unit(self, index: int, name: str) -> str:
        """What stands in brackets after the name."""
        stated = _WITH_UNIT.fullmatch(title := self._titles[index])
        return stated[2] or stated[3] if stated and title.casefold() != name.casefold() else ""

    def find_in_its_case(self, name: str) -> list[int]:
        """For a name that need not be a column at all: t must not pass for T."""
        found = self.find(name, "")
        return [index for index in found if self._titles[index].startswith(_tidy(name))]


def _tidy(title: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", title).lstrip("'#\ufeff").split())
