"""Fitting a problem and its external programs to each other."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from penaltydfo.evaluation.program.external import ExternalProgram
from penaltydfo.problem.black_box import BlackBox
from penaltydfo.problem.number_format import Grid, NumberFormat
from penaltydfo.problem.problem import Problem
from penaltydfo.support.text import listing


def on_the_grid(problem: Problem) -> Problem:
    """With a start and bounds that the formats of its programs can write."""
    if not (formats := _formats(problem)):
        return problem
    grid, variables = Grid(formats), problem.variables
    lower, upper = (
        np.where(variables.free, grid.inwards(bound, sign), grid.snap(bound))
        for bound, sign in ((variables.lower, 1), (variables.upper, -1))
    )
    for index in np.flatnonzero(variables.free & (lower >= upper)):
        raise ValueError(f"the format of {variables.names[index]} is too coarse for its bounds")
    x0 = np.clip(grid.snap(variables.x0), lower, upper)
    return replace(
        problem, grid=grid, variables=replace(variables, x0=x0, lower=lower, upper=upper)
    )


def _formats(problem: Problem) -> dict[int, list[NumberFormat]]:
    """Only of programs that are called directly: a function may change x on its way."""
    box, names = match_names(problem), problem.variables.names
    formats: dict[int, list[NumberFormat]] = {}
    for program in [box.function, *(each.function for each in box.sources)]:
        if isinstance(program, ExternalProgram):
            places = program.places(_labels(program, problem), len(names), bool(problem.aim))
            for each in program.placeholders():
                for index in each.entries(places) if each.format else ():
                    formats.setdefault(index, []).extend(filter(None, [each.format]))
    return {index: found for index, found in formats.items() if index < len(names)}


def _labels(program: ExternalProgram, problem: Problem) -> list[str]:
    return problem.variables.names if problem.aim else program.names or problem.variables.names


def match_names(problem: Problem) -> BlackBox:
    """The black box, with each program that it calls directly taking x in the problem's order."""

    def matched(function: Any) -> Any:
        names = problem.variables.names
        if problem.aim or not isinstance(function, ExternalProgram):
            return function
        lacks_names = not function.names and not names[0].startswith("x[")
        has_placeholders = lacks_names and function.placeholders()
        fits = has_placeholders or _is_reordering(function, names)
        return function.renamed(names) if fits else function

    box = problem.box
    sources = tuple(replace(each, function=matched(each.function)) for each in box.sources)
    return replace(box, function=matched(box.function), sources=sources)


def _is_reordering(program: ExternalProgram, names: list[str]) -> bool:
    return program.names != names and sorted(program.names) == sorted(names)


def doubts(problem: Problem, programs: list[ExternalProgram]) -> Iterator[str]:
    """Ways in which the programs may not be getting the variables that the user means."""
    names, box = problem.variables.names, problem.box
    direct = [box.function, *(each.function for each in box.sources)]
    unused = []
    for program in programs:
        gets_x = any(program is function for function in direct)
        own = [] if problem.aim else program.names
        if own and gets_x and _is_reordering(program, names):
            yield (
                f"{program.title} lists the variables in another order ({listing(own)}) than the "
                f"problem ({listing(names)}). They are matched by name."
            )
        elif len(own) == len(names) and (
            moved := [a for a, b in zip(own, names, strict=True) if a != b and a in names]
        ):
            yield (
                f"{program.title} has {listing(moved)} at another place in its names than the "
                "problem has. It takes what it is given by position: check the order."
            )
        labels = _labels(program, problem)
        unused.append([labels[place] for place in program.unused_places(labels)])
    variables = problem.variables
    for index, formats in _formats(problem).items():
        extremes = (variables.x0[index], variables.lower[index], variables.upper[index])
        values = filter(np.isfinite, extremes)
        if any(len(each.write(value)) > each.width > 0 for value in values for each in formats):
            yield f"{names[index]} can be wider than its format, which would shift the columns."
    if programs and (ignored := [name for name in unused[0] if all(name in u for u in unused)]):
        yield (
            f"The template of {programs[0].title} has no placeholder for {listing(ignored)}, so "
            "the program never sees a change there."
        )
