"""The best rational approximation of exp on [-1, 1]. Its error ripples between equal extremes.

penaltydfo solve examples/minimax_approximation.py
"""

import numpy as np

GRID = np.linspace(-1, 1, 81)

h = "linf"
names = ["p0", "p1", "p2", "q1"]
x0 = [1.0, 0.5, 0.0, 0.0]


def objective(x):
    p0, p1, p2, q1 = x
    errors = (p0 + p1 * GRID + p2 * GRID**2) / (1 + q1 * GRID) - np.exp(GRID)
    return {f"t = {t:.3f}": error for t, error in zip(GRID, errors, strict=True)}
