"""Runs a study's design in every case, at the corners and in samples. No model takes part."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.driver.results.standings import Standings
from penaltydfo.driver.solve import open_workers
from penaltydfo.evaluation.audit import Audit
from penaltydfo.evaluation.call import Call, Request
from penaltydfo.evaluation.program import binding
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal.file import JournalFile
from penaltydfo.journal.journal import Journal
from penaltydfo.journal.lines import Entry
from penaltydfo.journal.outage import Outage
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.problem.studies.parts import changed_design, parts_of
from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.report.render.counter import RunCounter
from penaltydfo.result import Result
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import plural
from penaltydfo.verification import Verification


class Wanted(NamedTuple):
    changes: Mapping[str, Any]
    corners: bool
    samples: int
    seed: int


def verify(
    problem: Problem, result: Result, wanted: Wanted, settings: Settings, notices: Notices,
    counter: RunCounter,
) -> Verification:  # fmt: skip
    """Its runs have a journal of their own beside the study's, so the search never sees them."""
    _check(wanted)
    grid, problem = binding.grid_of(problem), binding.on_the_grid(problem)
    x = changed_design(problem, result.design, wanted.changes, grid)
    parts = parts_of(problem, x, grid, *wanted[1:])
    if (wanted.corners or wanted.samples) and not parts[1:]:
        notices.warn("The study has no tolerances, so there are no corners or samples to run.")
    if result.front[1:]:
        notices.warn("This is the first design on the curve. Set the variables for another one.")
    standings = Standings(problem, parts, result, settings)
    points = standings.allowed_runs()
    cases = len(parts[0].runs)
    counter.announce(
        f"{plural(len(points), 'run')}: {plural(len(parts), 'part')}"
        + f", in {cases} cases each" * (cases > 1)
    )
    with ExitStack() as resources:
        runs = _Runs(problem, settings, notices, resources)
        counter.start(len(points), sum(runs.recall(each) is not None for each in points))
        for point, answer, is_new in runs.answers(points):
            has_failed = standings.add(point, answer)
            counter.count(is_new, has_failed)
    return Verification(
        standings.fields(), runs=len(points), replayed=runs.replayed, design=problem.design(x),
        changes=list(wanted.changes), seed=wanted.seed, units=dict(problem.units),
        warnings=notices.warnings,
    )  # fmt: skip


def journal_beside(journal: Path) -> Path:
    return journal.with_name(f"{journal.stem}-verify{journal.suffix}")


def _check(wanted: Wanted) -> None:
    for name in ("samples", "seed"):
        value = getattr(wanted, name)
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
            raise ValueError(f"{name} must be a whole number that is not negative, not {value!r}")
    if not isinstance(wanted.corners, bool | np.bool_):
        raise TypeError(f"corners must be true or false, not {wanted.corners!r:.40}")


class _Runs:
    """A recorded run serves only if the simulation is the same, and passes a check."""

    def __init__(
        self, problem: Problem, settings: Settings, notices: Notices, resources: ExitStack
    ) -> None:
        self._programs, self.replayed = binding.Programs(problem, notices), 0
        call = Call(problem.simulation, settings.on_error == "skip")
        self._workers: Workers = resources.enter_context(
            closing(open_workers(call, settings, notices))
        )
        self._journal: Journal | None = None
        if not settings.journal:
            return
        path, anywhere = journal_beside(settings.journal), _unbounded(problem.of_runs)
        file = resources.enter_context(closing(JournalFile(path, notices, is_brief=False)))
        ingredients = self._programs.expected(file.contents.header)
        self._journal = Journal(file, anywhere, ingredients, accept_changes=True)
        try:
            Audit(anywhere, self._journal, self._workers, self._programs, notices).begin()
        except Outage as outage:
            raise ValueError(f"the simulation fails where it has worked before: {outage}") from None

    def recall(self, x: Array) -> Answer | None:
        """A lone run has had no check, and a failure may have passed."""
        journal = self._journal
        if not (journal and journal.entries[1:]) or journal.is_inherited(x):
            return None
        return entry.answer if (entry := journal.recall(x)) and not entry.failure else None

    def answers(self, points: Sequence[Array]) -> Iterator[tuple[Array, Answer, bool]]:
        """With whether each was paid for."""
        owed = []
        for x in points:
            if (answer := self.recall(x)) is None:
                owed.append(x)
            else:
                self.replayed += 1
                yield x, answer, False
        journal, programs = self._journal, self._programs
        for index, answer in self._workers.run(
            [Request(x, 0, not programs.have_run) for x in owed]
        ):
            if programs.meet(answer) and journal:
                journal.note(ingredients=programs.ingredients)
            if journal and not answer.failure:
                journal.append(Entry(owed[index], answer))
            yield owed[index], answer, True


def _unbounded(runs: Problem) -> Problem:
    """A change may take a run beyond the bounds, or off a catalogue."""
    variables = runs.variables
    is_named = np.isin(np.arange(len(variables.x0)), list(variables.labels))
    lower, upper = (
        np.where(is_named, bound, side * np.inf)
        for bound, side in ((variables.lower, -1), (variables.upper, 1))
    )
    named = Catalogues({i: each for i, each in variables.catalogues.items() if is_named[i]})
    free = replace(variables, lower=lower, upper=upper, catalogues=named, in_logs=frozenset())
    return replace(runs, variables=free)
