"""Before the search for a verdict: where it should start, and which scenarios will govern there."""

from dataclasses import replace

import numpy as np

from penaltydfo.jobs.rehearsal import Rehearsal
from penaltydfo.jobs.scenarios import watching
from penaltydfo.jobs.scenarios.inspection import Inspection, maker
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.run.runs import Runs
from penaltydfo.support.arrays import Array

_TURNS = 3  # of the loop on the surrogate


def foresee(runs: Runs, problem: WorstCase, x: Array, scale: Array) -> Inspection | None:
    """The job's own loop, on the surrogate around x. None if the runs do not tell."""
    rehearsal = Rehearsal(runs, problem, x, scale)
    watched: Watched = {}
    for turn in range(_TURNS + 1):
        inspection = Inspection(problem, x, maker(rehearsal.runs), {})
        if inspection.failures:
            return None
        if turn == _TURNS or (watched and not inspection.marks.missed(watched).any()):
            break
        chosen = inspection.marks.near(0.0 if turn else np.inf)  # any limit may come to hold it
        watched = watching.with_governing(inspection, chosen, watched)
        if not (optimum := rehearsal.optimum(replace(problem, watched=watched), x)):
            return None
        x = optimum.record.x
    return inspection
