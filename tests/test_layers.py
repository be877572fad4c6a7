"""Imports run one way, and no two classes share a name."""

import ast
import pkgutil
import runpy
from collections import Counter
from graphlib import TopologicalSorter

from conftest import ROOT

# Each uses only those after it.
PACKAGE = """__main__ cli gest openmdao scipy study api driver jobs run result verification
    report readers evaluation journal solver problem options support errors""".split()  # noqa: SIM905
SOLVER = """solution discrete gap iteration verdict merit roughness scales search walls task
    models subproblems tuning""".split()  # noqa: SIM905
ASKING = ("solution", "gap", "verdict", "merit", "roughness")
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "penaltydfo").rglob("*.py")
    if path != ROOT / "penaltydfo" / "__init__.py"
}


def imports(module):
    nodes = ast.walk(TREES[module])
    wanted = [(n.module, a.name) for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names]
    names = {f"{home}.{name}" if f"{home}.{name}" in TREES else home for home, name in wanted}
    return names & TREES.keys()


def depth(module):
    _, part, inner, *_ = *module.split("."), ""
    return PACKAGE.index(part), SOLVER.index(inner) if part == "solver" and inner in SOLVER else -1


def test_there_is_no_circle():
    order = TopologicalSorter({module: imports(module) for module in TREES}).static_order()
    assert set(order) == TREES.keys()


def test_each_folder_uses_only_those_below_it():
    assert [(m, used) for m in TREES for used in imports(m) if depth(used) < depth(m)] == []


def test_each_rule_that_the_benchmarks_switch_off_exists():
    for target, _ in runpy.run_path(ROOT / "benchmarks" / "rule_table.py")["RULES"].values():
        assert pkgutil.resolve_name(f"penaltydfo.solver.{target}") is not None


def test_only_the_loop_moves_the_point_and_the_radius():
    owned = {"move_to", "trust_region", "start_afresh", "restart_from", "resample", "use_process"}
    parts = tuple(f"penaltydfo.solver.{each}." for each in ASKING)
    used = ((m, n) for m in TREES if m.startswith(parts) for n in ast.walk(TREES[m]))
    assert [(m, n.attr) for m, n in used if isinstance(n, ast.Attribute) and n.attr in owned] == []


def test_no_folder_is_a_heap():
    counts = Counter(path.parent for path in (ROOT / "penaltydfo").rglob("*.py"))
    assert [folder.name for folder, count in counts.items() if count > 14] == []


def test_a_class_name_means_one_thing():
    classes = (node for tree in TREES.values() for node in tree.body)
    counts = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
