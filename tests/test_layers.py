"""Imports run one way."""

import ast
from graphlib import TopologicalSorter

from conftest import ROOT

FOLDERS = [
    "gap",
    "iteration",
    "verdict",
    "merit",
    "roughness",
    "search",
    "models",
    "subproblems",
    "sizes",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "penaltydfo").glob("*/**/*.py")
} | {f"penaltydfo.{path.stem}": path for path in (ROOT / "penaltydfo").glob("[a-z]*.py")}


def imports(module):
    nodes = ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8")))
    wanted = [(n.module, a.name) for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names]
    names = {f"{home}.{name}" if f"{home}.{name}" in MODULES else home for home, name in wanted}
    return names & MODULES.keys()


def test_there_is_no_circle():
    order = TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert set(order) == MODULES.keys()


def test_each_folder_of_the_solver_uses_only_those_below_it():
    def depth(module):
        parts = [*module.split("."), ""]
        if parts[1] != "solver":
            return 99 if parts[1] in ("arrays", "options") else -99
        return FOLDERS.index(parts[2]) if parts[2] in FOLDERS else -1

    inside = [module for module in MODULES if module.startswith("penaltydfo.solver")]
    assert [(m, used) for m in inside for used in imports(m) if depth(used) < depth(m)] == []
