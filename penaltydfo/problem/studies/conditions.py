"""Under what a design must hold: in every case, and throughout its tolerances or with a yield."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.problem.outputs import entry_names
from penaltydfo.problem.settings import percentage, share_of
from penaltydfo.problem.simulation import Shapes
from penaltydfo.problem.studies.cases import Case
from penaltydfo.problem.studies.entries import Table
from penaltydfo.problem.studies.fit import data_of, described_data
from penaltydfo.problem.variables.variables import real_array, spread
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of

Tolerances = Mapping[str, float | str]  # by the name of an entry of x: an amount, or a share

DEVIATIONS_PER_TOLERANCE = 3.0
_LEAST_YIELD, _MOST_YIELD = 0.5, 0.9999


class Scenario(NamedTuple):
    """One part in one case. Offsets are in tolerances, so ±1 at a corner. The nominal has none."""

    case: int
    offsets: tuple[float, ...] = ()

    @classmethod
    def of(cls, case: int, offsets: Any) -> "Scenario":
        return cls(int(case), tuple(float(each) + 0.0 for each in offsets) * bool(np.any(offsets)))


@dataclass(frozen=True)
class Conditions:
    cases: Sequence[Case]
    tolerances: Tolerances
    over_cases: str = "worst"  # or "mean"; for a fit "sum"
    over_tolerances: str = "nominal"  # or "worst"
    min_yield: float | None = None
    uniform: Sequence[str] = ()  # the tolerances whose parts are not normally distributed

    def __bool__(self) -> bool:
        return bool(self.tolerances or self.cases[0].tags)

    def offsets(self, z: Array) -> Array:
        """Of the parts, in tolerances, from standard normal variables."""
        from scipy.special import ndtr  # workers start without SciPy

        is_uniform = np.isin(list(self.tolerances), self.uniform)
        return np.where(is_uniform, 2 * ndtr(z) - 1, z / DEVIATIONS_PER_TOLERANCE)

    def described(self) -> dict[str, Any]:
        """For a journal's header."""
        cases = [
            [list(tags), parameters, data and described_data(data)]
            for tags, parameters, data in self.cases
        ]
        own = {key: each for key, each in vars(self).items() if key not in ("min_yield", "uniform")}
        of_yield = {"min_yield": self.min_yield, "uniform": list(self.uniform)}
        return own | {"cases": cases} | (of_yield if self.min_yield else {})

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


def with_yield(conditions: Conditions, min_yield: Any, variables: Table) -> Conditions:
    stated = {n: keys["distribution"] for n, keys in variables.items() if "distribution" in keys}
    for name, given in stated.items():
        if not isinstance(given, str) or given not in ("normal", "uniform"):
            raise ValueError(
                f"the distribution of {name} must be 'normal' or 'uniform', not {given!r:.40}"
            )
        if "tolerance" not in variables[name]:
            raise ValueError(f"{name} has a distribution, so it needs a tolerance")
    if min_yield is None:
        return conditions
    if not conditions.tolerances:
        raise ValueError("min_yield needs something that scatters: give a variable a tolerance")
    uniform = [
        name
        for name in conditions.tolerances
        if stated.get(name if name in variables else array_of(name)) == "uniform"
    ]
    return replace(conditions, min_yield=_share(min_yield), uniform=uniform)


def _share(given: Any) -> float:
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    share = float(given) if is_number else math.nan
    if isinstance(given, str) and given.rstrip().endswith("%"):
        with suppress(ValueError):
            share = round(share_of(given.rstrip()), 15)
    if share == 1:
        raise ValueError("for limits that hold throughout the tolerances, leave out min_yield")
    if not _LEAST_YIELD <= share <= _MOST_YIELD:
        raise ValueError(
            f'min_yield must be a percentage from "50%" to "99.99%", or a share such as 0.99, not '
            f"{given!r:.40}"
        )
    return share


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
