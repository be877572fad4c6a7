"""Stopping at `gap_tol`: what it costs, and how often the promise is broken."""

import json
import subprocess
import sys

from common import HERE, RESULTS, print_table, referee
from scores import FAULTS

SETS = {"programs": "1%", "rough": "0.1%", "real": "0.1%", "general": "0.1%", "large": "0.1%"}
SEEDS = {"used for tuning": (0, 20), "not used": (100, 120)}


def main() -> None:
    header = ("set", "`gap_tol`", "evaluations", "returned", "claims", "stop/reach", "broken gaps")
    print_table((*header, "faults"), [_scores(name, share) for name, share in SETS.items()])
    header = ("planted problems", "runs", "right", "false", "stop/reach")
    print_table(header, [[name, *_verdicts(*seeds)] for name, seeds in SEEDS.items()])


def _scores(name: str, share: str) -> list[object]:
    solver, accuracy = f"penaltydfo-{share}", {"1%": "1e-2", "0.1%": "1e-3"}[share]
    ours = referee(name, solver)["summary"][solver]
    return [
        f"`{name}`", share, ours["total_evals"],
        f"{ours[f'returned {accuracy}']} of {ours['cases']}", ours["claims"],
        ours[f"stop/reach {accuracy}"], ours["broken_gaps"], sum(ours[fault] for fault in FAULTS),
    ]  # fmt: skip


def _verdicts(first: int, end: int) -> list[object]:
    output = RESULTS / "verdicts.json"
    command = [sys.executable, str(HERE / "referee" / "verdicts.py"), "--share", "0.01"]
    command += ["--seeds", str(first), str(end), "--json", str(output)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    solvable = json.loads(output.read_text())["SOLVABLE"]
    return [solvable[figure] for figure in ("runs", "right", "false", "stop/reach")]
