"""The external programs in a problem: finding them, and fitting their names to the problem's."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from types import FunctionType, MethodType, ModuleType
from typing import Any

from penaltydfo.errors import is_library
from penaltydfo.evaluation.external import ExternalProgram
from penaltydfo.evaluation.fingerprint import cell_contents, names_in
from penaltydfo.problem.black_box import BlackBox
from penaltydfo.problem.problem import Problem
from penaltydfo.text import listing

_MOST_OBJECTS = 100_000  # looked at, nearest first: a model may hold a large mesh


def find_programs(box: BlackBox) -> list[ExternalProgram]:
    """Those that the user's functions are, hold or name. One made inside a call is not found."""
    queue: list[Any] = [box.function, box.args, *((s.function, s.args) for s in box.sources)]
    seen: set[int] = set()
    found = []
    for thing in queue:
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if issubclass(type(thing), ExternalProgram):
            found.append(thing)
        elif len(queue) < _MOST_OBJECTS:
            queue += [part for part in _held_by(thing) if type(part) not in (int, float, str)]
    return found


def _held_by(thing: Any) -> list[Any]:
    """By type and by the built-in accessors, so that no code of the user's classes runs."""
    kind = type(thing)
    if issubclass(kind, dict):
        return list(dict.values(thing))
    if issubclass(kind, tuple | list):
        return list((list if issubclass(kind, list) else tuple).__iter__(thing))
    if kind is FunctionType:
        held = [thing.__defaults__, thing.__kwdefaults__]
        held += map(cell_contents, thing.__closure__ or ())
        if is_library(thing.__code__.co_filename):
            return held
        names = names_in(thing.__code__)
        held += [thing.__globals__.get(name) for name in names]
        return held + [vars(each).get(name) for each in held if _is_own(each) for name in names]
    if kind is functools.partial:
        return [thing.func, thing.args, thing.keywords]
    if kind is MethodType:
        return [thing.__func__, thing.__self__]
    if issubclass(kind, ModuleType):
        return []
    if issubclass(kind, type):
        return [*type.__dict__["__dict__"].__get__(thing).values(), *thing.__bases__]
    try:
        return [object.__getattribute__(thing, "__dict__"), kind]
    except Exception:  # it has slots, or a property of that name
        return [kind]


def _is_own(thing: Any) -> bool:
    return type(thing) is ModuleType and not is_library(vars(thing).get("__file__") or "")


def match_names(problem: Problem) -> BlackBox:
    """The black box, with each program that it calls directly taking x in the problem's order."""

    def matched(function: Any) -> Any:
        names = problem.variables.names
        fits = isinstance(function, ExternalProgram) and _is_reordering(function, names)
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
        own = program.names
        if gets_x and _is_reordering(program, names):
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
        labels = own or names
        unused.append([labels[place] for place in program.unused_places(len(labels))])
    if programs and (ignored := [name for name in unused[0] if all(name in u for u in unused)]):
        yield (
            f"The template of {programs[0].title} has no placeholder for {listing(ignored)}, so "
            "the program never sees a change there."
        )
