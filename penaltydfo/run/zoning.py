"""When the pieces of a study's formulas no longer suit its runs, and which ones do."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.formulas import drawing
from penaltydfo.problem.formulas.drawing import Field
from penaltydfo.problem.formulas.fields import layers_of, shares_of
from penaltydfo.problem.formulas.kinked import MOST_PIECES
from penaltydfo.problem.formulas.relief import Relief
from penaltydfo.problem.formulas.syntax import Node
from penaltydfo.problem.formulas.zones import Zones
from penaltydfo.problem.outputs import find
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.support.arrays import Array

_RUNS = 8  # the latest, from which zones are drawn
_GROWTH = 1.5  # of the count of runs between drawings, since each begins the job again
_BETTER = 0.3  # of the faults: what new zones must come down to, on runs that they have not seen
_MOVED = 0.1  # of an axis: if most entries go this far, they are not the same ones
_NEAR_ITS_LIMIT = 0.1
_MOST_SCATTER = 0.05  # of a peak: one that lies near zero gives no measure
_TURNS = 0.3  # of an array's entries: in an order that means nothing, two thirds are turns
_MOST_TURNS = 40  # the rows of a grid turn more often, and shift when their count changes


class Reshaped(Exception):
    """The job must go on with the pieces of this problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


class Zoning:
    """A peak has each entry for a piece, until the entries change. Then it gets zones.

    All this follows from the runs in the order asked, so a replay draws the same zones.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._looked_at, self._drawn_at = problem, 0, 0
        self._peaks = {name: problem.formulas.peaks_in(name) for name in problem.wanted}
        self._first_places: dict[Node, Array] = {}
        self._fields: dict[tuple[Node, bytes], Field] = {}  # of the latest runs

    def review(self, records: Sequence[Record], reshaped: Iterable[str]) -> None:
        """Raises Reshaped. `reshaped` are the formulas whose pieces have changed in number."""
        problem, reshaped = self.problem, set(reshaped)
        if not (reshaped or any(self._peaks.values())):
            return
        runs = [each for each in records if each.values is not None]
        new, self._looked_at = runs[self._looked_at :], len(runs)
        zones: dict[Node, Zones] = {}
        for name, peaks in self._peaks.items():
            for peak in peaks:
                suspects = runs if name in reshaped else new * bool(peak.at)
                if found := self._new_zones(name, peak, runs, suspects, bool(new)):
                    zones[peak] = found
        unsplit = {name for name in reshaped if not zones.keys() & self._peaks.get(name, ())}
        if zones or unsplit:
            self._drawn_at = len(runs)
            self.problem = replace(
                problem, zones={**problem.zones, **zones}, unsplit=problem.unsplit | unsplit
            )
            raise Reshaped(self.problem)

    def _new_zones(
        self, name: str, peak: Node, runs: Sequence[Record], suspects: Sequence[Record],
        has_news: bool,
    ) -> Zones | None:  # fmt: skip
        old = self.problem.zones.get(peak)
        if not (old and old.is_remeshed) and self._is_remeshed(peak, suspects):
            return self._drawn(peak, runs, True) if self._has_places(peak, runs) else Zones([], 0.0)
        if not old:
            is_large = len(self._first_places.get(peak, ())) > MOST_PIECES and len(runs) > 1
            return self._drawn(peak, runs, False) if peak.at and is_large else None
        if old.layers and has_news and self._has_outlived(old, name, peak, runs):
            return self._drawn(peak, runs, old.is_remeshed)
        return None

    def _is_remeshed(self, peak: Node, runs: Sequence[Record]) -> bool:
        for _, places in filter(None, (self._field(peak, run) for run in runs)):
            shares, _ = shares_of(places)
            first = self._first_places.setdefault(peak, shares)
            if first.shape != shares.shape or np.median(np.abs(shares - first).max(1)) > _MOVED:
                return True
        return False

    def _has_places(self, peak: Node, runs: Sequence[Record]) -> bool:
        """Without `at` the order may serve, as that of time steps does."""
        if peak.at:
            return True
        pieces, _ = next(filter(None, (self._field(peak, run) for run in reversed(runs))))
        rises = (steps := np.diff(pieces[0]))[steps != 0] > 0
        turns = np.count_nonzero(np.diff(rises))
        return bool(turns <= min(_TURNS * len(rises), _MOST_TURNS))

    def _drawn(self, peak: Node, runs: Sequence[Record], is_remeshed: bool) -> Zones:
        fields = self._latest_fields(peak, runs)
        scatter = float(np.median(list(map(drawing.scatter, fields))))
        return Zones(drawing.drawn(fields), min(scatter, _MOST_SCATTER) if is_remeshed else None)

    def _has_outlived(self, zones: Zones, name: str, peak: Node, runs: Sequence[Record]) -> bool:
        is_due = len(runs) >= max(_GROWTH * self._drawn_at, self._drawn_at + _RUNS / 2)
        if not (is_due and self._matters(name, runs[-1])):
            return False
        fields = self._latest_fields(peak, runs)
        tests, samples = fields[1::2], fields[::2]
        faults = [drawing.faults(zones.layers, each) for each in tests]
        if 2 * np.count_nonzero(faults) <= len(tests):
            return False
        others = drawing.drawn(samples)
        return sum(drawing.faults(others, each) for each in tests) <= _BETTER * sum(faults)

    def _matters(self, name: str, run: Record) -> bool:
        study = self._study(run)
        if any(name == aim.name for aim in study.aims):
            return True
        value = find(study.plain.quantities(run.x, run.answer.outputs, [name]).named, name)
        return isinstance(value, float | np.ndarray) and any(
            (sign * (value - side) > -_NEAR_ITS_LIMIT * np.where(side, np.abs(side), np.inf)).any()
            for limit in study.limits
            if limit.output == name
            for sign, side in ((1, limit.upper), (-1, limit.lower))
        )

    def _latest_fields(self, peak: Node, runs: Sequence[Record]) -> list[Field]:
        """With cases, those that work it out."""
        kept = {key: each for key, each in self._fields.items() if key[0] != peak}
        found: list[Field] = []
        for run in reversed(runs):
            key = peak, run.x.tobytes()
            if key not in self._fields and (field := self._field(peak, run)):
                self._fields[key] = list(map(Relief, layers_of(*field)))
            if key in self._fields:
                found.append(kept.setdefault(key, self._fields[key]))
            if len(found) == _RUNS:
                break
        self._fields = kept
        return found[::-1]

    def _field(self, peak: Node, run: Record) -> tuple[Array, Array] | None:
        return self._study(run).field_of(peak, run.x, run.answer.outputs)

    def _study(self, run: Record) -> StudyProblem:
        study = self.problem.of_runs.at(run.x)
        assert isinstance(study, StudyProblem)
        return study
