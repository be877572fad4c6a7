"""An outer function of outputs that are themselves the largest, or the least, of several pieces."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.solver.subproblems.data import HalfSpaces, Linearisation, Minimiser, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer.base import MAX_CELLS, Outer
from penaltydfo.support.arrays import TINY, Array, Indices


class Group(NamedTuple):
    """An output is its own row plus the largest of these terms, or the least if `sign` is −1."""

    output: int  # 0 for the objective
    sign: float
    terms: Indices


class Pieced(Outer):
    """The terms are the inner function's, and then the pieces.

    Where one piece of each output leads, the subproblem is the inner function's own, with cuts
    that keep the others behind. Their multipliers say when another piece should lead.
    """

    def __init__(self, inner: Outer, objective_weight: float, groups: Sequence[Group]) -> None:
        self._inner, self._objective_weight, self._groups = inner, objective_weight, groups
        self._size = int(groups[0].terms[0])

    def outputs(self, terms: Array) -> Array:
        """The pieces' share of the objective, and then the inner function's terms."""
        outputs = np.concatenate([0 * terms[..., :1], terms[..., : self._size]], axis=-1)
        for output, sign, rows in self._groups:
            outputs[..., output] += sign * (sign * terms[..., rows]).max(axis=-1)
        return outputs

    def value(self, terms: Array) -> Array:
        outputs = self.outputs(terms)
        return self._objective_weight * outputs[..., 0] + self._inner.value(outputs[..., 1:])

    def minimise_linear(self, model: Linearisation, region: Region, lp: LinearSolver) -> Minimiser:
        def solve(cell: Linearisation, within: Region) -> Minimiser:
            return self._inner.minimise_linear(cell, within, lp)

        found = self._cross_cells(model, region, self._leaders(model, 0 * model.terms), solve)
        assert found is not None
        return found

    def minimise_quadratic(
        self, model: Linearisation, hessian: Array, region: Region, guess: Array
    ) -> Minimiser | None:
        weights = guess[: self._size]

        def solve(cell: Linearisation, within: Region) -> Minimiser | None:
            nonlocal weights
            found = self._inner.minimise_quadratic(cell, hessian, within, weights)
            weights = found.weights if found else weights
            return found

        return self._cross_cells(model, region, self._leaders(model, guess), solve)

    def guess_from(self, model: Linearisation, solution: Minimiser, region: Region) -> Array:
        """A piece that leads at the solution is marked by a weight, however small."""
        heights, guess = model.at(solution.step), solution.weights.copy()
        for _, sign, rows in self._groups:
            guess[rows[(sign * heights[rows]).argmax()]] += sign * TINY
        inner = Minimiser(solution.step, guess[: self._size])
        cell = self._cell(model, self._leaders(model, guess))
        guess[: self._size] = self._inner.guess_from(cell, inner, region)
        return guess

    def kinks(self, model: Linearisation, weights: Array) -> tuple[Array, Array]:
        leaders = self._leaders(model, weights)
        found = [self._inner.kinks(self._cell(model, leaders), weights[: self._size])]
        for (_, _, rows), leader in zip(self._groups, leaders, strict=True):
            tied = rows[(weights[rows] != 0) & (rows != leader)]
            gaps = model.terms[tied] - model.terms[leader]
            found.append((model.jacobian[tied] - model.jacobian[leader], gaps))
        normals, residuals = zip(*found, strict=True)
        return np.vstack(normals), np.concatenate(residuals)

    def _leaders(self, model: Linearisation, weights: Array) -> list[int]:
        """The pieces with most weight; in an output that has none, the one that leads now."""
        leaders = []
        for _, sign, rows in self._groups:
            scores = np.abs(weights[rows]) if weights[rows].any() else sign * model.terms[rows]
            leaders.append(int(rows[scores.argmax()]))
        return leaders

    def _cell(self, model: Linearisation, leaders: list[int]) -> Linearisation:
        gradient = model.gradient
        terms, jacobian = model.terms[: self._size].copy(), model.jacobian[: self._size].copy()
        for (output, _, _), leader in zip(self._groups, leaders, strict=True):
            if output == 0:
                gradient = gradient + self._objective_weight * model.jacobian[leader]
            else:
                terms[output - 1] += model.terms[leader]
                jacobian[output - 1] += model.jacobian[leader]
        return Linearisation(gradient, terms, jacobian)

    def _cross_cells(
        self,
        model: Linearisation,
        region: Region,
        leaders: list[int],
        solve: Callable[[Linearisation, Region], Minimiser | None],
    ) -> Minimiser | None:
        solution = None
        tried: set[tuple[int, ...]] = set()
        while tuple(leaders) not in tried and len(tried) < MAX_CELLS:
            tried.add(tuple(leaders))
            rivals, cuts = self._rivals(model, region, leaders)
            found = solve(self._cell(model, leaders), region.cut_by(cuts))
            if found is None:
                break
            pressures = np.zeros(len(model.terms))
            if len(rivals) and len(found.pressures):
                pressures[rivals] = np.maximum(found.pressures[-len(rivals) :], 0.0)
            weights = np.concatenate([found.weights, pressures[self._size :]])
            totals = np.append(self._objective_weight, found.weights)
            successors = list(leaders)
            for place, (output, sign, rows) in enumerate(self._groups):
                total, pressed = sign * totals[output], pressures[rows].sum()
                if pressed > max(total, 0.0) * (1 + 1e-9):  # the leader's own share is negative
                    successors[place] = int(rows[pressures[rows].argmax()])
                    weights[rows] *= totals[output] / pressed
                else:
                    weights[rows] *= sign
                    weights[leaders[place]] = sign * (total - pressed)
            solution, leaders = Minimiser(found.step, weights), successors
        return solution

    def _rivals(
        self, model: Linearisation, region: Region, leaders: list[int]
    ) -> tuple[Indices, HalfSpaces]:
        """The pieces that could overtake their leader within the region, and cuts against that."""
        sizes = [len(group.terms) for group in self._groups]
        leader = np.repeat(leaders, sizes)
        signs = np.repeat([group.sign for group in self._groups], sizes)
        normals = signs[:, None] * (model.jacobian[self._size :] - model.jacobian[leader])
        offsets = signs * (model.terms[leader] - model.terms[self._size :])
        close = np.abs(normals) @ region.reach > offsets
        return self._size + np.flatnonzero(close), HalfSpaces(normals[close], offsets[close])
