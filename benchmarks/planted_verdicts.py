"""How often the verdict is right, on problems whose answer is planted."""

import json
import subprocess
import sys
from typing import Any

from common import HERE, RESULTS, print_table

SEEDS = {"used for tuning": (0, 10), "not used": (300, 310)}
MODES = {'`tol="auto"`': (), "`gap_tol` 1%": ("--share", "0.01")}


def main() -> None:
    header = ("problems", "solvable: right", "false", "price off", "infeasible: right")
    print_table((*header, "unbounded: right"), [
        [f"{mode}, {name}", *_figures(_run(flags, *seeds))]
        for mode, flags in MODES.items()
        for name, seeds in SEEDS.items()
    ])  # fmt: skip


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
