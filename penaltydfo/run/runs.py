"""The one store of runs that all the searches of a solve share."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

from penaltydfo.evaluation.designs import Designs, Ledger
from penaltydfo.evaluation.scoring import Record
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.run import first_design
from penaltydfo.run.monitor import Monitor
from penaltydfo.run.zoning import Zoning
from penaltydfo.support.arrays import Array, Mask


class Runs(NamedTuple):
    evaluator: Ledger
    monitor: Monitor
    settings: Settings
    zoning: Zoning

    def seen_as(self, problem: Problem, tried: Iterable[Array] = (), ranks: bool = True) -> "Runs":
        """As the designs of this problem, which the monitor follows from now on."""
        designs = Designs(self.evaluator.source, problem, tried)
        self.monitor.follow(designs, ranks)
        return self._replace(evaluator=designs)

    def so_far(self) -> list[Record]:
        return [*self.evaluator.earlier, *self.evaluator.records]

    def make(self, designs: Sequence[Array], purpose: str) -> list[Record | None]:
        """In order, then any that are known for free. None where a known limit rules one out."""
        evaluator = self.evaluator
        designs = [evaluator.problem.grid.snap(x) for x in designs]
        is_allowed = [evaluator.scoring.allows(x) for x in designs]
        with self.monitor.numerics.for_the_user():
            records = iter(evaluator.evaluate(list(compress(designs, is_allowed)), purpose))
        self.zoning.review(evaluator.source.records, evaluator.scoring.reshaped)
        return [*(next(records) if each else None for each in is_allowed), *records]

    def make_near(self, designs: Sequence[Array], free: Mask, purpose: str) -> list[Record | None]:
        """Each after these variables have moved to an allowed design. None where that fails."""
        allowed = [first_design.adjusted(self.evaluator.problem, x, free) for x in designs]
        records = iter(self.make([x for x in allowed if x is not None], purpose))
        found = (None if x is None else next(records) for x in allowed)
        return [each if each and each.values is not None else None for each in found]

    def first_start(self, designs: Iterable[Array]) -> Record | None:
        """The first of these that works. The later ones are not run."""
        free = self.evaluator.problem.variables.free
        return next(filter(None, (self.make_near([x], free, "start")[0] for x in designs)), None)
