"""What the model says of one design as built, for its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.built.model.assessment import Assessment, Demands
from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.joint import Joint
from penaltydfo.jobs.built.model.worst_parts import is_inside, plainest
from penaltydfo.jobs.built.model.yields import Prediction
from penaltydfo.jobs.scenarios.inspection import Inspection
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import Watched, WorstCase
from penaltydfo.problem.values.rows import Row
from penaltydfo.run.numerics import for_models
from penaltydfo.solver import tuning
from penaltydfo.solver.scales.scaling import hinted_scale
from penaltydfo.support.arrays import Array, Mask

_GOVERNS = 0.02  # of a mark's unit
_BINS, _PLAIN_PARTS, _MOST_TOLERANCES = 40, 8192, 20


class Worst(NamedTuple):
    """Of one side of a limit."""

    mark: int
    scenario: Scenario
    height: float
    nominal: float
    uses: Array  # what each tolerance adds to it
    slopes: Array  # along the entries of x


class Loss(NamedTuple):
    """The parts that one side of a limit loses. Its worst entry in each part has the histogram."""

    mark: int
    case: int
    share: float
    edges: Array
    shares: Array


class Yield(NamedTuple):
    predicted: float
    interval: tuple[float, float]
    losses: list[Loss]
    if_halved: Array  # the share that fails with half of each tolerance; NaN if it hardly matters
    shifts: Array  # by mark: how much further it must keep from its limit, for each unit of yield


@dataclass(frozen=True)
class Summary:
    rows: list[Row]
    is_known: Mask
    worst: list[Worst]
    by_case: dict[tuple[int, int], tuple[Scenario, float]]  # a mark's worst part, and its height
    watched: Watched  # the scenarios that govern
    is_held_inside: bool  # by a part between the corners
    of_yield: Yield | None

    @classmethod
    def at(cls, atlas: Atlas, problem: WorstCase, x: Array, scale: Array) -> "Summary | None":
        """None if the runs do not span the tolerances."""
        if not atlas.is_explored(x, scale):
            return None
        demands = Demands(atlas := atlas.copy(), problem)
        demands.draw(tuning.PROVING_LOT)
        with for_models():
            atlas.fit(x, scale)
            return cls.of(demands.assess(x))

    @classmethod
    def of(cls, here: Assessment) -> "Summary":
        demands, atlas, x = here.demands, here.demands.atlas, here.x
        every = plainest(atlas, x, here.every)
        heights = atlas.means(x, every)
        order = np.argsort(heights, kind="stable").tolist()
        bars = np.where(demands.is_objective, here.objective, demands.levels)[every.marks]
        governs = heights > bars - _GOVERNS * atlas.units[every.marks]
        tops = list({atlas.sides[every.marks[i]]: i for i in order}.values())
        watched: dict[str, dict[Scenario, None]] = {}
        for place in sorted({*tops, *np.flatnonzero(governs)}, key=lambda i: -heights[i]):
            if not (atlas.is_known | demands.is_mean)[mark := every.marks[place]]:
                own = watched.setdefault(str(atlas.keys[mark]), {})
                own |= {every.scenario(place): None} if governs[place] or not own else {}
        here = here._replace(every=every)
        pairs = list(zip(every.marks.tolist(), every.cases.tolist(), strict=True))
        return cls(
            atlas.rows, atlas.is_known, sorted(_worst(here, each) for each in tops),
            {pairs[i]: (every.scenario(i), heights[i]) for i in order},
            {key: list(own) for key, own in watched.items()},
            bool((governs & is_inside(every) & ~atlas.is_known[every.marks]).any()),
            _yield(here) if demands.scatter else None,
        )  # fmt: skip


def summary_of(
    problem: WorstCase, inspection: Inspection, records: Sequence[Record]
) -> Summary | None:
    """From recorded runs alone."""
    x, variables = inspection.x, problem.variables
    if not problem.toleranced or inspection.failures:
        return None
    nominal = {s.case: run.answer.outputs for s, run in inspection.runs.items() if not s.offsets}
    atlas = Atlas(problem, x, nominal)
    atlas.learn(records)
    scale = hinted_scale(x, np.abs(x), variables.lower, variables.upper, variables.catalogues)
    return Summary.at(atlas, problem, x, scale) if len(nominal) == len(atlas.counts) else None


def _worst(here: Assessment, place: int) -> Worst:
    atlas, x = here.demands.atlas, here.x
    count = len(atlas.space.toleranced)
    at = here.every.among(np.full(count + 2, place))
    kept = np.vstack([np.ones(count), np.zeros(count), 1 - np.eye(count)])
    height, nominal, *without = atlas.means(x, at._replace(offsets=at.offsets * kept))
    slopes = atlas.space.along_design(atlas.slopes(x, at), x, at.offsets)[0]
    return Worst(
        int(at.marks[0]),
        at.scenario(0),
        height,
        nominal,
        np.abs(height - np.array(without)) * (at.offsets[0] != 0),
        slopes,
    )


def _yield(here: Assessment) -> Yield:
    atlas, joint = here.demands.atlas, here.joint
    of_limits = here.demands.has_yield[here.every.marks]
    count, shifts = len(atlas.space.toleranced), np.zeros(len(atlas.rows))
    is_rigid = of_limits & ~np.isin(here.every.marks, joint.pairs.marks if joint else [])
    if (atlas.means(here.x, here.every)[is_rigid] > 0).any():
        return Yield(0.0, (0.0, 0.0), [], np.full(count, np.nan), shifts)
    if not joint:
        return Yield(1.0, (1.0, 1.0), [], np.full(count, np.nan), shifts)
    prediction = Prediction(joint)
    shifts[joint.pairs.marks[::-1]] = joint.spreads[::-1] * joint.rise_per_yield()
    return Yield(
        1 - prediction.loss,
        prediction.interval,
        _losses(atlas, joint, prediction),
        _if_halved(joint, prediction),
        shifts,
    )


def _losses(atlas: Atlas, joint: Joint, prediction: Prediction) -> list[Loss]:
    plain, found = joint.table_at(joint.x[None], joint.scatter.plain(_PLAIN_PARTS))[0], []
    for side in dict.fromkeys(sides := atlas.sides[joint.pairs.marks]):
        first = int((own := sides == side).argmax())
        counts, edges = np.histogram(plain[:, own].max(axis=1), _BINS)
        mark, case = int(joint.pairs.marks[first]), int(joint.pairs.cases[first])
        found.append(
            Loss(mark, case, prediction.loss_by(joint.table[:, own]), edges, counts / _PLAIN_PARTS)
        )
    return sorted(found, key=lambda each: -each.share)


def _if_halved(joint: Joint, prediction: Prediction) -> Array:
    offsets, failing = joint.lot.offsets, joint.lot.weights * (joint.table > 0).any(axis=1)
    found = np.full(offsets.shape[1], np.nan)
    for index in np.argsort(-failing @ offsets**2)[:_MOST_TOLERANCES]:
        halved = offsets * np.where(np.arange(len(found)) == index, 0.5, 1.0)
        found[index] = prediction.loss_by(joint.table_at(joint.x[None], halved)[0])
    return found
