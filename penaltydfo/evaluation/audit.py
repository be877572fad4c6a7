"""Recorded values from before a change of the problem: they may guide, but never certify."""

from collections.abc import Sequence

import numpy as np

from penaltydfo.evaluation.call import Answer, Job
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal.header import ACCEPT, mismatch
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.outage import Outage
from penaltydfo.problem.black_box import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices

_REWRITTEN = 1e-10  # of an output's usual size: what rearranging its formula may do to it
_SCATTERS = 10.0  # times the range of three runs, which can be far below the noise by chance


class Audit:
    def __init__(
        self, problem: Problem, journal: Journal, workers: Workers, notices: Notices
    ) -> None:
        self._problem, self._journal, self._workers = problem, journal, workers
        self._notices = notices
        self._scatter: Array | float = 0.0  # between runs at one point

    def begin(self) -> None:
        """After a change, pay for one recorded point before the others may mislead the search."""
        journal, variables = self._journal, self._problem.variables
        usable = [
            entry.x
            for entry in journal.entries
            if not isinstance(entry.answer, str) and variables.contains(entry.x)
        ]
        if not (journal.has_changed and usable):
            journal.begin()
            return
        x = usable[len(usable) // 2]
        answer, agrees = self._compare(x, self._evaluate(x))
        if not agrees and journal.unaccepted:
            raise mismatch(
                journal.path,
                f"{journal.unaccepted} now gives other values at a recorded point. {ACCEPT}",
            )
        journal.begin()
        self._record(x, answer, agrees)

    def confirms(self, points: Sequence[Array]) -> bool:
        """Evaluate afresh those that are old. False if a value changed: solve again, then."""
        journal, width = self._journal, self._workers.width
        old = list({key_of(x): x for x in points if journal.is_inherited(x)}.values())
        unchanged = True
        for first in range(0, len(old), width):
            batch = [x for x in old[first : first + width] if journal.is_inherited(x)]
            for index, answer in dict(self._workers.run([Job(x) for x in batch])).items():
                x, agrees = batch[index], True
                if earlier := journal.recall(x):
                    answer, agrees = self._compare(x, answer)
                    unchanged &= agrees and _is_identical(earlier.answer, answer)
                self._record(x, answer, agrees)
        return unchanged

    def _record(self, x: Array, answer: Answer, agrees: bool) -> None:
        journal = self._journal
        if not agrees:
            self._notices.warn(
                f"The model no longer gives the values recorded in {journal.path.name}, so this "
                "run goes on without them. They stay in the file."
            )
            journal.discard_inherited()
        scoring = Scoring(self._problem)
        journal.append(scoring.for_journal(scoring.entry(x, answer)))

    def _compare(self, x: Array, answer: Answer) -> tuple[Answer, bool]:
        """The answer to keep, and whether it agrees with the record. One that does not is
        repeated, which tells noise and bad luck from a change.
        """
        earlier = self._journal.recall(x)
        assert earlier is not None and not isinstance(earlier.answer, str)
        if self._agree(x, earlier.answer, [answer]):
            return answer, True
        answers = [answer, self._evaluate(x)]
        if not _is_identical(*answers):
            answers.append(self._evaluate(x))
        usable = [each for each in answers if not isinstance(each, str)]
        if not usable and isinstance(cause := self._evaluate(self._problem.variables.x0), str):
            raise Outage(cause)
        return (usable or answers)[0], self._agree(x, earlier.answer, usable)

    def _agree(self, x: Array, then: Outputs, now: Sequence[Answer]) -> bool:
        scoring, journal = Scoring(self._problem), self._journal
        try:
            old = scoring.values(x, then)
            new = [scoring.values(x, each) for each in now if not isinstance(each, str)]
            first = next(entry for entry in journal.entries if not isinstance(entry.answer, str))
            assert not isinstance(first.answer, str)
            size = np.maximum(np.abs(old), np.abs(scoring.values(first.x, first.answer)))
        except ValueError:  # the outputs are others now
            return False
        if not new:
            return False
        self._scatter = np.maximum(self._scatter, np.ptp(new, axis=0))
        noise = 4 * self._problem.noise_levels(scoring.layout) + _SCATTERS * self._scatter
        return bool((np.abs(new[0] - old) <= _REWRITTEN * size + noise).all())

    def _evaluate(self, x: Array) -> Answer:
        ((_, answer),) = self._workers.run([Job(x)])
        return answer


def _is_identical(one: Answer, other: Answer) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return isinstance(one, str) and isinstance(other, str)
    return one.keys() == other.keys() and all(
        np.array_equal(np.asarray(one[label]), np.asarray(other[label])) for label in one
    )
