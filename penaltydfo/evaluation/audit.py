"""A resumed run checks that the simulation still gives what is recorded.

Two points suffice while they come out as before: one before the search, and one at its verdict.
After a change, recorded values may still guide the search, but they never certify.
"""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penaltydfo.evaluation.call import Request
from penaltydfo.evaluation.program.binding import Programs
from penaltydfo.evaluation.scoring import Record, Scoring
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal.header import ACCEPT, mismatch
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.outage import Outage
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices

_CHECKS = 2
_REWRITTEN = 1e-10  # of an output's usual size: what rearranging its formula may do to it
_SCATTERS = 10.0  # times the range of a few runs, which can be far below the noise by chance


class Audit:
    def __init__(
        self, problem: Problem, journal: Journal, workers: Workers, programs: Programs,
        notices: Notices,
    ) -> None:  # fmt: skip
        self._problem, self._journal, self._workers = problem, journal, workers
        self._programs, self._notices = programs, notices
        self._scatter: Array | float = 0.0  # between runs at one point
        self._unchecked = {key_of(entry.point) for entry in journal.entries}
        self._checks_left = _CHECKS

    def begin(self) -> None:
        """Pay for one recorded point before the others may mislead the search."""
        journal, allows = self._journal, Scoring(self._problem).allows
        simulated = (each for each in journal.entries if not (each.failure or each.is_told))
        allowed = [each for each in simulated if allows(each.x)]
        # A check leaves no folder, so it must not take the place of the best design's run.
        usable = [e.point for e in allowed if not os.path.isdir(e.answer.folder)]
        usable = usable or [each.point for each in allowed]
        # A lone run, as `check` leaves it, would cost as much to check as it saves.
        is_lone = self._problem.outlives_changes and len(journal.entries) == 1
        if not usable or (is_lone and not journal.change.is_doubtful):
            journal.begin()
            return
        x = usable[len(usable) // 2]
        answer, agrees = self._compare(x, self._evaluate(x))
        if self._programs.have_run:
            journal.compare(self._programs.ingredients)
        if not (agrees or journal.accepts_changes or journal.is_inherited(x)):
            part = ("the simulation", *journal.change.parts)[-1]
            raise mismatch(
                journal.path, f"{part} now gives other values at a recorded point. {ACCEPT}"
            )
        has_changed = not (agrees and self._is_as_before(x, answer))
        journal.begin(has_changed)
        if has_changed or journal.change.is_doubtful:
            self._record(x, answer, agrees)
        journal.withdraw_timeouts(self._programs.timeout)

    def confirms(self, final: Record, number: int, evidence: Sequence[Record]) -> bool:
        """False if a value has changed: solve again, then. `number` is the final point's."""
        if any(self._journal.is_inherited(each.x) for each in (final, *evidence)):
            self._checks_left = 0
            return self.refreshes(final, number, evidence)
        return self._passes_last_check(final, number, evidence)

    def refreshes(self, final: Record, number: int, evidence: Sequence[Record]) -> bool:
        """Evaluate afresh those that date from before a change. False as above."""
        journal, width = self._journal, self._workers.width
        old = {
            key_of(each.x): each.x for each in (final, *evidence) if journal.is_inherited(each.x)
        }
        points, unchanged = list(old.values()), True
        for first in range(0, len(points), width):
            batch = [x for x in points[first : first + width] if journal.is_inherited(x)]
            jobs = [Request(x, number * (x is final.x)) for x in batch]
            for index, answer in dict(self._workers.run(jobs)).items():
                x, agrees = batch[index], True
                if earlier := journal.recall(x):
                    answer, agrees = self._compare(x, answer)
                    unchanged &= agrees and self._is_identical(x, earlier.answer, answer)
                self._record(x, answer, agrees)
                unchanged &= not answer.folders  # the result must name the new folder
        return unchanged

    def still_fails(self) -> bool:
        """Before recorded failures end a run, the latest is tried again."""
        journal = self._journal
        if journal.withdraw_inherited_failures():
            return False
        failed = [each.point for each in journal.entries if each.failure]
        is_old = failed and key_of(failed[-1]) in self._unchecked and self._checks_left > 0
        if is_old and not self._evaluate(failed[-1]).failure:
            journal.begin(has_changed=True)
            return not journal.withdraw_inherited_failures()
        return True

    def _passes_last_check(self, final: Record, number: int, evidence: Sequence[Record]) -> bool:
        """A certificate's last point shows a change of the slopes as well as of the values."""
        journal = self._journal
        lacks_folder = bool(final.answer.folder) and not os.path.isdir(final.answer.folder)
        beside = [each for each in evidence if each.purpose == "certificate" and not lacks_folder]
        witnesses = [each.x for each in (*beside[-1:], final) if key_of(each.x) in self._unchecked]
        if not (witnesses and self._checks_left > 0 and journal.recall(x := witnesses[0])):
            return True
        answer, agrees = self._compare(x, self._evaluate(x, number * lacks_folder))
        self._checks_left = 0
        if not (agrees and self._is_as_before(x, answer)):
            journal.begin(has_changed=True)
        elif not answer.folders:
            return True
        self._record(x, answer, agrees)
        return False

    def _record(self, x: Array, answer: Answer, agrees: bool) -> None:
        journal = self._journal
        if not agrees:
            self._notices.warn(
                f"The model no longer gives the values recorded in {journal.path.name}, so this "
                "run goes on without them. They stay in the file."
            )
            journal.discard_inherited()
        scoring = Scoring(self._problem)
        journal.append(scoring.entry(scoring.record(x, answer, "check"), self._workers.width))
        self._unchecked.discard(key_of(x))

    def _is_as_before(self, x: Array, answer: Answer) -> bool:
        """To the last digit, unless the simulation is noisy."""
        earlier = self._journal.recall(x)
        is_noisy = bool(np.any(self._scatter) or self._problem.noise)
        return is_noisy or bool(earlier and self._is_identical(x, earlier.answer, answer))

    def _is_identical(self, x: Array, one: Answer, other: Answer) -> bool:
        """In the outputs that are used: others, such as timings, may differ each time."""
        problem = _with_both_aims(self._problem.at(x))
        first, second = (Scoring(problem).record(x, each, "").values for each in (one, other))
        return bool(np.array_equal(np.asarray(first), np.asarray(second)))

    def _compare(self, x: Array, answer: Answer) -> tuple[Answer, bool]:
        """The answer to keep, and whether it agrees with the record. One that does not is
        repeated, which tells noise and bad luck from a change.
        """
        earlier, answers = self._journal.recall(x), [self._problem.judged(x, answer)]
        assert earlier is not None
        while not (agrees := self._agree(x, earlier.answer, answers)) and len(answers) < 3:
            if answers[1:] and self._is_identical(x, *answers):
                break
            answers.append(self._evaluate(x))
        usable = [each for each in answers if not each.failure]
        if not usable and (failure := self._evaluate(self._problem.variables.x0).failure):
            raise Outage(str(failure))
        return (usable or answers)[0], agrees

    def _agree(self, x: Array, then: Answer, now: Sequence[Answer]) -> bool:
        scoring, first = (
            Scoring(_with_both_aims(self._problem)),
            next(e for e in self._journal.entries if not e.failure),
        )
        try:
            at_first = scoring.values(first.x, first.answer.outputs)  # which fixes the layout
            old = scoring.values(x, then.outputs)
            new = [scoring.values(x, each.outputs) for each in now if not each.failure]
            size = np.maximum(np.abs(old), np.abs(at_first))
        except ValueError:  # the outputs are others now
            return False
        if not new:
            return False
        self._scatter = np.maximum(self._scatter, np.ptp(new, axis=0))
        noise = 4 * scoring.layout.noise(old) + _SCATTERS * self._scatter
        return bool((np.abs(new[0] - old) <= _REWRITTEN * size + noise).all())

    def _evaluate(self, x: Array, number: int = 0) -> Answer:
        self._checks_left -= 1
        ((_, answer),) = self._workers.run([Request(x, number, not self._programs.have_run)])
        self._programs.meet(answer)
        return self._problem.judged(x, answer)


def _with_both_aims(problem: Problem) -> Problem:
    """A second objective is among the values only as a limit."""
    second = [problem.limit_on(aim, 0.0) for aim in problem.aims[1:]]
    return replace(problem, limits=[*problem.limits, *second]) if second else problem
