"""Smooth constrained problems of any size, for measuring cost."""

import numpy as np
from cases import Array, Case, Outputs


def chain(n: int, equalities: int, inequalities: int, budget: int) -> Case:
    """A chained quartic under dense, curved constraints."""
    rng = np.random.default_rng(n)
    target = rng.uniform(0.5, 1.5, n)
    rows = rng.normal(size=(equalities + inequalities, n)) / np.sqrt(n)

    def outputs(x: Array) -> Outputs:
        objective = np.sum((x - target) ** 2) + np.sum((x[1:] - x[:-1] ** 2) ** 2) / 2
        projections = rows @ x
        values = projections + 0.1 * projections**2 + 0.1 * (x @ x) / n - 0.3
        return float(objective), values[:equalities], values[equalities:]

    free = np.full(n, np.inf)
    return Case(f"chain {n}", np.zeros(n), -free, free, budget, outputs, None)
