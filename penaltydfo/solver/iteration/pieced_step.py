"""Step 3 of Algorithm 1 when some outputs are modelled by their pieces."""

from dataclasses import replace

import numpy as np

from penaltydfo.solver.iteration.step import Step, StepProblem
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.models.kinked.pieced_models import PiecedModels
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.outer.pieced import Pieced
from penaltydfo.support.arrays import Array


def pieced_step(merit: CompositeFunction, region: Region) -> Step:
    """The pieces are further terms of a larger composite problem. The step that comes back
    speaks of the outputs alone, and each output's pieces keep their own multipliers.
    """
    search = merit.search
    models = PiecedModels(search.models, _cautious_within(search, region))
    kinked = list(search.findings.pieces.values())
    outer = Pieced(merit.outer, merit.objective_weight, models.groups)
    multipliers = np.concatenate([search.multipliers, *(each.weights for each in kinked)])
    step = StepProblem(models, outer, search.lp, multipliers).solve(region, warm=False)
    for group, pieces in zip(models.groups, kinked, strict=True):
        search.findings.pieces[group.output] = replace(pieces, weights=step.weights[group.terms])
    outputs = outer.outputs(step.terms)
    outputs[0] += step.outputs[0]
    return step._replace(weights=step.weights[: len(outputs) - 1], outputs=outputs)


def _cautious_within(search: Search, region: Region) -> float:
    """Caution slows the last digits, so it pays only under `gap_tol`."""
    return region.radius if search.task.gap_tolerance else 0.0


class LinearisedTerms:
    """The terms' linear models. That of a kinked one is the largest of its pieces'."""

    def __init__(self, merit: CompositeFunction) -> None:
        models = merit.search.models
        self._lp, self._outer, self._model = merit.search.lp, merit.outer, models.linearisation
        if models.pieces:
            pieced = PiecedModels(models)
            self._outer, self._model = Pieced(merit.outer, 0.0, pieced.groups), pieced.linearisation

    def at(self, step: Array) -> Array:
        terms = self._model.at(step)
        return self._outer.outputs(terms)[1:] if isinstance(self._outer, Pieced) else terms

    def least(self, region: Region) -> Array:
        """Where h is least in this region."""
        found = self._outer.minimise_linear(self._model.weighted(0.0), region, self._lp)
        return self.at(found.step)
