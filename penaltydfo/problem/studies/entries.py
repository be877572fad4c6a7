"""The entries of a study's tables of variables and limits, validated."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from penaltydfo.problem.keys import check_keys
from penaltydfo.problem.outputs import entry_names
from penaltydfo.problem.problem import check_size
from penaltydfo.problem.simulation import Shapes
from penaltydfo.problem.variables.catalogue import Catalogue, Catalogues
from penaltydfo.problem.variables.choices import place_of, read_choices
from penaltydfo.problem.variables.preferred import preferred_numbers
from penaltydfo.problem.variables.variables import NO_BOUND, Variables, read_variables, real_array
from penaltydfo.support.arrays import Array

_VARIABLE_KEYS = (
    "start", "min", "max", "unit", "scale", "step", "values", "log", "value", "tolerance",
    "distribution", "choices",
)  # fmt: skip
_LIMIT_KEYS = ("min", "max", "equals", "tolerance", "unit", "cases")
_FINEST_STEP = 1e-12  # of the variable

Table = dict[str, dict[str, Any]]  # for each name, its keys


def variable_table(given: Any) -> Table:
    if isinstance(given, Mapping):
        given = {name: _unless_constant(entry) for name, entry in given.items()}
    if not (variables := table_of(given, "variables", _VARIABLE_KEYS)):
        raise ValueError("variables is empty: a study needs at least one")
    return {name: _spelt_out(name, keys) for name, keys in variables.items()}


def _spelt_out(name: str, keys: dict[str, Any]) -> dict[str, Any]:
    """A constant is a range of one value, and a choice takes the places of its names."""
    if "choices" in keys:
        for key in sorted(keys.keys() - {"choices", "start"}):
            raise ValueError(f"{name} has choices, so it takes no {key}")
        names = read_choices(name, keys["choices"])
        start = place_of(name, names, keys.get("start", next(iter(names))))
        return {"choices": names, "values": range(len(names)), "start": start}
    if "value" not in keys:
        return keys
    for key in sorted(keys.keys() - {"value", "unit", "tolerance", "distribution"}):
        raise ValueError(f"{name} has a value, which makes it a constant, so it takes no {key}. "
                         "Did you mean 'start'?")  # fmt: skip
    return keys | {"min": keys["value"], "max": keys["value"]}


def limit_table(given: Any) -> Table:
    return table_of({} if given is None else given, "limits", _LIMIT_KEYS)


def read_named_variables(variables: Table) -> tuple[Variables, Shapes]:
    variables = dict(variables)
    listed = {name: _values(name, keys) for name, keys in variables.items() if "values" in keys}
    for name, values in listed.items():
        ends = {"min": values[0], "max": values[-1]}
        variables[name] = {"start": values[(len(values) - 1) // 2]} | variables[name] | ends
    columns = {name: _variable(name, keys) for name, keys in variables.items()}
    shapes: Shapes = {name: each[0].shape for name, each in columns.items()}
    start, lower, upper, scale, step, logs = (
        np.concatenate([each[part].ravel() for each in columns.values()]) for part in range(6)
    )
    check_size(int((lower < upper).sum()), 1)
    names = [entry for name, shape in shapes.items() for entry in entry_names(name, shape)]
    found = replace(read_variables(start, Bounds(lower, upper), None, names), scale=scale)
    found = replace(found, in_logs=frozenset(np.flatnonzero(logs).tolist()))
    owners = [name for name, shape in shapes.items() for _ in range(math.prod(shape))]
    labels = {
        i: list(variables[n]["choices"]) for i, n in enumerate(owners) if "choices" in variables[n]
    }
    found = replace(found, labels=labels)
    catalogues = {i: Catalogue.of_values(listed[n]) for i, n in enumerate(owners) if n in listed}
    for i in np.flatnonzero(step > 0).tolist():
        catalogues[i] = Catalogue.of_steps(float(lower[i]), float(step[i]), lower[i], upper[i])
    return found.with_catalogues(Catalogues(sorted(catalogues.items()))), shapes


def _unless_constant(entry: Any) -> Any:
    is_number = isinstance(entry, Real) and not isinstance(entry, bool)
    return {"min": entry, "max": entry} if is_number else entry


def table_of(given: Any, label: str, keys: tuple[str, ...]) -> Table:
    sample = "{'min': 0, 'max': 1}" if "min" in keys else f"{{{keys[0]!r}: ...}}"
    example = f"such as {sample}, with keys among {', '.join(keys)}"
    if not isinstance(given, Mapping):
        raise TypeError(f"{label} must map each name to a mapping, {example}")
    for name, entry in given.items():
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"the names in {label} must be text, not {name!r}")
        if not isinstance(entry, Mapping):
            raise TypeError(f"{name} in {label} must be a mapping, {example}, not {entry!r}")
        for inner in (key for key in entry if key not in keys and isinstance(entry[key], Mapping)):
            raise ValueError(
                f"{name} in {label} holds a table {inner}. A name with a dot goes in quotes: "
                f'"{name}.{inner}"'
            )
        check_keys(entry, keys, f"{name} in {label}")
    return {
        name: {key: value for key, value in entry.items() if value is not None}
        for name, entry in given.items()
    }


def _numbers(name: str, keys: Mapping[str, Any], key: str, default: float) -> Array:
    if isinstance(value := keys.get(key, default), bool):
        raise TypeError(f"the {key} of {name} must be a number, not {value!r}")
    array = real_array(value, f"the {key} of {name}")
    if key in keys and (not array.size or np.isnan(array).any()):
        raise ValueError(f"the {key} of {name} must be a number, not {value!r}")
    return np.where(np.abs(array) >= NO_BOUND, np.copysign(np.inf, array), array)


def _together(name: str, *parts: Array) -> list[Array]:
    try:
        return list(np.broadcast_arrays(*parts))
    except ValueError:
        raise ValueError(f"the arrays given for {name} differ in length") from None


def _variable(name: str, keys: Mapping[str, Any]) -> list[Array]:
    defaults = {"start": np.nan, "min": -np.inf, "max": np.inf, "scale": np.nan, "step": np.nan}
    start, lower, upper, scale, step = _together(
        name, *(_numbers(name, keys, key, default) for key, default in defaults.items())
    )
    if (lower > upper).any():
        raise ValueError(f"the min of {name} is above its max")
    if not isinstance(in_logs := keys.get("log", False), bool | np.bool_):
        raise TypeError(f"the log of {name} must be true or false, not {in_logs!r:.40}")
    if in_logs and not (lower > 0).all():
        raise ValueError(f"{name} moves by factors (log), so it needs a min or values above zero")
    if "start" not in keys:
        if not (np.isfinite(lower) & np.isfinite(upper)).all():
            raise ValueError(f"{name} needs a start, or both min and max")
        start = np.asarray(np.sqrt(lower) * np.sqrt(upper) if in_logs else (lower + upper) / 2)
        start = np.asarray(np.clip(start, lower, upper))
    if not np.isfinite(start).all():
        raise ValueError(f"the start of {name} must be finite")
    if ((scale <= 0) | np.isinf(scale)).any():
        raise ValueError(f"the scale of {name} must be positive and finite")
    if ((step <= 0) | np.isinf(step)).any():
        raise ValueError(f"the step of {name} must be positive and finite")
    if "step" in keys and not np.isfinite(lower).all():
        raise ValueError(f"{name} needs a min, from which its steps are counted")
    if (step < _FINEST_STEP * np.maximum(np.abs(start), np.abs(lower))).any():
        raise ValueError(f"the step of {name} is too fine for its size; leave it out")
    return [start, lower, upper, scale, step, np.full(start.shape, float(in_logs))]


def _values(name: str, keys: Mapping[str, Any]) -> list[float]:
    """Rising, and within any min and max."""
    given = keys["values"]
    if "step" in keys:
        raise ValueError(f"{name} takes either a step or values")
    lower = _numbers(name, keys, "min", -np.inf).max()
    upper = _numbers(name, keys, "max", np.inf).min()
    if isinstance(given, str):
        given = preferred_numbers(name, given, lower, upper)
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"the values of {name} must be a list of numbers, not {given!r:.60}")
    for each in (given := list(given)):
        if not isinstance(each, Real | np.bool_) or not _is_finite(each):
            raise ValueError(
                f"the values of {name} must be finite numbers, not {each!r:.40}. For names "
                "without an order, such as materials, use choices"
            )
    if not (values := sorted({float(each) for each in given if lower <= each <= upper})):
        raise ValueError(f"{name} has no values" + " between its min and max" * bool(given))
    return values


def _is_finite(number: Any) -> bool:
    """A whole number may be too large for a float."""
    return bool(abs(number) <= np.finfo(float).max.item())


def read_range(name: str, keys: Mapping[str, Any]) -> tuple[Array, Array]:
    if "equals" in keys:
        if keys.keys() & {"min", "max"}:
            raise ValueError(f"the limit on {name} has equals, so it takes no min or max")
        middle, slack = _together(
            name, _numbers(name, keys, "equals", 0.0), _numbers(name, keys, "tolerance", 0.0)
        )
        if (slack < 0).any() or not np.isfinite(middle).all():
            raise ValueError(f"{name} needs a finite equals, and a tolerance that is not negative")
        return np.ravel(middle - slack), np.ravel(middle + slack)
    if "tolerance" in keys:
        raise ValueError(f"the tolerance of {name} goes with equals")
    if not keys.keys() & {"min", "max"}:
        raise ValueError(
            f"the limit on {name} needs min, max or equals; a unit alone goes in units"
        )
    lower, upper = _together(
        name, _numbers(name, keys, "min", -np.inf), _numbers(name, keys, "max", np.inf)
    )
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ValueError(f"the min of {name} is above its max")
    return lower.ravel(), upper.ravel()


def read_units(units: Any, *tables: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    if not isinstance(units, Mapping | None):
        raise TypeError(f"units must map names to text, not {units!r}")
    found = {
        name: keys["unit"] for table in tables for name, keys in table.items() if "unit" in keys
    }
    found = dict(units or {}) | found
    for name, unit in found.items():
        if not isinstance(unit, str):
            raise TypeError(f"the unit of {name} must be text, not {unit!r}")
    return found
