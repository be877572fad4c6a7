"""Under what a design must hold: in every case, and at every corner of its tolerances."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.problem.outputs import entry_names
from penaltydfo.problem.settings import percentage, share_of
from penaltydfo.problem.simulation import Shapes
from penaltydfo.problem.studies.cases import Case
from penaltydfo.problem.studies.entries import Table
from penaltydfo.problem.studies.fit import data_of, described_data
from penaltydfo.problem.variables.variables import real_array, spread

Signs = tuple[int, ...]  # for each tolerance: −1, 0 or +1
Tolerances = Mapping[str, float | str]  # by the name of an entry of x: an amount, or a share


class Scenario(NamedTuple):
    """One case, at one corner. With no signs it is at the nominal values."""

    case: int
    signs: Signs = ()

    @classmethod
    def of(cls, case: int, signs: Any) -> "Scenario":
        return cls(case, tuple(map(int, signs)) if np.any(signs) else ())


@dataclass(frozen=True)
class Conditions:
    cases: Sequence[Case]
    tolerances: Tolerances
    over_cases: str = "worst"  # or "mean"; for a fit "sum"
    over_tolerances: str = "nominal"  # or "worst"

    def __bool__(self) -> bool:
        return bool(self.tolerances or self.cases[0].tags)

    def described(self) -> dict[str, Any]:
        """For a journal's header."""
        cases = [
            [list(tags), parameters, data and described_data(data)]
            for tags, parameters, data in self.cases
        ]
        return vars(self) | {"cases": cases}

    @classmethod
    def of_description(cls, described: Mapping[str, Any]) -> "Conditions":
        cases = [
            Case(tuple(tags), dict(parameters), data and data_of(data))
            for tags, parameters, data in described["cases"]
        ]
        return cls(**{**described, "cases": cases})


def read_tolerances(variables: Table, shapes: Shapes) -> Tolerances:
    found: dict[str, float | str] = {}
    for name, keys in variables.items():
        given, label = keys.get("tolerance", 0.0), f"the tolerance of {name}"
        entries = entry_names(name, shapes[name])
        if isinstance(given, str):
            found |= dict.fromkeys(entries, percentage(given, label, "its"))
            continue
        amounts = spread(real_array(given, label), len(entries), label, "entries").tolist()
        if isinstance(given, bool) or not all(0 <= each < math.inf for each in amounts):
            raise ValueError(f"{label} must be finite and not negative, not {given!r:.40}")
        found |= {entry: each for entry, each in zip(entries, amounts, strict=True) if each}
    return found


def half_width(tolerance: float | str, nominal: float) -> float:
    return share_of(tolerance) * abs(nominal) if isinstance(tolerance, str) else tolerance


def read_conditions(
    cases: Sequence[Case], tolerances: Tolerances, over_cases: Any, over_tolerances: Any,
    is_fit: bool,
) -> Conditions:  # fmt: skip
    for key, given, ways in (
        ("over_cases", over_cases, ("worst", "mean")),
        ("over_tolerances", over_tolerances, ("nominal", "worst")),
    ):
        if given is not None and (not isinstance(given, str) or given not in ways):
            raise ValueError(f"{key} must be {ways[0]!r} or {ways[1]!r}, not {given!r:.40}")
    if (over_cases, over_tolerances) == ("mean", "worst"):
        raise ValueError(
            "the mean over the cases is one of nominal values. Leave out over_tolerances, and put "
            "a limit on the objective, which then holds at every corner"
        )
    if not is_fit:
        return Conditions(cases, tolerances, over_cases or "worst", over_tolerances or "nominal")
    if over_cases:
        raise ValueError("a fit adds up chi2 over its cases, so it takes no over_cases")
    if tolerances:
        raise ValueError(
            "a fit takes no tolerance: it finds the values, and their errors. To allow for a "
            "constant that is not well known, make it a variable with a min and a max"
        )
    return Conditions(cases, tolerances, "sum")
