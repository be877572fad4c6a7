"""Polynomial models of every output around the current point, in scaled variables."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from penaltydfo.solver.models.known import Exact
from penaltydfo.solver.models.polynomial.forms import Forms
from penaltydfo.solver.subproblems.data import Linearisation
from penaltydfo.support.arrays import TINY, Array, Indices, Mask

# Of the marked outputs (columns) at steps (rows), or of their changes from another step.
Variances = Callable[[Array, Mask, Array | None], Array]


class Modelled(Protocol):
    """What a subproblem reads. Row 0 is the objective; the other rows are the terms c."""

    @property
    def values(self) -> Array: ...

    @property
    def linearisation(self) -> Linearisation: ...

    @property
    def curvature(self) -> object:
        """None if they are linear."""

    def change(self, steps: Array) -> Array: ...

    def gradients_at(self, step: Array) -> Array: ...

    def hessian(self, multipliers: Array, step: Array) -> Array: ...


class Curved(Protocol):
    """The nonlinear part of the models."""

    def value(self, steps: Array) -> Array: ...

    def gradients(self, step: Array) -> Array: ...

    def hessian(self, multipliers: Array, step: Array) -> Array: ...

    def diagonals(self) -> Array: ...

    def without(self, rows: slice | Indices) -> "Curved": ...


@dataclass
class Curvature:
    """That of polynomials, kept implicit: no Hessian is stored.

    Outputs come in G groups of K that share their `axes`. With tⱼ = axesⱼᵀs, an output's part is

        Σⱼ weightⱼ (θ₂tⱼ² + θ₃tⱼ³ + θ₄tⱼ⁴) + Σᵢ (squareᵢ fᵢ² + cubeᵢ fᵢ³),

    where f are the `forms` of s.
    """

    axes: Array  # (G, points, n)
    weights: Array  # (G, K, points)
    degrees: Array  # θ₂, θ₃, θ₄ as (3, G, 1, 1), or with the points on the last axis
    squares: Array  # (outputs, forms)
    cubes: Array
    forms: Forms

    def value(self, steps: Array) -> Array:
        t, own = steps @ self.axes.transpose(0, 2, 1), self.forms.of(steps)
        two, three, four = self.degrees
        coupled = self.weights @ (t * t * (two + t * (three + t * four))).transpose(0, 2, 1)
        squared = (own * own).T
        return (
            coupled.reshape(-1, len(steps)) + self.squares @ squared
            + self.cubes @ (squared * own.T)
        ).T  # fmt: skip

    def without(self, rows: slice | Indices) -> "Curvature":
        kept = np.ones((len(self.squares), 1))
        kept[rows] = 0.0
        weights = self.weights * kept.reshape(len(self.axes), -1, 1)
        return replace(self, weights=weights, squares=kept * self.squares, cubes=kept * self.cubes)

    def around(self, step: Array) -> "Curvature":
        """The same polynomials' nonlinear part, as seen from the end of this step."""
        t = (self.axes @ step)[:, None]
        two, three, four = self.degrees
        degrees = np.array(
            [two + t * (3 * three + 6 * t * four), three + 4 * t * four, four + 0 * t]
        )
        squares = self.squares + 3 * self.forms.of(step) * self.cubes
        return replace(self, degrees=degrees, squares=squares)

    def gradients(self, step: Array) -> Array:
        t = (self.axes @ step)[:, None]
        two, three, four = self.degrees
        coupled = (self.weights * (t * (2 * two + t * (3 * three + t * 4 * four)))) @ self.axes
        own = self.forms.of(step)
        separate = self.forms.by_variable((2 * self.squares + 3 * own * self.cubes) * own)
        return coupled.reshape(-1, len(step)) + separate

    def hessian(self, multipliers: Array, step: Array) -> Array:
        two, three, four = self.degrees
        factors, own = 2 * two, 2 * multipliers @ self.squares
        if step.any():
            t = (self.axes @ step)[:, None]
            factors = factors + t * (6 * three + t * (12 * four))
            own += 6 * self.forms.of(step) * (multipliers @ self.cubes)
        bends = multipliers.reshape(len(self.axes), 1, -1) @ self.weights * factors
        axes = self.axes.reshape(-1, len(step))
        hessian = (axes.T * bends.ravel()) @ axes
        self.forms.add_to_hessian(hessian, own)
        return hessian

    def diagonals(self) -> Array:
        """The second derivative of each output along each variable, at the centre."""
        coupled = self.degrees[0] * self.weights @ self.axes**2
        return 2 * (
            coupled.reshape(len(self.squares), -1) + self.forms.by_variable(self.squares, 2)
        )


