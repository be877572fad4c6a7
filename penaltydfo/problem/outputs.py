"""Raw outputs by name: all that a simulation gives, and all that a journal stores.

Workers import this.
"""

import math
import re
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from penaltydfo.errors import EvaluationFailed, OutputTypeError
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import listing, near_match

Block = Array | dict[str, float] | str  # numbers, numbers with names of their own, or text
Outputs = dict[str, Block]


class Printed(dict[str, Any]):
    """What a program printed, its chatter included. Asking for what it lacks fails the point."""

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise EvaluationFailed(missing(name, self))
        if isinstance(value := super().__getitem__(name), str):
            raise EvaluationFailed(not_a_number(name, value))
        return value


def missing(name: str, outputs: Mapping[str, Any]) -> str:
    others = f"; there are {listing(list(outputs), 12)}" if outputs else ""
    return f"the output {name!r} is missing{near_match(name, outputs) or others}"


def not_a_number(name: str, text: str) -> str:
    hint = " (it overflowed its field)" if "***" in text else ""
    return f"the output {name!r} is {text[:40]!r}{hint}, not a number"


def find(outputs: Outputs, name: str) -> Block | None:
    """The output, or one entry of it as in stress[2]."""
    if name in outputs or not (entry := re.fullmatch(r"(.+)\[(\d+)\]", name)):
        return outputs.get(name)
    array, index = outputs.get(entry[1]), int(entry[2])
    is_there = isinstance(array, np.ndarray) and index < array.size
    return np.asarray(np.ravel(np.asarray(array))[index]) if is_there else None


def fault_in(outputs: Outputs, name: str) -> str:
    """Why this output cannot be used, if it cannot."""
    if (block := find(outputs, name)) is None:
        return missing(name, outputs)
    if isinstance(block, str):
        return not_a_number(name, block)
    if isinstance(block, np.ndarray) and not (block.size and np.isfinite(block).all()):
        return f"the output {name!r} is not a finite number"
    return ""


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{i}]" for i in range(math.prod(shape))] if shape else [name]


def entries(named: Mapping[str, Any]) -> dict[str, float]:
    """Each number under a name of its own."""
    flat: dict[str, float] = {}
    for name, value in named.items():
        if not isinstance(value, str):
            array = np.asarray(value, float)
            flat.update(zip(entry_names(name, array.shape), array.ravel().tolist(), strict=True))
    return flat


def raw_outputs(outputs: Any) -> Outputs:
    """Numbers as arrays with NaN for what is not finite, and anything else as text."""
    if not hasattr(outputs, "items"):
        raise OutputTypeError(
            f"the simulation gave {reprlib.repr(outputs)}, but a study needs its outputs by name, "
            'such as {"mass": 1.5}'
        )
    raw: Outputs = {}
    for name, value in outputs.items():
        if isinstance(value, Mapping):
            raw |= {f"{name}.{inner}": part for inner, part in raw_outputs(value).items()}
        else:
            raw[str(name)] = _raw(value)
    return raw


def plain(raw: Outputs) -> dict[str, Any]:
    """For the user: single numbers as floats."""
    return {
        name: (value.copy() if value.ndim else float(value))
        if isinstance(value, np.ndarray)
        else value
        for name, value in raw.items()
    }


def _raw(value: Any) -> Array | str:
    if isinstance(value, str):
        return value
    try:
        if (array := np.asarray(value)).dtype.kind in "fiubO":
            array = array.astype(float)
            return np.where(np.isfinite(array), array, np.nan)
    except (TypeError, ValueError):
        pass
    return reprlib.repr(value)
