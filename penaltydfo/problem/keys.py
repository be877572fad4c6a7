"""Keys of a mapping that are misspelt, or go by another name here. Workers import this."""

from collections.abc import Iterable
from typing import Any

from penaltydfo.support.text import near_match

_SYNONYMS = {
    "lower": "min", "lb": "min", "low": "min", "minimum": "min", "upper": "max", "ub": "max",
    "high": "max", "maximum": "max", "x0": "start", "initial": "start",
    "eq": "equals", "target": "equals", "tol": "tolerance", "constraints": "limits",
    "objective": "minimize", "integer": "step", "integrality": "step", "options": "choices",
}  # fmt: skip


def check_keys(given: Iterable[Any], allowed: Iterable[str], where: str) -> None:
    allowed = list(allowed)
    for key in given:
        if key not in allowed:
            meant = _SYNONYMS.get(str(key).lower())
            hint = near_match(meant if meant in allowed else str(key), allowed)
            raise ValueError(
                f"{where} has the unknown key {key!r}"
                + (hint or f". The keys are {', '.join(allowed)}")
            )
