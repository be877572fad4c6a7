"""Variables that take one of several names. In x, each is the place of its name.

Workers import this.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from penaltydfo.support.text import near_match

MOST_CHOICES = 200  # of one variable

Property = float | str
Alternatives = Mapping[str, Mapping[str, Property]]  # each name, with its properties


def read_choices(variable: str, given: Any) -> Alternatives:
    if isinstance(given, str) or not isinstance(given, Iterable) or isinstance(given, set):
        raise TypeError(
            f"the choices of {variable} must be a list of names, or a table of names with their "
            f"properties, not {given!r:.60}"
        )
    names = list(given)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(
                f"the choices of {variable} must be names in text, not {name!r:.40}. For numbers "
                "that have an order, use values"
            )
        if names.count(name) > 1:
            raise ValueError(f"{variable} has the choice {name!r} more than once")
    if not 0 < len(names) <= MOST_CHOICES:
        raise ValueError(f"{variable} has {len(names)} choices, and takes 1 to {MOST_CHOICES}")
    tables = given if isinstance(given, Mapping) else dict.fromkeys(names, dict[str, Any]())
    found = {str(name): _properties(variable, name, tables[name]) for name in names}
    every = {key: type(value) for each in found.values() for key, value in each.items()}
    for name, properties in found.items():
        for key, kind in every.items():
            if key not in properties:
                raise ValueError(f"the choice {name} of {variable} lacks {key}, which others have")
            if type(properties[key]) is not kind:
                raise TypeError(f"{variable}.{key} must be a number in every choice, or text")
    return found


def _properties(variable: str, name: str, given: Any) -> dict[str, Property]:
    if not isinstance(given, Mapping):
        raise TypeError(
            f"the choice {name} of {variable} must be a table of its properties, such as "
            f"{{E = 210e3}}, not {given!r:.40}"
        )
    return {str(key): number_or_text(value, f"{key} of {name}") for key, value in given.items()}


def number_or_text(value: Any, label: str) -> Property:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{label} must be a number or text, not {value!r:.40}")
    if not -1e308 < value < 1e308 or math.isnan(value):  # type: ignore[operator]
        raise ValueError(f"{label} must be finite, not {value!r:.40}")
    return float(value) + 0.0


def place_of(variable: str, names: Iterable[str], name: Any) -> int:
    if not isinstance(name, str) or name not in (names := list(names)):
        hint = near_match(str(name), names) or f"; they are {', '.join(names)}"
        raise ValueError(f"{name!r:.40} is not among the names that {variable} takes{hint}")
    return names.index(name)


def properties_of(choices: Mapping[str, Alternatives], design: Mapping[str, Any]) -> dict[str, Any]:
    """Under names such as metal.E."""
    return {
        f"{variable}.{key}": value
        for variable, alternatives in choices.items()
        for key, value in alternatives[design[variable]].items()
    }
