"""The user's functions as one callable, whose answer has one form. Workers import this."""

import difflib
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from penaltydfo.errors import EvaluationFailed, OutputError, OutputTypeError
from penaltydfo.problem.printed import Printed
from penaltydfo.support.arrays import Array

Block = Array | dict[str, float] | str  # only a study keeps text
# By source: "objective", "eq", "le()", "constraints[0]", …; or by a study's output.
Outputs = dict[str, Block]

GROUPS = ("eq", "le", "ge")


@dataclass(frozen=True)
class Source:
    """A separate constraint function."""

    label: str
    function: Callable[..., Any]
    args: tuple[Any, ...]


@dataclass(frozen=True)
class BlackBox:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    sources: tuple[Source, ...]
    composite: bool

    def __call__(self, x: Array) -> Outputs:
        reading = self._split(self.function(x.copy(), *self.args))
        for source in self.sources:
            reading[source.label] = _block(source.function(x.copy(), *source.args), source.label)
        return {label: block for label, block in reading.items() if len(block)}

    def _split(self, output: Any) -> Outputs:
        keys = ("objective", "terms") if self.composite else ("objective", *GROUPS)
        main = "terms" if self.composite else "objective"
        if isinstance(output, Printed):
            output = {key: output[key] for key in keys if key in output or key == main}
        if not isinstance(output, Mapping) or (self.composite and not set(keys) & set(output)):
            output = {main: output}
        for key in output:
            if key not in keys:
                close = difflib.get_close_matches(str(key).lower()[:9], keys, 1, 0.3)
                raise OutputError(
                    f"the function returned the key {key!r}, but the keys must be among "
                    f"{', '.join(keys)}" + (f". Did you mean {close[0]!r}?" if close else "")
                )
        if main not in output:
            raise OutputError(f"the function returned a mapping without the key {main!r}")
        objective = _numbers(output.get("objective", 0.0), "the objective")
        if objective.size != 1:
            raise OutputError(
                f"the objective must be one number, but it has {objective.size}. To minimise the "
                "largest of them, or their norm, use minimize_composite (h in a model file)"
            )
        reading: Outputs = {"objective": objective}
        for key in keys[1:]:
            if output.get(key) is not None or key == main:
                reading[key] = _block(output[key], key)
        if self.composite and not len(reading["terms"]):
            raise OutputError("the function returned no terms")
        return reading


def no_function(x: Any) -> None:
    """For a problem whose evaluations are told, or read from a journal."""
    raise AssertionError("this problem has no function to call")


def _block(output: Any, label: str) -> Block:
    if not isinstance(output, Mapping):
        return _numbers(output, label)
    named: dict[str, float] = {}
    for name, value in output.items():
        numbers = _numbers(value, f"{label} {name!r}").tolist()
        if len(numbers) == 1:
            named[str(name)] = numbers[0]
        else:
            named |= {f"{name}[{i}]": number for i, number in enumerate(numbers)}
    return named


def _numbers(output: Any, label: str) -> Array:
    try:
        array = np.asarray(output)
    except ValueError:  # numbers and vectors side by side
        return np.concatenate([_numbers(part, label) for part in output])
    if array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "fiu":
        hints = {"b": "; return by how much a limit is missed, not whether", "c": ", not complex"}
        hint = "; is a return statement missing?" if output is None else ""
        raise OutputTypeError(
            f"{label} is {reprlib.repr(output)}, but it must be real numbers"
            + hints.get(array.dtype.kind, hint)
        )
    numbers = array.astype(float).ravel()  # a copy: the function may reuse its buffer
    if not np.isfinite(numbers).all():
        raise EvaluationFailed(f"{label} is {numbers[~np.isfinite(numbers)][0]}")
    return numbers
