"""The referee's sets: the headline table, the cases where a peer wins, and data profiles."""

from typing import Any

import cases
from common import print_table, referee
from pictures import draw_profiles

SETS = ("equality", "general", "minimax", "failing", "units", "large")
ROUGH_SETS = ("real", "kinked", "rough", "noise")
FAULTS = ("false_claims", "crashes", "left_bounds", "lost_best")
PEERS = ("cobyqa", "cobyla", "slsqp-fd")


def main() -> None:
    runs = {
        name: referee(name, "penaltydfo", *["penaltydfo-linf"] * (name in SETS[:2]))
        for name in SETS
    }
    runs |= {name: referee(name, "penaltydfo", "penaltydfo-auto") for name in ROUGH_SETS}
    header = (
        "set", "solved", "best peer", "vs COBYQA", "vs SLSQP", "vs cheapest peer",
        "solved and certified", "stop/reach", "faults",
    )  # fmt: skip
    print_table(header, [row for name in SETS for row in _summary(name, runs[name]["summary"])])
    header = (
        "set", "returned", "best peer", "vs cheapest peer", "ended by the budget", "claims",
        'claims with "auto"', "typical gap", "broken gaps", "faults",
    )  # fmt: skip
    print_table(header, [_rough_summary(name, runs[name]["summary"]) for name in ROUGH_SETS])
    print_table(("set", "only a peer solves", "a peer is cheaper (ours/theirs)"), [
        _losses(name, runs[name]["cases"]) for name in runs
    ])  # fmt: skip

    panels = {}
    for name in SETS[:2]:
        rows = runs[name]["cases"]
        gradients = {case: cases.load(case).x0.size + 1 for case in rows}
        for accuracy in ("1e-3", "1e-6"):
            panels[f"{name}, accuracy {accuracy}"] = {
                solver: [
                    (row[solver]["reached"][accuracy] or float("inf")) / gradients[case]
                    for case, row in rows.items()
                ]
                for solver in ("penaltydfo", *PEERS)
            }
    draw_profiles(panels, "constrained-profiles.png")


def _accuracy(name: str) -> str:
    return "1e-3" if name in ROUGH_SETS else "1e-6"


def _summary(name: str, summary: dict[str, Any]) -> list[list[object]]:
    accuracy, solved = _accuracy(name), f"solved {_accuracy(name)}"
    best = max(figures[solved] for solver, figures in summary.items() if "penaltydfo" not in solver)
    return [
        [
            f"`{name}`" + ", ℓ∞" * ("linf" in solver), f"{ours[solved]} of {ours['cases']}", best,
            *(ours.get(f"vs {peer} {accuracy}") for peer in ("cobyqa", "slsqp-fd", "best")),
            ours["solved_and_claimed"], ours["stop/reach 1e-6"],
            sum(ours[fault] for fault in FAULTS),
        ]
        for solver, ours in summary.items()
        if "penaltydfo" in solver
    ]  # fmt: skip


def _rough_summary(name: str, summary: dict[str, Any]) -> list[object]:
    ours, auto = summary["penaltydfo"], summary["penaltydfo-auto"]
    best = max(
        each["solved 1e-3"] for solver, each in summary.items() if "penaltydfo" not in solver
    )
    return [
        f"`{name}`", f"{ours['returned 1e-3']} of {ours['cases']}", best, ours["vs best 1e-3"],
        ours["budget_ends"], ours["claims"], auto["claims"], auto["typical_gap"],
        auto["broken_gaps"], sum(each[fault] for each in (ours, auto) for fault in FAULTS),
    ]  # fmt: skip


def _losses(name: str, rows: dict[str, Any]) -> list[str]:
    unsolved, dearer = [], []
    for case, row in rows.items():
        counts = {solver: figures["reached"][_accuracy(name)] for solver, figures in row.items()}
        theirs = [count for solver, count in counts.items() if count and "penaltydfo" not in solver]
        label = case.removeprefix(f"{name}:").removesuffix(f"/{name}")
        if theirs and not counts["penaltydfo"]:
            unsolved.append(label)
        elif theirs and min(theirs) < counts["penaltydfo"]:
            dearer.append(f"{label} {counts['penaltydfo']}/{min(theirs)}")
    return [f"`{name}`", ", ".join(unsolved) or "none", ", ".join(dearer) or "none"]
