"""Makes the runs of parts, and lets the model learn them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.built.model.atlas import Atlas
from penaltydfo.jobs.built.model.logbook import spanning
from penaltydfo.jobs.built.model.summary import Summary
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import WorstCase
from penaltydfo.run import first_design
from penaltydfo.run.runs import Runs
from penaltydfo.support.arrays import Array, Indices, Mask

_FIRST_STEPS = (0.1, -0.1, 0.03, -0.03, 0.003, -0.003)  # scaled, in turn while runs fail
_STAND_INS = (0.7, 1.5, 3.0)  # tolerances further out than a part whose run has failed
_HALVINGS = 12


class Walled(Exception):
    """A part's run fails, and so do those beyond it."""

    def __init__(self, x: Array, scenario: Scenario) -> None:
        self.x, self.scenario = x, scenario


class Workshop:
    """`made` has the runs of each design's parts, failed ones too."""

    def __init__(self, runs: Runs, problem: WorstCase, atlas: Atlas) -> None:
        self.runs, self.problem, self.atlas = runs, problem, atlas
        self.source = runs.evaluator.source
        self.made: dict[bytes, dict[Scenario, Record]] = defaultdict(dict)
        self.proven: dict[bytes, Summary] = {}  # the designs of which no doubt was left
        self.negligible = np.zeros(len(atlas.rows))  # a miss, by mark
        self._is_kept = np.array([row.is_kept for row in atlas.known.rows], bool)
        self._read = 0
        atlas.learn(self.source.earlier)
        self.catch_up()

    def catch_up(self) -> float:
        """With the runs that have been made since. Gives their largest miss, in deviations."""
        new, self._read = self.source.records[self._read :], len(self.source.records)
        misses = self.atlas.learn(new, self.negligible)
        self.runs.zoning.review(self.source.records, self.atlas.simulated.reshaped)
        return float(misses.max(initial=0.0))

    def run(self, x: Array, scenarios: Sequence[Scenario], purpose: str) -> float:
        """Gives the largest miss. Where a run fails, one further out stands in for it."""
        for scenario in self._failures(x, scenarios, purpose, self.made[x.tobytes()]):
            stand_ins = self._beyond(x, scenario)
            if all(self._failures(x, [each], purpose, {}) for each in stand_ins):
                self.source.rule_out_outage()
                raise Walled(x, scenario)
        return self.catch_up()

    def nominal_has_failed(self, x: Array) -> bool:
        made = self.made[x.tobytes()]
        return any(run.values is None and not each.offsets for each, run in made.items())

    def allowed(self, x: Array, free: Mask) -> Array | None:
        """A design near x that may be run."""
        found = first_design.adjusted(self.problem, self.problem.grid.snap(x), free)
        return None if found is None else self.problem.grid.snap(found)

    def explore(self, x: Array, scale: Array) -> bool:
        """The first sample: a run along each coordinate that the runs do not span yet."""
        atlas, count = self.atlas, len(self.atlas.simulated.rows)
        for counts in np.unique(atlas.counts[:, :count], axis=1).T[::-1]:
            mark = int((counts == atlas.counts[:, :count].T).all(axis=1).argmax())
            for length in _FIRST_STEPS:
                if not (points := self._missing(x, scale, mark, length)):
                    continue
                self._evaluate(points, "first sample")
                self.catch_up()
        return atlas.is_explored(x, scale)

    def _missing(self, x: Array, scale: Array, mark: int, length: float) -> list[Array]:
        atlas, book, space = self.atlas, self.atlas.logbook, self.atlas.space
        cases = np.flatnonzero(atlas.counts[:, mark])
        own: Indices = np.flatnonzero(np.isfinite(book.values[:, mark]))
        heights = np.where(atlas.is_aim[: book.values.shape[1]], -np.inf, book.values[own])
        sizes = np.where(atlas.zeros, np.abs(atlas.zeros), 1.0)[: heights.shape[1]]
        worst = int(
            book.cases[own[(heights / sizes).max(axis=1).argmax()]] if len(own) else cases[0]
        )
        runs = [(self.problem.run_at(x, Scenario(case)), case) for case in cases.tolist()]
        runs += [(run, worst) for run in self._along_the_axes(x, scale, worst, length)]
        runs = [each for each in runs if not self.source.find(each[0])]
        points = np.vstack([book.points[own], *(space.point_of(*each) for each in runs)])
        if not len(points):
            return []
        steps = (points - points[0]) / space.scale(x, scale)
        new = [0] * (not len(own)) + spanning(steps, range(max(len(own), 1)))
        return [runs[place - len(own)][0] for place in new if place >= len(own)]

    def _along_the_axes(self, x: Array, scale: Array, case: int, length: float) -> Iterator[Array]:
        """A variable moves itself, if it may. Otherwise its part does."""
        variables, space = self.problem.variables, self.atlas.space
        below, above = variables.catalogues.next_values(x)
        for index in np.flatnonzero(variables.free):
            moved, step = x.copy(), length * scale[index]
            step = (
                step
                if variables.lower[index] <= x[index] + step <= variables.upper[index]
                else -step
            )
            further, next_value = (max, above) if step > 0 else (min, below)
            moved[index] = further(x[index] + step, next_value[index])
            if (design := self.allowed(variables.clip(moved), variables.free)) is not None:
                yield self.problem.run_at(design, Scenario(case))
        for axis in np.eye(len(space.toleranced)) * length / _FIRST_STEPS[0]:
            yield self.problem.run_at(x, self._runnable(x, Scenario.of(case, axis)))

    def _failures(
        self, x: Array, scenarios: Sequence[Scenario], purpose: str, made: dict[Scenario, Record]
    ) -> list[Scenario]:
        scenarios = list(dict.fromkeys(self._runnable(x, each) for each in scenarios))
        records = self._evaluate([self.problem.run_at(x, each) for each in scenarios], purpose)
        made.update(zip(scenarios, records, strict=False))
        return [each for each in scenarios if made[each].values is None]

    def _evaluate(self, points: Sequence[Array], purpose: str) -> list[Record]:
        with self.runs.monitor.numerics.for_the_user():
            return self.source.evaluate(points, purpose)

    def _beyond(self, x: Array, failed: Scenario) -> Iterator[Scenario]:
        count = len(self.atlas.space.toleranced)
        offsets = np.array(failed.offsets or np.zeros(count))
        ways = np.where(offsets, np.sign(offsets), np.random.default_rng(0).choice([-1, 1], count))
        for length in _STAND_INS:
            further = self._runnable(x, Scenario.of(failed.case, offsets + length * ways))
            if np.abs(further.offsets or 0.0).max() > np.abs(offsets).max():
                yield further

    def _runnable(self, x: Array, scenario: Scenario) -> Scenario:
        """No run may break a known limit, nor turn a positive variable negative."""
        space, known = self.atlas.space, self.atlas.known
        for _ in range(_HALVINGS * bool(scenario.offsets)):
            run = self.problem.run_at(x, scenario)
            is_within = (
                not self.problem.conditions.min_yield and np.abs(scenario.offsets).max() <= 1
            )
            keeps_signs = (space.point_of(run, scenario.case)[space.is_positive(x)] > 0).all()
            if is_within or (
                keeps_signs and self._keeps(known.of_run(run, scenario.case, {}), scenario.case)
            ):
                return scenario
            scenario = Scenario.of(scenario.case, 0.7 * np.array(scenario.offsets))
        return Scenario(scenario.case)

    def _keeps(self, marks: Array, case: int) -> bool:
        own = marks[self._is_kept & self.atlas.known.counts[case]]
        return bool((np.isfinite(own) & (own <= 0)).all())
