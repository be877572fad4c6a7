"""Step 3 of Algorithm 1: a step that achieves the decrease (31), refined with curvature."""

from typing import NamedTuple

import numpy as np

from penaltydfo.solver.models.polynomials import Modelled
from penaltydfo.solver.subproblems.data import Linearisation, Minimiser, Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import Outer
from penaltydfo.solver.subproblems.quadratic_program import convexify
from penaltydfo.support.arrays import Array

CAUCHY_FRACTION = 0.05  # κ_d in (31)
_ROUNDS, _THOROUGH_ROUNDS = 4, 10
_SAME_HESSIAN = 0.03  # the length of step over which H is not worth computing again
_WELL_JUDGED, _THOROUGHLY = 0.1, 0.02  # of the decrease: a misjudgement not worth a correction
_BACKTRACK = 0.25 ** np.arange(16)[:, None]


class Step(NamedTuple):
    move: Array
    length: float
    weights: Array  # the terms' multipliers
    decrease: float  # of the model of Φ
    outputs: Array  # their models at the end of the step
    linear: Array  # the LP's step on the same region, or the first QP's in its place
    criticality: float  # the LP's decrease over min(Δ, 1), or a bound on it: at least η

    @property
    def terms(self) -> Array:
        return self.outputs[1:]

    def reaches(self, radius: float) -> bool:
        """Whether it is the trust region that has stopped it."""
        return self.length > 0.99 * radius


