"""A run at the start, in each case, to see that a study is set up as its user meant."""

from contextlib import closing
from pathlib import Path

from penaltydfo.driver.so_far import best_so_far
from penaltydfo.driver.solve import open_workers
from penaltydfo.evaluation.call import Call, Request, doubts_in
from penaltydfo.evaluation.program import binding, folders
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.journal.file import JournalFile
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.lines import Entry
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.outputs import Printed
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.report.content.checkup import Checkup
from penaltydfo.run.first_design import with_allowed_start
from penaltydfo.support.arrays import Array
from penaltydfo.support.notices import Notices


def check(problem: Problem, path: Path, settings: Settings, notices: Notices) -> Checkup:
    """It shows the first case that fails, or else the first."""
    problem = with_allowed_start(binding.on_the_grid(problem))
    runs, points = problem.of_runs, problem.runs_in_each_case(problem.variables.x0)
    programs, program = (
        binding.Programs(problem, notices),
        next(iter(binding.programs_in(problem)), None),
    )
    with closing(JournalFile(path, notices, is_brief=False)) as file:
        ingredients = programs.expected(file.contents.header)
        journal = Journal(file, problem, ingredients, settings.accept_changes)
        answers = _recorded(problem, file, journal, points)
        if program and not (
            (first := answers.get(0)) and first.folder and Path(first.folder).is_dir()
        ):
            answers.pop(0, None)  # its inputs are to be shown
        journal.begin()
        new = [case for case in range(len(points)) if case not in answers]
        call = Call(problem.simulation, True, str(path))
        with closing(open_workers(call, settings if new[1:] else Settings(), notices)) as workers:
            for place, answer in workers.run([Request(points[i], i + 1, True) for i in new]):
                answers[new[place]] = answer
                if programs.meet(answer):
                    journal.note(ingredients=programs.ingredients)
                if not answer.failure:
                    journal.append(Entry(points[new[place]], answer, width=1))
    entries = [Entry(x, runs.judged(x, answers[case])) for case, x in enumerate(points)]
    scoring = Scoring(runs)
    for entry in entries:
        if not entry.failure:
            scoring.values(entry.x, entry.answer.outputs)  # raises if their shapes do not fit
        elif folder := entry.answer.folder or entry.failure.folder:
            folders.keep_for_good(folder)
    x, answer = next((each for each in entries if each.failure), entries[0])[:2]
    shown = Path(answer.folder or (answer.failure.folder if answer.failure else ""))
    is_there = bool(program and shown.name)
    printed = program.read_again(shown) if program and is_there else Printed()
    programs.warn_once(doubts_in([printed], problem.simulation))
    return Checkup(
        runs.at(x), x, answer, len(new),
        result=None if answer.failure else best_so_far(problem, entries, settings),
        failed=[runs.at(each.x).case for each in entries if each.failure],
        inputs=program.filled_inputs(shown) if program and is_there else {},
        lines=printed.lines,
        bare=binding.bare_whole_numbers(runs),
    )  # fmt: skip


def _recorded(
    problem: Problem, file: JournalFile, journal: Journal, points: list[Array]
) -> dict[int, Answer]:
    """By case: the journal's runs serve if the simulation is the same."""
    latest = {
        key_of(entry.x): entry.answer
        for _, entry in file.contents.serving()
        if not (entry.failure or problem.is_stale(entry.x, entry.answer.outputs))
    }
    return {
        case: latest[key_of(x)]
        for case, x in enumerate(points)
        if key_of(x) in latest and not (journal.change.is_doubtful or journal.is_inherited(x))
    }
