"""A digest of a problem's code, to tell whether a journal was written for it."""

import ast
import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from penaltydfo.evaluation.program.external import ExternalProgram
from penaltydfo.problem.black_box import BlackBox
from penaltydfo.problem.problem import Problem
from penaltydfo.readers.model_source import ModelFunction, ModelSource

_DEPTH = 8
_STORES = {"STORE_DEREF", "STORE_GLOBAL", "STORE_SUBSCR", "STORE_ATTR"}
_GROWERS = {"append", "extend", "add", "update"}


def fingerprint(problem: Problem) -> str:
    if isinstance(function := problem.box.function, ModelFunction):
        return f"{_model_digest(function.source)}:{function.name}"
    return _model_digest(problem.model) if problem.model else _function_digest(problem.box)


def ingredients(programs: list[ExternalProgram]) -> dict[str, str]:
    """Of all the programs together."""
    found: dict[str, str] = {}
    for program in programs:
        for name, digest in program.ingredients().items():
            found[name] = found.get(name, "") + digest
    return found


def _model_digest(source: ModelSource) -> str:
    """Of the code in the file and in the modules beside it; comments and layout do not count."""
    folder = Path(source.path).parent
    codes: dict[str, str] = {}
    pending = [("", source)]
    while pending:
        name, current = pending.pop()
        codes[name] = ast.unparse(ast.parse(current.text))
        for imported in _imports(current.text):
            base = folder.joinpath(*imported.split("."))
            for file in (base.with_suffix(".py"), base / "__init__.py"):
                if imported not in codes and file.is_file():
                    pending.append((imported, ModelSource.read(file)))
    return hashlib.sha256(repr(sorted(codes.items())).encode()).hexdigest()


def _imports(text: str) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names


def _function_digest(box: BlackBox) -> str:
    """Covers code, constants, arguments, and the data and functions that the code names."""
    roots = [(box.function, box.args), *((each.function, each.args) for each in box.sources)]
    return hashlib.sha256(repr(list(_traits(roots, _DEPTH, set()))).encode()).hexdigest()


def _traits(thing: Any, depth: int, seen: set[int]) -> Iterator[object]:
    if isinstance(thing, int | float | str | np.number):
        yield thing
    elif isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        yield hashlib.sha256(thing.tobytes()).hexdigest()
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        yield from _traits(thing.co_consts, _DEPTH, seen)
    elif depth and id(thing) not in seen:
        if isinstance(thing, FunctionType):
            seen.add(id(thing))
        for part in _parts(thing):
            yield from _traits(part, depth - 1, seen)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, FunctionType):
        named = [thing.__globals__.get(name) for name in names_in(thing.__code__)]
        named += [cell_contents(cell) for cell in thing.__closure__ or ()]
        if _keeps_state(thing.__code__):
            named = _parameters(named)
        return [thing.__code__, thing.__defaults__, *named]
    if isinstance(thing, ExternalProgram):  # its other parts have digests of their own
        return [thing.parser]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if inspect.ismodule(thing) or inspect.isclass(thing):
        return [thing.__name__]
    call = type(thing).__call__ if callable(thing) else None
    attributes = list(getattr(thing, "__dict__", {}).values())
    stateless = isinstance(call, FunctionType) and not _keeps_state(call.__code__)
    return [call, *(attributes if stateless else _parameters(attributes))]


def _keeps_state(code: CodeType) -> bool:
    stores = any(instruction.opname in _STORES for instruction in dis.get_instructions(code))
    return stores or bool(_GROWERS & set(code.co_names))


def _parameters(values: list[Any]) -> list[Any]:
    """Without the counters and logs that change from run to run."""
    return [value for value in values if not isinstance(value, int | list | dict)]


def names_in(code: CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for each in inner for name in names_in(each))]


def cell_contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None
