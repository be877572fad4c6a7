"""Fitting a problem and its external programs to each other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from penaltydfo.evaluation.program.deck import places_of
from penaltydfo.evaluation.program.external import ExternalProgram
from penaltydfo.problem.answer import Answer, Witnessed
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.simulation import Simulation
from penaltydfo.problem.variables.number_format import Grid, NumberFormat
from penaltydfo.support.notices import Notices
from penaltydfo.support.text import array_of, listing


class Programs:
    """Those that a problem is or names are known at once. Others show when they first run."""

    def __init__(self, problem: Problem, notices: Notices) -> None:
        self._problem = problem = problem.of_runs
        self._notices, self._in_doubt = notices, set[str]()
        self._known = _merged([each.ingredients() for each in programs_in(problem)])
        self._known |= _formulas_taken(problem)
        self.ingredients, self.timeout, self.have_run = self._known, 0.0, False
        for doubt in _doubts_beforehand(problem):
            notices.warn(doubt)

    def expected(self, header: Mapping[str, Any] | None) -> dict[str, str]:
        """The ingredients. Programs inside a function count as recorded until they run."""
        functions = self._problem.simulation.functions()
        hides_none = all(type(each) is ExternalProgram for each in functions)
        return ({} if hides_none else (header or {}).get("ingredients", {})) | self.ingredients

    def meet(self, answer: Answer) -> bool:
        """True if the first run that works shows ingredients which were not known."""
        self.warn_once(answer.doubts)
        if self.have_run or answer.failure:
            return False
        self.have_run, programs = True, answer.programs
        self.ingredients = _merged([each.ingredients for each in programs]) | self._known
        self.timeout = min((each.timeout for each in programs), default=0.0)
        for doubt in _doubts(self._problem, programs):
            self._notices.warn(doubt)
        return self.ingredients != self._known

    def warn_once(self, doubts: Mapping[str, str]) -> None:
        """For each output, whichever run first shows its doubt."""
        for name in sorted(doubts.keys() - self._in_doubt):
            self._in_doubt.add(name)
            self._notices.warn(doubts[name])


def programs_in(problem: Problem) -> list[ExternalProgram]:
    found = (each for each in problem.simulation.parts() if issubclass(type(each), ExternalProgram))
    return list({id(each): each for each in found}.values())


def bare_whole_numbers(problem: Problem) -> list[str]:
    """The variables that a template gets without a decimal point."""
    names = problem.variables.names
    whole: frozenset[int] = getattr(problem.simulation, "whole", frozenset())
    places = places_of(names, len(names))
    placeholders = (p for each in programs_in(problem) for p in each.placeholders(False))
    bare = {i for each in placeholders if not each.format for i in each.entries(places)}
    return [names[i] for i in sorted(bare & whole)]


def on_the_grid(problem: Problem) -> Problem:
    """With a start and bounds that the formats of its programs can write."""
    return problem.on(Grid(formats)) if (formats := _formats(problem.of_runs)) else problem


def grid_of(problem: Problem) -> Grid:
    """For the x of a run, with its discrete variables too."""
    return Grid(_formats(problem.of_runs))


def match_names(problem: Problem) -> Simulation:
    """With each program that is called directly taking x in the problem's order."""

    if problem.of_runs.placeholder_names() is not None:
        return problem.simulation

    def matched(function: Any) -> Any:
        names = problem.variables.names
        if not isinstance(function, ExternalProgram):
            return function
        lacks_names = not function.names and not names[0].startswith("x[")
        has_placeholders = lacks_names and function.placeholders()
        fits = has_placeholders or _is_reordering(function, names)
        function = function.renamed(names) if fits else function
        whole = problem.variables.catalogues.whole
        return function.with_whole(whole) if whole else function

    simulation = problem.simulation
    sources = tuple(replace(each, function=matched(each.function)) for each in simulation.sources)
    return replace(simulation, function=matched(simulation.function), sources=sources)


def _formats(problem: Problem) -> dict[int, list[NumberFormat]]:
    """Only of programs that are called directly: a function may change x on its way."""
    names = problem.variables.names
    formats: dict[int, list[NumberFormat]] = {}
    for program in match_names(problem).functions():
        if isinstance(program, ExternalProgram):
            if (offered := problem.placeholder_names()) is None:
                places = program.places(program.names or names, len(names))
            else:
                places = program.places(offered, len(offered), is_strict=True)
            for each in program.placeholders():
                for index in each.entries(places) if each.format else ():
                    formats.setdefault(index, []).extend(filter(None, [each.format]))
    numbers = set(range(len(names))).difference(problem.variables.labels)
    return {index: found for index, found in formats.items() if index in numbers}


def _formulas_taken(problem: Problem) -> dict[str, str]:
    """A formula that fills a placeholder is part of the simulation."""
    placeholders = (each for program in programs_in(problem) for each in program.placeholders())
    behind = problem.formulas.behind(name for each in placeholders for name in each.spellings)
    texts = problem.formulas.texts
    return {f"the formula {name}": "".join(texts[name].split()) for name in behind if name in texts}


def _is_reordering(program: ExternalProgram, names: list[str]) -> bool:
    return program.names != names and sorted(program.names) == sorted(names)


def _merged(ingredients: list[dict[str, str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for each in ingredients:
        found |= {name: found.get(name, "") + digest for name, digest in each.items()}
    return found


def _doubts_beforehand(problem: Problem) -> Iterator[str]:
    variables, names = problem.variables, problem.variables.names
    for program in [] if problem.placeholder_names() else problem.simulation.functions():
        if isinstance(program, ExternalProgram) and _is_reordering(program, names):
            yield (
                f"{program.title} lists the variables in another order ({listing(program.names)}) "
                f"than the problem ({listing(names)}). They are matched by name."
            )
    for index, formats in _formats(problem).items():
        extremes = (variables.x0[index], variables.lower[index], variables.upper[index])
        values = filter(np.isfinite, extremes)
        if any(len(each.write(value)) > each.width > 0 for value in values for each in formats):
            yield f"{names[index]} can be wider than its format, which would shift the columns."


def _doubts(problem: Problem, programs: tuple[Witnessed, ...]) -> Iterator[str]:
    """Ways in which the programs may not be getting the variables that the user means."""
    names = problem.variables.names
    for program in programs:
        pairs = zip(program.names, names, strict=False) if len(program.names) == len(names) else ()
        if moved := [own for own, name in pairs if own != name and own in names]:
            yield (
                f"{program.title} has {listing(moved)} at another place in its names than the "
                "problem has. It takes what it is given by position: check the order."
            )
    worked_on = problem.formulas.behind([*problem.formulas.texts, *problem.wanted])
    taken = (p.spellings[0] for each in programs_in(problem) for p in each.placeholders())
    used = {*worked_on, *(name.rpartition(".")[0] for name in (*worked_on, *taken))}  # metal.E
    unused = [[n for n in each.unused if array_of(n) not in used] for each in programs]
    if unused and (ignored := [name for name in unused[0] if all(name in u for u in unused)]):
        yield (
            f"The template of {programs[0].title} has no placeholder for {listing(ignored)}, so "
            "the program never sees a change there."
        )
