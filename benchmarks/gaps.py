"""What a whole run costs with `gap_tol`, beside the peers' whole runs."""

from typing import Any

import numpy as np
from common import print_table, referee
from scores import FAULTS, PEERS

SETS = {"programs": "1%", "rough": "0.1%", "real": "0.1%", "general": "0.1%", "large": "0.1%"}


def main() -> None:
    runs = {name: referee(name, f"penaltydfo-{share}") for name, share in SETS.items()}
    header = ("set", "`gap_tol`", "penaltydfo", "COBYQA", "COBYLA", "SLSQP")
    print_table(header, [_costs(name, share, runs[name]) for name, share in SETS.items()])
    header = ("set", "claims", "stop/reach", "broken gaps", "faults")
    print_table(header, [_claims(name, share, runs[name]) for name, share in SETS.items()])


def _accuracy(share: str) -> str:
    return {"1%": "1e-2", "0.1%": "1e-3"}[share]


def _costs(name: str, share: str, run: dict[str, Any]) -> list[object]:
    """The geometric mean of the evaluations until a solver stops, and how often it got there."""
    rows = list(run["cases"].values())

    def cell(solver: str) -> str | None:
        solver += "-loose" * (f"{solver}-loose" in run["summary"])
        if solver not in run["summary"]:
            return None
        figures, accuracy = run["summary"][solver], _accuracy(share)
        count = figures[f"{'returned' if 'penaltydfo' in solver else 'solved'} {accuracy}"]
        mean = np.exp(np.mean(np.log([max(row[solver]["evals"], 1) for row in rows])))
        return f"{mean:.0f} ({count})"

    return [f"`{name}`, {len(rows)} cases", share, *map(cell, (f"penaltydfo-{share}", *PEERS))]


def _claims(name: str, share: str, run: dict[str, Any]) -> list[object]:
    ours = run["summary"][f"penaltydfo-{share}"]
    return [
        f"`{name}`", ours["claims"], ours[f"stop/reach {_accuracy(share)}"], ours["broken_gaps"],
        sum(ours[fault] for fault in FAULTS),
    ]  # fmt: skip
