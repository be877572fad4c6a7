"""The subproblem with values from catalogues: the best open choice on the model."""

import numpy as np

from penaltydfo.jobs.built.model.assessment import Assessment
from penaltydfo.jobs.built.subproblem import Penalised, Proposal, RowModels, Tightening, merit
from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.solver.discrete.choice import ChoiceProblem, Footing, Key
from penaltydfo.solver.models.sliced import SlicedModels
from penaltydfo.solver.subproblems.integer_program import Charges

_TRIES = 4


def best_choice(
    here: Assessment, relaxed: Proposal, catalogues: Catalogues, barred: frozenset[Key],
    radius: float, tightening: Tightening,
) -> Proposal | None:  # fmt: skip
    """Each choice is assessed in full, and its worst parts then count for the next."""
    rows, stance, sigma = (
        relaxed.problem.models.rows,
        relaxed.problem.models.stance,
        relaxed.problem.sigma,
    )
    found: list[Proposal] = []
    for turn in range(_TRIES):
        problem = Penalised(models := RowModels(rows, stance), sigma)
        none, offsets = np.zeros(models.size), models.by_output(tightening.of(rows))
        weights = (
            relaxed.optimum.weights
            if not turn
            else problem.optimum(radius, tightening.of(rows)).weights
        )
        x, scale = (np.append(each[stance.free], [1.0] * models.levels) for each in stance[:2])
        at = Footing(
            x,
            scale,
            catalogues.among(stance.free),
            SlicedModels(models, none, none == 0, offsets),
            weights,
        )
        charges = Charges(problem.charges, np.zeros(len(problem.charges), bool), True)
        choices = ChoiceProblem(at, charges, problem.room(radius))
        options = [choices.best_change(guess := models.fitted(relaxed.optimum.step), barred)]
        if (own := choices.key_of(none)) not in barred:
            options.append(choices.adjusted(own, guess))
        if not (choice := max(filter(None, options), key=lambda e: e.decrease, default=None)):
            break
        best = min((merit(each.there, sigma, tightening) for each in found), default=np.inf)
        if choices.value(choice.outputs) >= best:
            break
        there = here.demands.assess(catalogues.snap(stance.designs(choice.move)), rows.anchors)
        found.append(
            Proposal(problem, relaxed.optimum._replace(step=choice.move, weights=weights), there)
        )
        rows, barred = rows.with_anchors_of(there), barred | {choice.key}
    return min(found, key=lambda each: merit(each.there, sigma, tightening), default=None)
