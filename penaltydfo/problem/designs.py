"""A study's black box: a design goes in by name, and outputs come back by name.

Workers import this.
"""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penaltydfo.errors import EvaluationFailed, OutputTypeError
from penaltydfo.problem.black_box import BlackBox, Outputs
from penaltydfo.support.arrays import Array

Shapes = dict[str, tuple[int, ...]]  # of the variables, in their order
Design = dict[str, Any]


@dataclass(frozen=True)
class NamedBox(BlackBox):
    shapes: Shapes = field(default_factory=dict)

    def __call__(self, x: Array) -> Outputs:
        if (outputs := self.function(design_of(x, self.shapes), *self.args)) is None:
            raise EvaluationFailed("the simulation returned None")
        return raw_outputs(outputs)


def design_of(x: Array, shapes: Shapes) -> Design:
    design, start = {}, 0
    for name, shape in shapes.items():
        part = x[start : (start := start + math.prod(shape))]
        design[name] = part.reshape(shape).copy() if shape else float(part[0])
    return design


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
