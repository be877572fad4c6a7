"""Running the referee, and printing tables."""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
RESULTS = HERE / "results"
PICTURES = HERE.parent / "docs" / "images"


def referee(name: str, *solvers: str) -> dict[str, Any]:
    """The referee's figures for a set. Peers that are not named come from its records."""
    RESULTS.mkdir(exist_ok=True)
    output = RESULTS / f"{name}.json"
    command = [
        sys.executable,
        HERE / "referee" / "run.py",
        name,
        "--json",
        output,
        "--run",
        *solvers,
    ]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return json.loads(output.read_text())


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in chain((header, ["---"] * len(header)), rows):
        cells = ("-" if cell is None else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print(flush=True)
