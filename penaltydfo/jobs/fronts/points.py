"""One point of a front: the ordinary problem that gives it, and what its end says of the curve."""

from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.fronts.curve import Knot, Probe
from penaltydfo.problem.outputs import find
from penaltydfo.problem.problem import Problem
from penaltydfo.run.local_search import End
from penaltydfo.support.arrays import Array


def problem_for(stated: Problem, probe: Probe) -> Problem:
    """Unlike a limit of the user's, the level may be crossed on the way."""
    aim, other = stated.aims[probe.aim], stated.aims[1 - probe.aim]
    levels = [stated.limit_on(other, probe.level)] if np.isfinite(probe.level) else []
    limits = [*stated.limits, *levels]
    return replace(stated, objective=aim.name, sign=aim.sign, second=other, limits=limits)


def values_of(stated: Problem, seen: Problem, record: Record) -> Array:
    """Of both objectives, as they are minimised. `seen` is the problem of its search."""
    named = seen.quantities(record.x, record.answer.outputs, seen.wanted).named
    blocks = [np.ravel(np.asarray(find(named, seen.key_of_aim(n)))) for n, _ in stated.aims]
    return np.array([aim.sign * float(b[0]) for aim, b in zip(stated.aims, blocks, strict=True)])


def knot_of(stated: Problem, end: End, aim: int) -> Knot:
    """The slope is the multiplier of whatever limits the other objective."""
    scoring, other = end.formulation.scoring, stated.aims[1 - aim]
    price, layout = 0.0, scoring.layout
    if evidence := end.solution.evidence:
        by_term = end.formulation.by_term(evidence.certificate.multipliers[1:])
        for row, multiplier in zip(layout.rows, layout.by_row(by_term, np.add), strict=True):
            is_level = row.kind == ("le" if other.sign > 0 else "ge")
            price += multiplier * (is_level and row.stated.output == other.name)
    slope = np.nan if price <= 0 else -price if aim else -1 / price
    gap = 0.0 if end.reason.is_certified and np.isnan(end.solution.gap) else end.solution.gap
    gaps = np.where(np.arange(2) == aim, np.nan_to_num(gap, nan=np.inf), 0.0)
    return Knot(values_of(stated, scoring.problem, end.record), gaps, float(slope))
