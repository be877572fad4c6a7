"""The runs that it takes before a design may be said to hold as built."""

import numpy as np
from scipy.spatial.distance import cdist

from penaltydfo.jobs.built.model.assessment import Assessment
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.jobs.built.model.worst_parts import highest, is_inside, plainest, pool
from penaltydfo.jobs.built.workshop import Workshop
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.solver import tuning
from penaltydfo.support.arrays import TINY, Array

_MOST_CASES, _MOST_SUMMITS, _POOL = 12, 30, 256
_SAME, _APART = 0.05, 0.8  # of a tolerance: a part that has been run; and one that is a new test
_TESTED_CASES = 6
_AS_BAD = 0.02  # of the swing from the nominal part to the worst one


class Proof:
    """Each method names the next runs, or none once it is content."""

    def __init__(self, workshop: Workshop) -> None:
        self._workshop, self._atlas = workshop, workshop.atlas
        self.foreseen = self.withstood = 0  # tests and challenges, in a row
        self._tests = 0

    def run_tests(self, here: Assessment) -> bool:
        """Parts far from all runs, where a peak could hide. False if enough have passed."""
        needed = max(tuning.PART_TESTS, min(len(self._atlas.counts), _TESTED_CASES))
        if (missing := needed - self.foreseen) <= 0 or not self._atlas.simulated.rows:
            return False
        parts = self._far_parts(here, min(missing, self._workshop.source.width))
        miss = self._workshop.run(here.x, parts, "case")
        self.foreseen = (self.foreseen + len(parts)) * (miss < tuning.DEVIATIONS)
        return True

    def doubts(self, here: Assessment, slack: Array) -> list[Scenario]:
        """Parts at which the model's bound passes a limit, the likeliest first."""
        return self._likeliest(here, slack, _SAME, tuning.DEVIATIONS)

    def run_challenges(self, here: Assessment, slack: Array) -> bool:
        """The model may be too sure just where it matters. So the parts that it has only just
        ruled out are run too, until it has foreseen them. False if enough have passed.
        """
        if (missing := tuning.CHALLENGES - self.withstood) <= 0:
            return False
        if not (parts := self._likeliest(here, slack, _APART, tuning.BEYOND_CHALLENGE)[:missing]):
            return False
        miss = self._workshop.run(here.x, parts, "case")
        self.withstood = (self.withstood + len(parts)) * (miss < tuning.DEVIATIONS)
        return True

    def _likeliest(
        self, here: Assessment, slack: Array, apart: float, deviations: float
    ) -> list[Scenario]:
        """To break a limit, among the parts that lie this far from those that were run."""
        atlas, demands, x = self._atlas, here.demands, here.x
        marks = demands.live(demands.is_worst & ~atlas.is_known)
        bars = np.where(demands.is_objective, here.objective, demands.levels) + slack
        summits = here.every.among(np.isin(here.every.marks, marks))
        summits = summits.among(highest(atlas, summits, atlas.means(x, summits), summits.size))
        has_ridge = np.isin(np.arange(len(bars)), summits.marks[is_inside(summits)])
        widening = np.where(has_ridge, tuning.ROUGH_WIDENING, 1.0)
        found: list[tuple[float, Scenario]] = []
        for place, case in enumerate(dict.fromkeys(summits.cases.tolist())):
            own, offsets = marks[atlas.counts[case, marks]], summits.offsets[summits.cases == case]
            if place < _MOST_CASES:
                others = _around(offsets[:_MOST_SUMMITS]), pool(offsets.shape[1], _POOL)
                offsets = np.vstack([offsets, *others])
            if len(made := self._made_in(x, case)):
                offsets = offsets[cdist(offsets, made, "chebyshev").min(axis=1) > apart]
            if len(offsets):
                points = atlas.space.points(x, case, offsets)
                doubts = widening[own] * atlas.deviation_table(points, own) + TINY
                rooms = (bars[own] - atlas.table(points, own)) / doubts
                parts = (Scenario.of(case, offsets[each]) for each in rooms.argmin(axis=0))
                found += zip(rooms.min(axis=0).tolist(), parts, strict=True)
        likely = dict.fromkeys(part for room, part in sorted(found) if room < deviations)
        return list(likely)[: self._workshop.source.width]

    def worst(self, here: Assessment, as_bad: float = _AS_BAD) -> list[Scenario]:
        """The worst part of each side of each limit, unless one as bad has been run."""
        atlas, x, made = self._atlas, here.x, self._workshop.made[here.x.tobytes()]
        every = here.every.among((here.demands.is_worst & ~atlas.is_known)[here.every.marks])
        every = plainest(atlas, x, every)
        heights, found = atlas.means(x, every), list[Scenario]()
        for side in dict.fromkeys(atlas.sides[every.marks]):
            place = int(np.where(atlas.sides[every.marks] == side, heights, -np.inf).argmax())
            mark, scenario = int(every.marks[place]), every.scenario(place)
            others = [
                Scenario(scenario.case),
                *(e for e in (*made, *found) if e.case == scenario.case),
            ]
            nominal, *run = atlas.means(x, self._anchors(mark, others))
            bar = heights[place] - as_bad * (heights[place] - nominal) - atlas.noise[mark] / 2
            if max([nominal, *run]) < bar:
                found.append(scenario)
        return [each for each in found if each not in made]

    def nominal(self, x: Array) -> list[Scenario]:
        every = map(Scenario, range(len(self._atlas.counts)))
        return [each for each in every if each not in self._workshop.made[x.tobytes()]]

    def shortfalls(self, here: Assessment) -> Array:
        """By mark: where a part that must hold has broken a limit, how far the model lay below."""
        atlas, demands, found = self._atlas, here.demands, np.zeros(len(self._atlas.rows))
        for scenario, record in self._workshop.made[here.x.tobytes()].items():
            if record.values is None or np.abs(scenario.offsets or 0.0).max() > 1:
                continue
            marks = atlas.simulated.of_run(record.x, scenario.case, record.answer.outputs)
            counts = (demands.is_worst | (not scenario.offsets)) & ~(
                demands.is_objective | demands.is_mean
            )
            excesses = np.where(counts[: len(marks)], marks - demands.levels[: len(marks)], 0.0)
            for mark in np.flatnonzero(excesses > 0).tolist():
                mean = (
                    atlas.means(here.x, self._anchors(mark, [scenario]))[0]
                    if mark in atlas.live
                    else marks[mark]
                )
                found[mark] = max(found[mark], marks[mark] - mean, TINY)
        return found

    def _anchors(self, mark: int, scenarios: list[Scenario]) -> Anchors:
        none = np.zeros(len(self._atlas.space.toleranced))
        offsets = np.array([each.offsets or none for each in scenarios])
        return Anchors(np.full(len(offsets), mark), np.array([e.case for e in scenarios]), offsets)

    def _made_in(self, x: Array, case: int) -> Array:
        own = [each for each in self._workshop.made[x.tobytes()] if each.case == case]
        return self._anchors(0, own).offsets if own else np.zeros(0)

    def _far_parts(self, here: Assessment, count: int) -> list[Scenario]:
        """In turn in the cases that govern. For a yield they lie where parts begin to fail."""
        atlas, space, x = self._atlas, self._atlas.space, here.x
        at = Anchors.joined([here.joint.pairs, here.anchors]) if here.joint else here.anchors
        cases = list(dict.fromkeys(at.cases[~atlas.is_known[at.marks]].tolist()))
        reach = np.append(space.reach(x), np.zeros(space.cases.shape[1]))
        centre, found = space.points(x, 0, np.zeros((1, len(space.toleranced))))[0], []
        lengths = np.where(reach > 0, reach, 0.05 * space.scale(x, np.abs(x)))
        known = (atlas.logbook.points - centre) / lengths
        for _ in range(count):
            case, self._tests = (
                (cases or [0])[self._tests % min(len(cases) or 1, _TESTED_CASES)],
                self._tests + 1,
            )
            offsets = np.random.default_rng(self._tests).uniform(-1, 1, (8, len(space.toleranced)))
            if scatter := here.demands.scatter:
                offsets = scatter.wide(256)[np.random.default_rng(self._tests).choice(256, 8)]
            points = (space.points(x, case, offsets) - centre) / lengths
            best = int(cdist(points, known).min(axis=1).argmax())
            found.append(Scenario.of(case, offsets[best]))
            known = np.vstack([known, points[best]])
        return found


def _around(offsets: Array) -> Array:
    """Each with one tolerance at its other end or in its middle, and with a few anywhere."""
    count, draws = offsets.shape[1], np.random.default_rng(0)
    turned = [offsets[:, None] * (1 - each * np.eye(count)) for each in (1, 2)]
    is_drawn = draws.uniform(size=(len(offsets), 16, count)) < 2 / (count + 2)
    drawn = np.where(is_drawn, draws.uniform(-2, 2, is_drawn.shape).clip(-1, 1), offsets[:, None])
    return np.concatenate([*turned, drawn], axis=1).reshape(-1, count)
