"""Array types shared by every layer."""

from types import NoneType

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)
DEPENDENT = 1e-6  # a unit vector that is this close to the span of others adds nothing to it
TINY = 1e-150  # guards divisions; its square is still a normal number


def has_many_digits(x: Array) -> Mask:
    """More than ten; 0.1 + 0.2 has one."""
    short = np.array([float(f"{value:.10g}") for value in x.tolist()])
    return np.abs(short - x) > 1e-12 * np.abs(x)


def spread_out(steps: Array, most: int, share: float, least: float) -> list[int]:
    """The nearest of these steps from a centre, less those that crowd a nearer one: within this
    share of their own length, or within the least distance.
    """
    lengths, chosen = np.linalg.norm(steps, axis=1), list[int]()
    for index in np.argsort(lengths, kind="stable").tolist():
        if len(chosen) == most:
            break
        apart = np.linalg.norm(steps[chosen] - steps[index], axis=1).min(initial=np.inf)
        if apart > max(share * lengths[index], least):
            chosen.append(index)
    return chosen


def finite_or_none(limits: Array) -> list[float | None]:
    """For JSON, which has no infinity."""
    return [float(limit) if np.isfinite(limit) else None for limit in limits]


def from_json_list(values: object, missing: float = np.nan) -> Array:
    """`missing` stands in for None. TypeError unless the rest are numbers."""
    if type(values) is not list or any(type(v) not in (int, float, NoneType) for v in values):
        raise TypeError
    return np.array([missing if v is None else v for v in values], float)
