"""One run at the start, to see that a study is set up as its user meant."""

from contextlib import closing
from pathlib import Path

from penaltydfo.driver.saved import best_so_far
from penaltydfo.evaluation.call import Call, Request
from penaltydfo.evaluation.program import binding, folders
from penaltydfo.evaluation.scoring import Scoring
from penaltydfo.evaluation.workers.executors import Workers
from penaltydfo.journal.file import JournalFile
from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.lines import Entry
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.settings import Settings
from penaltydfo.report.content.checkup import Checkup
from penaltydfo.run.first_design import with_allowed_start
from penaltydfo.support.notices import Notices


def check(problem: Problem, path: Path, settings: Settings, notices: Notices) -> Checkup:
    """The journal's run serves, if the simulation is the same and its folder is still there."""
    problem = with_allowed_start(binding.on_the_grid(problem))
    x, programs = problem.variables.x0, binding.Programs(problem, notices)
    program = next(iter(binding.programs_in(problem)), None)
    with closing(JournalFile(path, notices, is_brief=False)) as file:
        ingredients = programs.expected(file.contents.header)
        journal = Journal(file, problem, ingredients, settings.accept_changes)
        runs = [e for _, e in file.contents.serving() if key_of(e.x) == key_of(x) and not e.failure]
        answer = runs[-1].answer if runs else Answer()
        is_old = not runs or journal.change.is_doubtful or journal.is_inherited(x)
        is_new = is_old or bool(program and not (answer.folder and Path(answer.folder).is_dir()))
        journal.begin()
        if is_new:
            with closing(Workers(Call(problem.simulation, True, str(path)))) as workers:
                ((_, answer),) = workers.run([Request(x, 1, wants_programs=True)])
            if programs.meet(answer):
                journal.note(ingredients=programs.ingredients)
            if not answer.failure:
                journal.append(Entry(x, answer, width=1))
    answer = problem.judged(x, answer)
    folder = Path(answer.folder or (answer.failure.folder if answer.failure else ""))
    is_there = bool(program and folder.name)
    if answer.failure:
        folders.keep_for_good(folder)
    else:
        Scoring(problem).values(x, answer.outputs)  # raises if their shapes do not fit
    return Checkup(
        problem, answer, is_new,
        result=None if answer.failure else best_so_far(problem, [Entry(x, answer)], settings),
        inputs=program.filled_inputs(folder) if program and is_there else {},
        lines=program.lines_read(folder) if program and is_there else {},
        bare=binding.bare_whole_numbers(problem),
    )  # fmt: skip
