"""What a formula can do with its values, and what that does to their pieces."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from penaltydfo.problem.formulas import series
from penaltydfo.problem.formulas.kinked import MOST_PIECES, Choices, Kinked, largest
from penaltydfo.support.arrays import Array

CONSTANTS = {"pi": math.pi, "e": math.e}
REDUCTIONS = ("min", "max", "sum", "mean", "norm")
_LARGEST = 20_000_000  # numbers in one array, its pieces included
_NUDGE = 1e-100  # f(x + ih) has the imaginary part h f′(x)

_ANALYTIC: dict[str, Any] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "pow": np.power, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10,
    "log2": np.log2, "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin,
    "acos": np.arccos, "atan": np.arctan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
}  # fmt: skip
_OTHERS: dict[str, Any] = {
    "atan2": np.arctan2, "hypot": np.hypot, "degrees": np.degrees, "radians": np.radians,
    "cbrt": np.cbrt, "floor": np.floor, "ceil": np.ceil, "sign": np.sign,
}  # fmt: skip
# Their arguments need not have one shape. Those with an underscore are for our own formulas.
_OF_SERIES: dict[str, Callable[..., Array]] = {
    "interp": series.interp,
    "_misfit": series.misfit,
    "_joined": lambda *arrays: np.concatenate([each.ravel() for each in arrays]),
    "_per_entry": lambda array: array / math.sqrt(array.size),
}
# The least and the most arguments.
ARITY: dict[str, tuple[int, float]] = (
    {name: (each.nin, each.nin) for name, each in (_ANALYTIC | _OTHERS).items() if name.isalnum()}
    | dict.fromkeys(("abs", "sum", "mean", "norm"), (1, 1))
    | dict.fromkeys(("min", "max"), (1, math.inf))
    | dict.fromkeys(("interp", "_misfit"), (3, 3))
)


def apply(kind: str, parts: Sequence[Kinked], detail: Any) -> Kinked:
    """Raises ValueError or IndexError if the shapes do not fit."""
    if kind in _ANALYTIC and not any(each.value.ndim or each.below or each.above for each in parts):
        # Plain numbers need no broadcasting, and known formulas are worked out very often.
        return Kinked(np.asarray(_ANALYTIC[kind](*(each.value for each in parts))))
    if kind == "index":
        return _entries(parts[0].spread(parts[0].value.shape or (1,)), detail)
    if kind in _OF_SERIES:
        return Kinked(_OF_SERIES[kind](*(each.value for each in parts)))
    if kind == "min":
        return -apply("max", [-each for each in parts], detail)
    if kind in REDUCTIONS and len(parts) == 1:
        return _reduced(kind, parts[0], detail)
    parts = _alike([parts[0], -parts[0]] if kind == "abs" else parts)
    if kind in ("max", "abs"):
        return largest(np.concatenate([each.pieces() for each in parts]))
    if kind == "list":
        return _listed(parts)
    if kind in _ANALYTIC:
        return _smooth(_ANALYTIC[kind], parts)
    return Kinked(np.asarray(_OTHERS[kind](*(each.value for each in parts))))


def _alike(parts: Sequence[Kinked]) -> Sequence[Kinked]:
    shapes = list(dict.fromkeys(each.value.shape for each in parts))
    try:
        shape = np.broadcast_shapes(*shapes) if shapes[1:] else shapes[0]
    except ValueError:
        sizes = " and ".join(" x ".join(map(str, each)) for each in shapes if each)
        raise ValueError(f"it joins arrays of {sizes} entries") from None
    if math.prod(shape) * sum(p.size // max(p.value.size, 1) for p in parts) > _LARGEST:
        raise ValueError(f"it is too large: over {_LARGEST:,} numbers")
    return [each.spread(shape) for each in parts]


def _smooth(function: Callable[..., Any], parts: Sequence[Kinked]) -> Kinked:
    """Shortfalls pass through by the slope. That is exact for a linear function, and otherwise
    right to first order for the pieces that are about to lead.
    """
    values = [each.value for each in parts]
    below: list[Array] = []
    above: list[Array] = []
    for place, part in enumerate(parts):
        if part.below or part.above:
            nudged = [v + 1j * _NUDGE if i == place else v for i, v in enumerate(values)]
            slope = function(*nudged).imag / _NUDGE
            if (slope >= 0).all() or (slope <= 0).all():
                part = part if (slope >= 0).all() else -part
                below += [np.abs(slope) * each for each in part.below]
                above += [np.abs(slope) * each for each in part.above]
    return Kinked(np.asarray(function(*values)), _if_few(below), _if_few(above))


def _reduced(kind: str, part: Kinked, axis: int | None) -> Kinked:
    def along_second(array: Array) -> Array:
        if axis is None:
            return array.reshape(len(array), -1)
        return np.moveaxis(array, axis % part.value.ndim + 1, 1)

    if not part.value.size:
        raise ValueError(f"it takes the {kind} of no entries")
    if axis is not None and not -part.value.ndim <= axis < part.value.ndim:
        raise ValueError(f"the array has no axis {axis}")
    if kind == "max":
        pieces = along_second(part.pieces())
        return largest(pieces.reshape(-1, *pieces.shape[2:]))
    (entries,) = along_second(part.value[None])
    if kind == "norm":
        return Kinked(np.asarray(np.linalg.norm(entries, axis=0)))
    share = 1 / len(entries) if kind == "mean" else 1.0
    below, above = (
        _if_few([share * one for each in choices for one in along_second(each).swapaxes(0, 1)])
        for choices in (part[1:] if len(entries) <= MOST_PIECES else ((), ()))
    )
    return Kinked(np.asarray(getattr(entries, kind)(axis=0)), below, above)


def _entries(part: Kinked, stated: Sequence[int | tuple[int | None, ...]]) -> Kinked:
    index = tuple(each if isinstance(each, int) else slice(*each) for each in stated)
    below, above = (tuple(each[:, *index] for each in choices) for choices in part[1:])
    return Kinked(np.asarray(part.value[index]), below, above)


def _listed(parts: Sequence[Kinked]) -> Kinked:
    """An item with fewer pieces than the others repeats them."""

    def choices(items: Sequence[Kinked]) -> Choices:
        shortfalls = [each.shortfalls() for each in items]
        rows = np.arange(max(map(len, shortfalls)))
        if not 1 < len(rows) <= _LARGEST // max(len(items) * items[0].value.size, 1):
            return ()
        return (np.stack([each[rows % len(each)] for each in shortfalls], axis=1),)

    values = np.stack([each.value for each in parts])
    return Kinked(values, choices(parts), choices([-each for each in parts]))


def _if_few(choices: list[Array]) -> Choices:
    return tuple(choices) if len(choices) <= MOST_PIECES else ()
