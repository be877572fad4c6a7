"""The published models: linear interpolation on n + 1 points."""

import numpy as np

from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.support.arrays import TINY, Array


class LinearFit:
    posterior = None

    def __init__(self, variables: int) -> None:
        self.capacity = variables + 1

    def fit(self, sample: Neighbourhood) -> Models:
        lagrange, lengths = _lagrange_gradients(sample.steps)
        gradients = (lagrange @ sample.changes).T
        # Point j's Taylor remainder, at most L‖sⱼ‖²/2, reaches the gradient through ∇ℓⱼ.
        remainders = lagrange * lengths**2 / 2
        bends = np.abs(gradients).max(axis=1) + TINY
        spread, groups = (remainders @ remainders.T)[None], np.zeros(len(bends), int)
        return Models(sample.centre, gradients, bends, spread, groups)

    def least_useful(self, steps: Array, radius: float) -> int:
        """The point whose loss leaves the best-poised set, with far ones going first.

        The volume left without point j is proportional to its weight in the one linear
        dependence among the steps. The newest point stays if any other can go.
        """
        lengths = np.linalg.norm(steps, axis=1)
        moved = np.flatnonzero(lengths)
        dependence = np.linalg.svd(steps[moved] / lengths[moved, None])[0][:, -1]
        scores = np.abs(dependence) / lengths[moved] * np.maximum(1, lengths[moved] / radius) ** 3
        if moved[-1] == len(steps) - 1:
            scores[-1] *= 1e-3
        return int(moved[scores.argmax()])


def _lagrange_gradients(steps: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(steps, axis=1)
    left, singular, right = np.linalg.svd(steps / lengths[:, None], full_matrices=False)
    return (right.T / np.maximum(singular, 1e-12)) @ left.T / lengths, lengths
