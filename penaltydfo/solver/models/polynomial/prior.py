"""How large each kind of nonlinearity is expected to be, learnt from the sample.

The updates are MacKay's fixed-point steps for the marginal likelihood: a variance grows when
its part of the fit is larger than its share of the degrees of freedom.
"""

import numpy as np

from penaltydfo.solver.models.polynomial.forms import families
from penaltydfo.solver.tuning import MANY_VARIABLES
from penaltydfo.support.arrays import Array

# For each kind of term: its first variance; its floor, which keeps it possible and so keeps the
# models fully linear; the damping of its updates; and its share in the outputs' amplitude.
_KINDS = np.array([
    [1.0, 1e-4, 0.2, 1.0],  # all products of two variables
    [0.03, 1e-6, 0.2, 0.01],  # of three
    [0.003, 1e-7, 0.2, 0.01],  # of four
    [1e-3, 1e-10, 0.2, 0.0],  # the remainder that no polynomial explains
    [3.0, 1e-5, 0.15, 1.0],  # each variable's own square
    [0.1, 1e-7, 0.15, 0.01],  # each variable's own cube
    [2.0, 1e-5, 0.15, 1.0],  # each link's square
    [0.3, 1e-7, 0.15, 0.01],  # each link's cube
])  # fmt: skip
_REMAINDER, _SQUARES = 3, 4  # their rows there. The terms of φ begin with the squares.
_METRIC_DAMPING = 0.4
# There are nᵏ products of k variables, but an output grows only like n. So in a large problem
# their variances are diluted, to keep the share that they have at this size.
_USUAL_SIZE = 10
_PROFILE_SHARE = 1 / 3  # of a form's first variance, for each of the three resolutions
# A large problem learns only once in a stretch of points, and has few of them for each form.
_HASTE, _POOLING, _LARGE_DAMPING = 1.8, 0.4, 10.0


class Prior:
    """Outputs come in G groups of K. A group shares all but its outputs' amplitudes.

    `variances` holds those of the first four kinds of term, and then one for each term of φ.
    `metric` is how much each variable takes part in the products.
    """

    def __init__(self, groups: int, members: int, n: int) -> None:
        self.amplitudes = np.zeros((groups, members))
        self.metric = np.ones((groups, n))
        self._n, self._is_large = n, n >= MANY_VARIABLES
        own = [
            (_SQUARES + cubes + 2 * family.of_links, family.size, _PROFILE_SHARE**family.is_profile)
            for cubes in (0, 1)
            for family in families(n)
        ]
        dilution = (_USUAL_SIZE / n if self._is_large else 1.0) ** np.array([1, 2, 3, 3])
        products = [(kind, 1, factor) for kind, factor in enumerate(dilution)]
        kinds, sizes, factors = map(np.array, zip(*products, *own, strict=True))
        start, self._floors, self._damping, level = np.repeat(_KINDS[kinds].T, sizes, axis=1)
        start *= np.repeat(factors, sizes)
        self._floors[:_SQUARES] *= dilution
        self.variances = np.tile(start, (groups, 1))
        self._level = level / np.repeat(sizes, sizes)
        self._of_square_profiles = np.repeat((kinds == _SQUARES) * (sizes < n) / sizes, sizes)
        self._alike = np.repeat(np.eye(len(sizes)), sizes, axis=0)

    @property
    def of_degrees(self) -> Array:
        """θ₂, θ₃ and θ₄."""
        return self.variances[:, :_REMAINDER]

    @property
    def of_remainder(self) -> Array:
        return self.variances[:, _REMAINDER:_SQUARES]

    @property
    def of_own_terms(self) -> Array:
        """Of the terms of φ."""
        return self.variances[:, _SQUARES:]

    def guard_amplitudes(self, slopes: Array, noise: Array) -> None:
        """Until curvature shows, expect it to match the slope. The floor keeps a linear or
        constant output from overflowing a division.
        """
        known = self.amplitudes if self.amplitudes.any() else slopes
        self.amplitudes = np.maximum(known, 1e-12 * slopes + 1e-30 * noise + 1e-100)

    def quadratic_variance(self) -> Array:
        """Of the coefficient of a typical variable's square, in each group."""
        along = self.variances[:, :1] * self.metric**2 + self.of_own_terms[:, : self._n]
        return along.sum(axis=1) / self._n + self.variances @ self._of_square_profiles

    def update(self, growth: Array, by_kind: Array, by_variable: Array) -> None:
        """`growth` multiplies the amplitudes' squares. In the others, [:, 0] is the size of the
        fit and [:, 1] the degrees of freedom.
        """
        if self._is_large:
            variances = self.variances * _ratio(by_kind + self._pooled(by_kind), 1e-3) ** _HASTE
        else:
            variances = self.variances * _ratio(by_kind, self._damping)
        metric = self.metric * _ratio(by_variable, _METRIC_DAMPING * _LARGE_DAMPING**self._is_large)
        mean = metric.sum(axis=1, keepdims=True) / self._n
        self.metric = np.maximum(metric / mean, 1e-3)
        level = (variances @ self._level)[:, None]
        self.variances = np.maximum(variances / level, self._floors)
        self.amplitudes = self.amplitudes * np.sqrt(growth * level)

    def _pooled(self, by_kind: Array) -> Array:
        """Evidence that draws each term's update towards that of all the terms of its family."""
        shared = _ratio(by_kind @ self._alike, _KINDS[0, 2]) @ self._alike.T
        return _POOLING * np.stack([shared, np.ones_like(shared)], axis=1)


def _ratio(evidence: Array, damping: Array | float) -> Array:
    evidence = np.maximum(evidence, 0.0) + damping
    return np.minimum(np.maximum(evidence[:, 0] / evidence[:, 1], 0.1), 10.0)