class PieceShapes(Protocol):
    """With a row for each piece of one output."""

    def heights(self, steps: Array) -> Array: ...

    def derivatives(self, step: Array) -> tuple[Array, Array]: ...

    def cautions(self, radius: float) -> Array: ...


class PieceModels(NamedTuple):
    """The pieces of one output, as changes from its value at the centre."""

    output: int
    sign: float  # the output is the largest of them, or the least if this is −1
    offsets: Array
    gradients: Array
    shapes: PieceShapes


@dataclass
class Models:
    """Row 0 is the objective; the other rows are the terms c."""

    values: Array
    gradients: Array
    bends: Array  # the expected size of each output's second derivatives
    spread: Array  # (G, n, n): covariance of a gradient in each group, over its bend²
    groups: Indices  # of each output
    curvature: Curved | None = None
    posterior: Variances | None = None
    noise: Array | float = 0.0  # the deviation of a run, if the fit has inferred one
    pieces: list[PieceModels] = field(default_factory=list)
    exact: Exact | None = None  # adds the curvature of the known outputs

    def __post_init__(self) -> None:
        self.is_fitted = np.ones(len(self.values), bool)  # neither known nor made of pieces

    @classmethod
    def flat(cls, values: Array, n: int) -> "Models":
        """Before there is a sample."""
        none = np.zeros(len(values), int)
        return cls(values, np.zeros((len(values), n)), 0 * values, np.zeros((1, n, n)), none)

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation.of(self.values, self.gradients)

    @cached_property
    def slopes(self) -> Array:
        return np.sqrt((self.gradients * self.gradients).sum(axis=1))

    def make_exact(self, exact: Exact) -> None:
        self._make_linear(exact.outputs, exact.gradients)
        self.exact = None if exact.is_linear or self.curvature is None else exact

    def _make_linear(self, rows: slice | Indices, gradients: Array) -> None:
        self.gradients[rows] = gradients
        self.bends[rows], self.is_fitted[rows] = 0.0, False
        self.curvature = self.curvature and self.curvature.without(rows)

    def set_pieces(self, pieces: PieceModels) -> None:
        """The output's own row keeps the slope of the piece that leads at the centre."""
        row = slice(pieces.output, pieces.output + 1)
        self._make_linear(row, pieces.gradients[np.abs(pieces.offsets).argmin()])
        self.pieces.append(pieces)

    def change(self, steps: Array) -> Array:
        """The predicted change of every output, one row for each step."""
        return steps @ self.gradients.T + self.curved_part(steps)

    def curved_part(self, steps: Array) -> Array:
        if self.curvature is None:
            return np.zeros((len(steps), len(self.values)))
        part = self.curvature.value(steps)
        if self.exact:
            part[:, self.exact.outputs] = self.exact.curved_part(steps)
        return part

    def gradients_at(self, step: Array) -> Array:
        if self.curvature is None:
            return self.gradients
        gradients = self.gradients + self.curvature.gradients(step)
        if self.exact:
            gradients[self.exact.outputs] = self.exact.gradients_at(step)
        return gradients

    def hessian(self, multipliers: Array, step: Array) -> Array:
        if self.curvature is None:
            return np.zeros((len(step), len(step)))
        hessian, exact = self.curvature.hessian(multipliers, step), self.exact
        return hessian + exact.hessian(multipliers[exact.outputs]) if exact else hessian

    def diagonals(self) -> Array:
        if self.curvature is None:
            return np.zeros_like(self.gradients)
        diagonals = self.curvature.diagonals()
        if self.exact:
            diagonals[self.exact.outputs] = self.exact.diagonals
        return diagonals

    def variances(self, steps: Array, outputs: Mask, origin: Array | None = None) -> Array:
        """As `Variances`. Linear models have only the doubt in their slopes."""
        if self.posterior:
            return self.posterior(steps, outputs & self.is_fitted, origin)
        steps = steps if origin is None else steps - origin
        by_group = ((steps @ self.spread) * steps).sum(axis=2).T
        return by_group[:, self.groups] * self.bends**2 * outputs

    def gradient_deviations(self) -> Array:
        variances = self.spread.diagonal(axis1=1, axis2=2)[self.groups]
        return self.bends[:, None] * np.sqrt(np.maximum(variances, 0.0))

    def uncertainty(self, multipliers: Array) -> Array:
        """The covariance of the Lagrangian's gradient over its squared curvature: a length²."""
        weights = np.abs(multipliers)
        importance = weights * self.bends
        shares = importance / (importance.sum() + 1e-6 * (weights @ self.slopes) + TINY)
        groups, n, _ = self.spread.shape
        by_group = np.bincount(self.groups, shares * shares, groups)
        return (by_group @ self.spread.reshape(groups, -1)).reshape(n, n)
