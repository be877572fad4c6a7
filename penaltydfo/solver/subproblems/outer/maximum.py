"""Outer functions that are the largest of several pieces: max and the ℓ∞ norms."""

import numpy as np

from penaltydfo.solver.subproblems.data import Linearisation, Minimiser, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer.base import MAX_CELLS, Outer
from penaltydfo.solver.subproblems.quadratic_program import minimise_quadratic
from penaltydfo.support.arrays import Array, Mask


class Maximum(Outer):
    """h(c) = the largest of wᵢcᵢ, of −wᵢcᵢ for two-sided terms and, if `floored`, of 0."""

    def __init__(self, weights: Array, two_sided: Mask, floored: bool = True) -> None:
        self._size = len(weights)
        floor = np.zeros(int(floored), int)  # the piece 0·c₀
        self._term = np.concatenate([np.arange(self._size), np.flatnonzero(two_sided), floor])
        self._factor = np.concatenate([weights, -weights[two_sided], floor])
        self._floored = floored

    def value(self, terms: Array) -> Array:
        return (terms[..., self._term] * self._factor).max(axis=-1)

    def minimise_linear(self, model: Linearisation, region: Region, lp: LinearSolver) -> Minimiser:
        return self._on_terms(minimise_largest(self._pieces(model), region, lp))

    def minimise_quadratic(
        self, model: Linearisation, hessian: Array, region: Region, guess: Array
    ) -> Minimiser | None:
        leader = int(self._shares(guess).argmax())
        found = minimise_largest_curved(self._pieces(model), hessian, region, leader)
        return found and self._on_terms(found)

    def kinks(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        tied = self._shares(weights) > 1e-12
        _, values, slopes = self._pieces(model)
        values, slopes = values[tied], slopes[tied]
        return slopes[1:] - slopes[:1], values[1:] - values[:1]

    def _pieces(self, model: Linearisation) -> Linearisation:
        values = model.terms[self._term] * self._factor
        slopes = model.jacobian[self._term] * self._factor[:, None]
        return Linearisation(model.gradient, values, slopes)

    def _on_terms(self, solution: Minimiser) -> Minimiser:
        weights = np.bincount(self._term, solution.weights * self._factor, self._size)
        return solution._replace(weights=weights.astype(float))

    def _shares(self, weights: Array) -> Array:
        """The convex combination of pieces that gives these weights of the terms."""
        shares = np.maximum(weights[self._term] / np.where(self._factor, self._factor, np.inf), 0)
        if self._floored:
            shares[-1] = 1 - shares.sum()
        return shares


def minimise_largest(pieces: Linearisation, region: Region, lp: LinearSolver) -> Minimiser:
    """Minimise gᵀs + max(c + As)."""
    live = _can_lead(pieces, region)
    values = pieces.terms[live]
    reduced = Linearisation(pieces.gradient, values - values.max(), pieces.jacobian[live])
    found = lp.minimise(
        reduced, region, np.zeros(len(values)), np.full(len(values), np.inf), convex=True
    )
    return found._replace(weights=_convex_weights(found.weights, live))


def minimise_largest_curved(
    pieces: Linearisation, hessian: Array, region: Region, leader: int
) -> Minimiser | None:
    """Add ½sᵀHs: minimise one piece while it is the largest, and move on if it has no weight."""
    live = _can_lead(pieces, region)
    values, slopes = pieces.terms[live], pieces.jacobian[live]
    leader = int(live[:leader].sum() if live[leader] else values.argmax())
    solution = None
    for _ in range(MAX_CELLS):
        found = minimise_quadratic(
            pieces.gradient + slopes[leader], hessian, slopes - slopes[leader],
            np.full(len(values), -np.inf), values[leader] - values, region,
        )  # fmt: skip
        if found is None:
            break
        shares = found.weights
        shares[leader] += 1 - shares.sum()
        solution = found._replace(weights=_convex_weights(shares, live))
        if shares[leader] >= -1e-9:
            break
        leader = int(shares.argmax())
    return solution


def _can_lead(pieces: Linearisation, region: Region) -> Mask:
    swing = np.abs(pieces.jacobian) @ region.reach
    return pieces.terms + swing >= (pieces.terms - swing).max()


def _convex_weights(shares: Array, live: Mask) -> Array:
    weights = np.zeros(len(live))
    weights[live] = np.maximum(shares, 0.0) if shares.max() > 0 else 1.0
    return weights / weights.sum()
