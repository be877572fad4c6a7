"""Names in a model file that look like ours but are not, and would change the problem unseen."""

import ast
import difflib
import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from penaltydfo.problem.settings import OF_A_STUDY

REQUIRED = ("x0", "objective")
OPTIONAL = ("eq", "le", "ge", "constraints", "bounds", "names", "x_scale", "h", "integrality")

_INEQUALITY = "le (<= 0) or ge (>= 0)"
_SYNONYMS = {
    "x0": "x xo xinit xstart start initial initialguess guess",
    "objective": "f fun func function obj objfun cost loss model simulate residuals terms",
    "eq": "eqs ceq eqcon eqcons equal equality equalities equalityconstraint equalityconstraints "
    "eqconstraint eqconstraints equation equations",
    "le": "leq lte lt les less cub",
    "ge": "geq gte gt ges greater",
    _INEQUALITY: "ineq ineqs cineq ieqcons inequality inequalities inequalityconstraint "
    "inequalityconstraints ineqconstraint ineqconstraints",
    "constraints": "con cons constr constrs nonlcon linearconstraint nonlinearconstraint",
    "bounds": "bnd bnds lb ub xl xu lower upper lowerbound lowerbounds upperbound upperbounds "
    "limits box xbounds",
    "names": "varnames variablenames xnames labels",
    "x_scale": "scale scales scaling",
}
_MEANT = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_MEANT |= {name.replace("_", ""): name for name in REQUIRED + OPTIONAL}
# Wishes that a model file cannot state, and what happens instead.
_UNHEARD = {
    "the objective is always minimised; to maximise, return its negative": "maximize maximise "
    "maximization maximisation ismaximize maximum max minimize minimise sense direction goal "
    "objectivesense",
    "whole numbers are marked by integrality": "integer integers discrete binary vartypes",
}
_INSTEAD = {word: outcome for outcome, words in _UNHEARD.items() for word in words.split()}
_FLAGS = (*OF_A_STUDY, "penalty", "preset", "noise", "workers", "journal")


class NearMiss(NamedTuple):
    line: int
    message: str
    fatal: bool


def find_near_misses(text: str, defined: Mapping[str, Any]) -> list[NearMiss]:
    """A look-alike that nothing uses is an error. One that serves as a helper gets a note."""
    body = ast.parse(text).body
    running = [statement for statement in body if not _is_main_block(statement)]
    used = {
        node.id
        for statement in running
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)
    }
    findings = []
    for name, line in dict(_bindings(running)).items():
        value = defined.get(name)
        ours = name in REQUIRED + OPTIONAL
        if ours or name[0] == "_" or inspect.isclass(value) or inspect.ismodule(value):
            continue
        if name in _FLAGS and name not in used:
            flag = "--" + name.replace("_", "-")
            findings.append(NearMiss(line, f"`{name}` has no effect here; use {flag}", False))
        elif (instead := _INSTEAD.get(name.lower().replace("_", ""))) and name not in used:
            if not (_is_imported(name, running) or _asks_to_minimise(name, value)):
                findings.append(NearMiss(line, f"`{name}` has no effect: {instead}", False))
        elif (meant := _meaning(name)) and (finding := _judge(name, line, meant, defined, used)):
            findings.append(finding)
    for name, line in _bindings([each for each in body if _is_main_block(each)]):
        if name in REQUIRED + OPTIONAL and name not in defined:
            message = f"`{name}` is set only in the __main__ block, which penaltydfo does not run"
            findings.append(NearMiss(line, message + "; move it above the block", True))
    return findings


def _is_imported(name: str, statements: list[ast.stmt]) -> bool:
    imports = [each for each in statements if isinstance(each, ast.Import | ast.ImportFrom)]
    return name in dict(_bindings(imports))


def _asks_to_minimise(name: str, value: Any) -> bool:
    if isinstance(value, bool):
        return value == name.lower().startswith("min")
    return isinstance(value, str) and value.lower().startswith("min")


def _judge(
    name: str, line: int, meant: str, defined: Mapping[str, Any], used: set[str]
) -> NearMiss | None:
    found = f"found `{name}`, expected `{meant}`"
    if meant in REQUIRED:
        return None if meant in defined else NearMiss(line, found, True)
    if name not in used:
        return NearMiss(line, f"{found}. Rename it, or call it `_{name}` to have it ignored", True)
    if len(name) > 2 and not any(word in defined for word in meant.split()):
        return NearMiss(line, f"`{name}` is taken as a helper, not as `{meant}`", False)
    return None


def _meaning(name: str) -> str | None:
    plain = name.lower().replace("_", "")
    if meant := _MEANT.get(plain) or _MEANT.get(re.sub(r"(?<=[a-z]{2})\d+$", "", plain)):
        return meant
    close = difflib.get_close_matches(plain, [word for word in _MEANT if len(word) > 4], 1, 0.8)
    return _MEANT[close[0]] if close else None


def _is_main_block(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and "'__main__'" in ast.unparse(statement.test)


def _bindings(nodes: list[Any]) -> Iterator[tuple[str, int]]:
    """The module-level names that these statements bind, with their lines."""
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.AsyncFunctionDef):
            yield node.name, node.lineno
        elif isinstance(node, ast.alias):
            yield node.asname or node.name, node.lineno
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, node.lineno
        elif not isinstance(node, ast.Lambda | ast.comprehension):
            yield from _bindings(list(ast.iter_child_nodes(node)))


def line_of(text: str, name: str) -> int | None:
    return dict(_bindings(list(ast.parse(text).body))).get(name)
