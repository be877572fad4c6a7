"""Array types shared by every layer."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)
TINY = 1e-150  # guards divisions; its square is still a normal number


def has_many_digits(x: Array) -> Mask:
    return np.array([float(f"{value:.10g}") != value for value in x.tolist()], bool)
