"""What is wanted of a study's outputs. It may change while the outputs stay good."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from penaltydfo.errors import OutputError
from penaltydfo.problem.black_box import Block, Outputs
from penaltydfo.problem.constraints import Limit
from penaltydfo.problem.designs import entries
from penaltydfo.problem.printed import missing, not_a_number
from penaltydfo.support.arrays import Array, finite_or_none, from_json_list


@dataclass(frozen=True)
class Aim:
    objective: str
    is_maximised: bool
    ranges: dict[str, tuple[Array, Array]]  # of the outputs with a limit
    units: dict[str, str]  # of variables and outputs

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([self.objective, *self.ranges]))

    @property
    def sense(self) -> str:
        return "maximize" if self.is_maximised else "minimize"

    def limits(self) -> list[Limit]:
        return [Limit(_label(name), *sides) for name, sides in self.ranges.items()]

    def lacks(self, raw: Outputs) -> list[str]:
        return [name for name in self.names if _find(raw, name) is None]

    def fault(self, raw: Outputs) -> str:
        """Why these outputs are of no use for this aim, if they are not."""
        for name in self.names:
            if (value := _find(raw, name)) is None:
                return missing(name, raw)
            if isinstance(value, str):
                return not_a_number(name, value)
            if not (np.isfinite(np.asarray(value)).all() and np.size(np.asarray(value))):
                return f"the output {name!r} is not a finite number"
        return ""

    def reading(self, raw: Outputs) -> Outputs:
        """As if a function had returned an objective to minimise, and constraints."""
        if fault := self.fault(raw):
            raise OutputError(fault)
        objective = np.ravel(np.asarray(_find(raw, self.objective)))
        if objective.size != 1:
            raise OutputError(
                f"{self.objective!r} has {objective.size} entries, but only one number can be "
                "minimised or maximised"
            )
        limited = {_label(name): entries({name: _find(raw, name)}) for name in self.ranges}
        return {"objective": -objective if self.is_maximised else objective, **limited}

    def as_json(self) -> dict[str, Any]:
        ranges = {name: list(map(finite_or_none, sides)) for name, sides in self.ranges.items()}
        return {self.sense: self.objective, "limits": ranges}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], units: Mapping[str, Any]) -> "Aim":
        ranges = {
            name: (from_json_list(low, -np.inf), from_json_list(high, np.inf))
            for name, (low, high) in data["limits"].items()
        }
        objective = data["maximize"] if "maximize" in data else data["minimize"]
        return cls(str(objective), "maximize" in data, ranges, {k: str(units[k]) for k in units})


def _label(name: str) -> str:
    return f"limits[{name!r}]"


def _find(raw: Outputs, name: str) -> Block | None:
    """The output, or one entry of it as in stress[2]."""
    if name in raw or not (entry := re.fullmatch(r"(.+)\[(\d+)\]", name)):
        return raw.get(name)
    array, index = raw.get(entry[1]), int(entry[2])
    is_there = isinstance(array, np.ndarray) and index < array.size
    return np.asarray(np.ravel(np.asarray(array))[index]) if is_there else None
