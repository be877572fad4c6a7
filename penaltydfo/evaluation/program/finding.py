"""Finding the external programs in a problem."""

import functools
from types import FunctionType, MethodType, ModuleType
from typing import Any

from penaltydfo.errors import is_library
from penaltydfo.evaluation.program.external import ExternalProgram, any_program_exists
from penaltydfo.problem.black_box import BlackBox
from penaltydfo.readers.fingerprint import cell_contents, names_in

_MOST_OBJECTS = 100_000  # looked at, nearest first: a model may hold a large mesh


def find_programs(box: BlackBox) -> list[ExternalProgram]:
    """Those that the user's functions are, hold or name. One made inside a call is not found."""
    if not any_program_exists():
        return []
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
