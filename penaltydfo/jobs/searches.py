"""The local searches of one attempt, which share its evaluator. Usually there is one."""

import numpy as np

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.choices import Choices
from penaltydfo.jobs.starts import Ends, Starts
from penaltydfo.run.local_search import End, LocalSearch, Resources
from penaltydfo.solver.verdict.ending import Ending

_RETREATS = 5  # of a start that fails, each halfway to a point that worked


class Searches:
    def __init__(self, resources: Resources) -> None:
        self._resources, (self._evaluator, self._monitor, self._settings) = resources, resources
        self._variables = self._evaluator.problem.variables
        self.ends, self.count = Ends(), 0
        self._begin(self._evaluator.start())

    def run(self) -> End:
        """The best end."""
        evaluator, first, failures = self._evaluator, self._current, 0
        starts, most = None, self._settings.starts if self._variables.free.any() else 1
        has_choices = self._variables.discrete.any()
        while True:
            end = (
                Choices(self._resources, self._current).run()
                if has_choices
                else self._current.run()
            )
            if self._monitor.was_stopped:
                return self.cut_short(Ending("stopped", cause="the callback"))
            if end.reason != "stopped":  # otherwise it was heading for a known end
                self.ends.add(end)
            if self.count == most or end.reason in ("budget", "unbounded"):
                break
            starts = starts or Starts(first, end.record.x, self._variables)
            evaluator.keep_folder_of(self.ends.found[0].record)
            while (start := self._next_start(starts)) is None and failures < most:
                failures += 1
            if start is None:
                break
            self._begin(start)
            self._monitor.is_redundant = self._joins_an_end
        return self.ends.found[0]

    def cut_short(self, ending: Ending) -> End:
        """At the best point of all the searches."""
        return self._current.end(ending, since=0)

    def _next_start(self, starts: Starts) -> Record | None:
        """None if it fails, or the budget would hardly pay for a first sample and a certificate."""
        evaluator, free = self._evaluator, self._variables.free
        x = starts.next([each.x for each in evaluator.records], self.ends.found[0].record.x)
        worked = np.array([each.x for each in evaluator.records if each.values is not None])
        for _ in range(_RETREATS + 1):
            if evaluator.budget - len(evaluator.records) < 3 * (free.sum() + 2):
                break
            if record := self._current.evaluate([x], free, "start")[0]:
                return record
            distances = np.linalg.norm((worked - x)[:, free] / self._current.scale[free], axis=1)
            x = (x + worked[distances.argmin()]) / 2
        return None

    def _joins_an_end(self, record: Record) -> bool:
        return self.ends.is_joined_by(record, self._current.standing(record))

    def _begin(self, start: Record) -> None:
        earlier = [] if self.count else self._evaluator.earlier
        self._current = LocalSearch(self._resources, start, self._variables.free, earlier)
        self.count += 1
