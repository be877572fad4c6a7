"""How often the verdict is right, on problems whose answer is planted."""

import json
import subprocess
import sys
from typing import Any

from common import HERE, RESULTS, print_table

SEEDS = (900, 920)  # not used for tuning
MODES = {'`tol="auto"`': (), "`gap_tol` 1%": ("--share", "0.01")}


def main() -> None:
    header = ("problems", "solvable: right", "false", "price off", "infeasible: right")
    rows = [[mode, *_figures(_run(flags, *SEEDS))] for mode, flags in MODES.items()]
    print_table((*header, "unbounded: right"), rows)


def _run(flags: tuple[str, ...], first: int, end: int) -> Any:
    RESULTS.mkdir(exist_ok=True)
    output = RESULTS / f"verdicts-{first}{''.join(flags)}.json"
    command = [sys.executable, str(HERE / "referee" / "verdicts.py"), *flags]
    command += ["--seeds", str(first), str(end), "--json", str(output)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return json.loads(output.read_text())


def _figures(table: Any) -> list[object]:
    groups = [table[name] for name in ("SOLVABLE", "INFEASIBLE", "UNBOUNDED")]
    solvable, *others = (f"{each['right']} of {each['runs']}" for each in groups)
    return [solvable, sum(each["false"] for each in groups), groups[0]["off_price"], *others]