class StepProblem:
    """Minimise the model of Φ. `multipliers` weigh the outputs in the Lagrangian.

    It pays to be thorough on models that are good far from their centre.
    """

    def __init__(
        self,
        models: Modelled,
        outer: Outer,
        lp: LinearSolver,
        multipliers: Array,
        is_thorough: bool = False,
    ) -> None:
        self._rounds = _THOROUGH_ROUNDS if is_thorough else _ROUNDS
        self._well_judged = _THOROUGHLY if is_thorough else _WELL_JUDGED
        self._models, self._outer, self._lp, self._multipliers = models, outer, lp, multipliers
        self._objective = float(multipliers[0])
        self._model = models.linearisation.weighted(self._objective)
        self._at_zero = float(outer.value(self._model.terms))
        self._curvature = 0.0

    def solve(self, region: Region, warm: bool) -> Step:
        """The better of HiGHS's Cauchy step and its refinement.

        With `warm`, the multipliers are the last iteration's. Their active set usually still
        holds, and the LP is spared if duality shows that the refined step achieves (31).
        """
        if self._models.curvature is None:
            return self._cauchy_step(region)
        if warm:
            step, _ = self._refine(region, self._multipliers[1:], careful=False)
            if step and self._achieves_cauchy_decrease(step, region):
                return step
        cauchy = self._cauchy_step(region)
        weights = self._outer.guess_from(
            self._model, Minimiser(cauchy.linear, cauchy.weights), region
        )
        step, first = self._refine(region, weights)
        if step and step.decrease >= cauchy.decrease:
            return step._replace(linear=cauchy.linear, criticality=cauchy.criticality)
        # The QP's multipliers are the better ones even when its step is not.
        return cauchy._replace(weights=first.weights) if first else cauchy

    def _cauchy_step(self, region: Region) -> Step:
        """The best of ever shorter multiples of the LP's step: one of them achieves (31)."""
        direction, weights, _ = self._outer.minimise_linear(self._model, region, self._lp)
        gain = max(0.0, self._outer.decrease(self._model, direction))
        moves = direction[None] if self._models.curvature is None else _BACKTRACK * direction
        changes = self._models.change(moves)
        terms = self._model.terms + changes[:, 1:]
        decreases = self._at_zero - self._outer.value(terms) - self._objective * changes[:, 0]
        best = int(decreases.argmax())
        return Step(
            moves[best], _length(moves[best]), weights, float(decreases[best]),
            self._models.values + changes[best], direction, gain / min(region.radius, 1.0),
        )  # fmt: skip

    def _achieves_cauchy_decrease(self, step: Step, region: Region) -> bool:
        """(31), with the bound on η in place of η."""
        gain, radius = step.criticality * min(region.radius, 1.0), region.radius
        curvature = self._curvature * radius**2
        return step.decrease >= CAUCHY_FRACTION * gain * min(1.0, gain / (curvature + 1e-300)) > 0

    def _refine(
        self, region: Region, weights: Array, careful: bool = True
    ) -> tuple[Step | None, Minimiser | None]:
        """Sequential quadratic programming on the models, which costs no evaluation.

        The first round is the step with H, the Hessian of the Lagrangian; the later ones are
        its second-order corrections. Returns the best step, and the first round's solution.
        Unless `careful`, a first round that fails is left to the caller's LP.
        """
        outer, model, seen = self._outer, self._model, region
        move, multipliers = np.zeros_like(model.gradient), self._multipliers
        best = first = None
        decrease, here, criticality = 0.0, self._at_zero, 0.0
        for _ in range(self._rounds):
            needs_hessian = first is None or _length(move) > _SAME_HESSIAN
            if needs_hessian:
                manifold = _active_normals(outer, model, seen, multipliers)
                hessian, shift = convexify(self._models.hessian(multipliers, move), *manifold)
                shifted = model._replace(gradient=model.gradient + shift)
            else:
                shifted = model
            found = outer.minimise_quadratic(shifted, hessian, seen, weights)
            active_set_is_stale = found is None and (careful or first)
            if active_set_is_stale:
                weights = outer.guess_from(
                    model, outer.minimise_linear(model, seen, self._lp), seen
                )
                found = outer.minimise_quadratic(shifted, hessian, seen, weights)
            if found is None:
                break
            step, weights, _ = found
            if first is None:
                first, self._curvature = found, float(hessian.trace())
                if not careful:
                    criticality = self._dual_bound(region, weights) / min(region.radius, 1.0)
            linearised = float(outer.value(model.at(step)))
            expected = (
                decrease + here - linearised - (shifted.gradient + 0.5 * hessian @ step) @ step
            )
            move = region.clip(move + step)
            change = self._models.change(move[None])[0]
            terms = self._model.terms + change[1:]
            here = float(outer.value(terms))
            decrease = float(self._at_zero - here - self._objective * change[0])
            if best is None or decrease > best.decrease:
                outputs = self._models.values + change
                best = Step(
                    move, _length(move), weights, decrease, outputs, first.step, criticality
                )
            misjudged = max(abs(decrease - float(expected)), abs(here - linearised))
            if misjudged <= self._well_judged * abs(decrease):
                break
            multipliers = np.concatenate([[self._objective], weights])
            gradients = self._models.gradients_at(move)
            model = Linearisation(self._objective * gradients[0], terms, gradients[1:])
            seen = region.seen_from(move)
        return best, first

    def _dual_bound(self, region: Region, weights: Array) -> float:
        """No step in the region lowers the linearised Φ by more than this."""
        gradient = self._model.gradient + weights @ self._model.jacobian
        fall = -float(gradient @ np.where(gradient > 0, region.lower, region.upper))
        return self._outer.gap(self._model.terms, weights) + fall


def _active_normals(
    outer: Outer, model: Linearisation, region: Region, multipliers: Array
) -> tuple[Array, Array]:
    """Normals and residuals of the kinks and bounds that the multipliers say are holding."""
    normals, residuals = outer.kinks(model, multipliers[1:])
    if region.lower.all() and region.upper.all():
        return normals, residuals
    gradient = model.gradient + multipliers[1:] @ model.jacobian
    held = np.where(gradient > 0, region.lower, region.upper) == 0
    normals = np.concatenate([normals, np.eye(len(held))[held]])
    return normals, np.concatenate([residuals, np.zeros(len(normals) - len(residuals))])


def _length(move: Array) -> float:
    return float(np.abs(move).max())
