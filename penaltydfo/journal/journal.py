"""The journal of a run: which recorded answers serve this problem, and in what order."""

import json
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from penaltydfo.journal import header, lines
from penaltydfo.journal.file import JournalFile
from penaltydfo.journal.lines import Batch, Contents, Entry, Stored
from penaltydfo.journal.outage import Streak
from penaltydfo.problem.answer import Blame
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import near_match

_SHUTDOWN_SECONDS = 10.0  # a shutdown's signal may reach a simulation this long before us


def key_of(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding zero turns −0 into 0


class Journal:
    """`ingredients` are the digests of the problem's external programs, or None if there is no
    simulation at all, because the runs are told.
    """

    def __init__(
        self,
        file: JournalFile,
        problem: Problem,
        ingredients: dict[str, str] | None,
        accept_changes: bool = False,
    ) -> None:
        self.path, self._file, entries = file.path, file, file.contents.entries
        # While a study is being set up, its one design is run again after every change.
        designs = {key_of(each.x[: len(problem.variables.x0)]) for each in entries}
        is_young = len(designs) <= 1 and not any(each.is_told for each in entries)
        self.accepts_changes = accept_changes or (
            problem.outlives_changes and is_young and bool(ingredients)
        )
        self._contents, self._problem, self._is_told = file.contents, problem, ingredients is None
        self._failed_at = -np.inf
        self._appended: set[tuple[bytes, bool]] = set()  # points, and whether as a repeat
        self.compare(ingredients)

    @property
    def contents(self) -> Contents:
        return self._contents

    @property
    def progress(self) -> tuple[int, int]:
        """How many of its runs a replay has passed, and how many there are."""
        return self._passed, len(self.entries)

    @property
    def start_has_moved(self) -> bool:
        return self._contents.start_has_moved

    def compare(self, ingredients: dict[str, str] | None) -> None:
        """Sets `change`, or raises JournalError if the problem may not use this journal."""
        contents, problem = self._contents, self._problem
        self._description = header.describe(problem, ingredients, contents.header)
        self.change = header.compare(
            contents, self._description, problem, self.accepts_changes, self.path
        )
        if self.change.restatement:
            self._append_header(self.change.restatement)
        self.rewind()

    def begin(self, has_changed: bool = False) -> None:
        """Drop a torn last line, record a change of the problem, and void doubtful failures."""
        self._file.write("")
        if has_changed or self.change.is_doubtful:
            self._write_header()
        if not self._is_told:
            cut_short = self.streak.is_suspicious()  # before anything could tell it from an outage
            self.withdraw(
                [x for x, f in self.streak.failures if cut_short or f.blame is Blame.SIGNAL]
            )

    def note(self, **facts: Any) -> None:
        """Add to the header what leaves the recorded values as they are."""
        self._description |= facts
        if any((self._contents.header or {}).get(key) != facts[key] for key in facts):
            self._append_header(self._description | {"restated": True})

    def rewind(self) -> None:
        """Prepare to be replayed from the start. A point has its first place and latest answer."""
        self.streak = Streak()
        self._latest: dict[bytes, tuple[int, Entry]] = {}
        self._repeats: dict[bytes, list[Entry]] = {}
        self._places: dict[bytes, int] = {}
        self._unasked: list[bool] = []
        self._widths: list[int] = []
        self.entries: list[Entry] = []
        self._incomplete: list[Outputs] = []  # runs that lack an output which is now needed
        self._passed = self._earlier = 0
        self._has_begun = False  # whether a run has answered the search as it is now stated
        for place, entry in self._contents.serving():
            self._index(place, entry)

    def take_earlier(self) -> list[Entry]:
        """A study's runs from before its search began, which that search starts from."""
        self._passed = self._earlier
        first = zip(self.entries, self._unasked[: self._earlier], strict=False)
        return [entry for entry, is_unasked in first if is_unasked]

    def take_latecomers(self) -> list[Entry]:
        """The unasked runs that come next in the file."""
        first = self._passed
        while self._passed < len(self.entries) and self._unasked[self._passed]:
            self._passed += 1
        return self.entries[first : self._passed]

    def next_width(self) -> int:
        """Of the batch that was asked for next, so that a replay takes the same path; or 0."""
        for place in range(self._passed, len(self.entries)):
            if not self._unasked[place]:
                return self._widths[place]
        batch = self._contents.batch
        return batch.width if batch and self.owed() else 0

    def admit(self, entries: Sequence[Entry]) -> bool:
        """Append told runs, to serve at once. False if the search must be replayed for them."""
        changes_the_past = not self._has_begun or any(self.recall(e.point) for e in entries)
        first = len(self._contents.entries)
        self.append(*entries)
        for place, entry in enumerate(self._contents.entries[first:], first):
            self._index(place, entry)
        return not changes_the_past

    def note_batch(self, batch: Batch) -> None:
        self._file.write(lines.batch_line(batch))
        self._contents.take_batch(batch)

    def store(self, result: Stored) -> None:
        self._file.write(lines.result_line(result, self._contents.entries))
        self._contents.take_result(result)

    def still_wanted(self) -> list[Array]:
        """What is owed, unless the search has yet to begin and may now begin from told runs."""
        has_other_start = not self._has_begun and any(
            each.is_unasked for each in self._contents.entries[self._contents.before_batch :]
        )
        return [] if has_other_start else self.owed()

    def owed(self) -> list[Array]:
        """The designs that were last given out, and have no answer yet."""
        batch = self._contents.batch
        return [x for x in batch.points if not self.recall(x)] if batch and self._is_told else []

    def refuse_misspelt_outputs(self) -> None:
        """Before anything is paid for: the same simulation has only ever given a similar name."""
        if (
            self._incomplete
            and not self.change.is_doubtful
            and all(e.failure for e in self.entries)
        ):
            problem, outputs = self._problem, self._incomplete[-1]
            for name in problem.lacks(outputs):
                others = {*outputs, *problem.formulas.texts} - {*problem.needed, *problem.wanted}
                if near_match(name, others | {*problem.shapes} if problem.formulas else others):
                    cause = problem.why_missing(name, outputs)
                    raise ValueError(f"in the runs of {self.path.name}, {cause}")

    def recall(self, x: Array) -> Entry | None:
        return self._latest.get(key_of(x), (0, None))[1]

    def recall_repeat(self, x: Array) -> Entry | None:
        repeats = self._repeats.get(key_of(x))
        return repeats.pop(0) if repeats else None

    def has_repeats(self, points: Sequence[Array]) -> bool:
        wanted = Counter(map(key_of, points))
        return all(len(self._repeats.get(key, ())) >= count for key, count in wanted.items())

    def was_found(self, entry: Entry) -> bool:
        """Whether it was there when the journal was opened, and so cost this solve nothing."""
        return (key_of(entry.point), entry.repeat) not in self._appended

    def is_inherited(self, x: Array) -> bool:
        """Whether its answer dates from before the latest change of the problem."""
        return self._latest.get(key_of(x), (np.inf, None))[0] < self._contents.inherited

    def append(self, *entries: Entry) -> None:
        """They are replayed after the next `rewind`. A formula's failure is no part of the run."""
        entries = tuple(
            e._replace(answer=e.answer._replace(failure=None))
            if e.answer.is_blamed_on(Blame.FORMULA)
            else e
            for e in entries
        )
        if entries:
            self._file.write("".join(map(lines.entry_line, entries)))
        for entry in map(self._contents.add, entries):
            self._appended.add((key_of(entry.point), entry.repeat))
            self.streak.add(entry.x, entry.failure)
            self._failed_at = time.monotonic() if entry.failure else self._failed_at

    def withdraw(self, failed: Sequence[Array]) -> None:
        """These failures may not belong to their points, so later runs try them again."""
        if points := {key_of(x): x.tolist() for x in failed}:
            self._write_header(retry=list(points.values()))

    def withdraw_shutdown_failures(self) -> None:
        """A program that catches the signal may report it as any other error."""
        if time.monotonic() - self._failed_at < _SHUTDOWN_SECONDS:
            self.withdraw(self.streak.unfamiliar())

    def withdraw_timeouts(self, allowed: float) -> None:
        """Those that were given less time than this."""
        self.withdraw([e.x for e in self.entries if e.failure and e.failure.timeout < allowed])

    def withdraw_inherited_failures(self) -> bool:
        failed = [entry.x for entry in self.entries if entry.failure and self.is_inherited(entry.x)]
        self.withdraw(failed)
        return bool(failed)

    def discard_inherited(self) -> None:
        self._write_header(discard=True)

    def skipped_by(self, points: Iterable[Array]) -> list[Entry]:
        """The entries that lie before these points in the file, each given out once.

        A run that retraces its journal has used them all. One that took another path gets them
        here, and gets them at the same moment if it is itself resumed.
        """
        end = max(self._places.get(key_of(x), len(self.entries)) for x in points)
        skipped, self._passed = (
            self.entries[self._passed : end],
            max(self._passed, min(end + 1, len(self.entries))),
        )
        return sorted(skipped, key=lambda entry: entry.x.tolist())

    def _index(self, place: int, entry: Entry) -> None:
        contents, key = self._contents, key_of(entry.point)
        if self._is_told and place < contents.inherited and "solved" not in (contents.header or {}):
            return  # nothing has confirmed it, and nothing could
        if self._problem.is_stale(entry.x, entry.answer.outputs):
            return
        problem = self._problem.of_runs.at(entry.x)
        if not entry.failure and problem.lacks(entry.answer.outputs):
            self._incomplete.append(entry.answer.outputs)
            return
        entry = entry._replace(answer=problem.judged(entry.x, entry.answer))
        self.streak.add(entry.x, entry.failure)
        if entry.repeat:
            self._repeats.setdefault(key, []).append(entry)
            return
        self._latest[key] = place, entry
        if key in self._places:
            self.entries[self._places[key]] = entry
            return
        self._places[key] = len(self.entries)
        self._widths.append(entry.width)
        self.entries.append(entry)
        self._unasked.append(entry.is_unasked or place < contents.earlier)
        self._has_begun |= not (self._unasked[-1] or entry.failure)
        if self._unasked[-1] and not self._has_begun:
            self._earlier = len(self.entries)

    def _write_header(self, **note: Any) -> None:
        self._append_header(self._description | note)
        self.rewind()

    def _append_header(self, header: dict[str, Any]) -> None:
        self._file.write(json.dumps(header := lines.versioned(header)) + "\n")
        self._contents.take_header(header)
