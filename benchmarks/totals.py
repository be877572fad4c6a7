"""Judge a change by its totals: measure the referee's jobs under a name, and compare two names.

python benchmarks/totals.py measure before          # then change the code
python benchmarks/totals.py measure after --against before
"""

import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent / "referee"))  # both folders have a run.py

import argparse
import json
import re
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import design_problems
import designs
import hard_problems
import numpy as np
import planted_problems
import run as sets
import verdicts
from common import HERE, RESULTS, print_table

# A suite of the referee's recorded sets: the set, the solver, and the accuracy that is right.
OF_SETS = {
    "equality": ("equality", "penaltydfo", 1e-6),
    "general": ("general", "penaltydfo", 1e-6),
    "minimax": ("minimax", "penaltydfo", 1e-6),
    "failing": ("failing", "penaltydfo", 1e-6),
    "units": ("units", "penaltydfo", 1e-6),
    "catalogue": ("catalogue", "penaltydfo", 1e-3),
    "kinked": ("kinked", "penaltydfo-auto", 1e-3),
    "rough": ("rough", "penaltydfo-auto", 1e-3),
    "noise": ("noise", "penaltydfo-auto", 1e-3),
    "general-gap": ("general", "penaltydfo-0.1%", 1e-3),
    "rough-gap": ("rough", "penaltydfo-0.1%", 1e-3),
    "real": ("real", "penaltydfo-auto", 1e-3),
    "real-gap": ("real", "penaltydfo-0.1%", 1e-3),
    "large": ("large", "penaltydfo", 1e-6),
    "large-gap": ("large", "penaltydfo-0.1%", 1e-3),
    "programs": ("programs", "penaltydfo-1%", 1e-2),
}
PLANTED = {"planted": None, "planted-gap": 0.01}
SUITES = (*OF_SETS, *PLANTED, "hard", "designs")
SLOW = ("real", "real-gap", "large", "large-gap", "programs")
QUICK = tuple(suite for suite in SUITES if suite not in SLOW)
COUNTED = ("right", "claimed", "false", "wasteful", "off_price", "crash")
Row = dict[str, Any]


class Job(NamedTuple):
    suite: str
    case: str

    def __str__(self) -> str:
        return f"{self.suite} {self.case}"


def jobs_of(suites: Iterable[str], seeds: range) -> Iterator[Job]:
    """A planted or hard family gets two seeds for each one of a design."""
    for suite in suites:
        if suite in OF_SETS:
            names = list(_recorded(OF_SETS[suite][0]))
        elif suite != "designs":
            source = hard_problems if suite == "hard" else planted_problems
            doubled = range(2 * seeds.start, 2 * seeds.stop)
            names = [f"{f}/{seed}" for f in source.FAMILIES for seed in doubled]
        else:
            families, spoils = design_problems.FAMILIES, design_problems.SPOILS
            names = [f"{f}/{seed}/{spoil}" for f in families for seed in seeds for spoil in spoils]
        yield from (Job(suite, name) for name in names)


def attempt(job: Job) -> Row:
    started = time.process_time()
    others = {"hard": _hard, "designs": _design} | dict.fromkeys(PLANTED, _planted)
    row = others.get(job.suite, _of_a_set)(job)
    counts = {name: bool(row.get(name)) for name in COUNTED}
    reason, seconds = row["crash"] or row.get("reason", ""), time.process_time() - started
    return counts | {"runs": int(row["runs"]), "reason": str(reason), "seconds": seconds}


def _recorded(name: str) -> dict[str, Any]:
    return json.loads((HERE / "referee" / "sets" / f"{name}.json").read_text())


def _of_a_set(job: Job) -> Row:
    name, solver, accuracy = OF_SETS[job.suite]
    reference = _recorded(name)[job.case]["reference"]
    row = sets.scored(sets.attempt((job.case, solver, reference)), reference)
    is_false = (row["kkt_error"] or 0) > sets.FALSE_CLAIM or row["outside_bounds"]
    return row | {
        "runs": row["evals"],
        "right": row.get("error", np.inf) <= accuracy,
        "false": is_false or row.get("lost_best") or (row["claimed"] and row.get("broken_gap")),
    }


def _planted(job: Job) -> Row:
    family, seed = job.case.split("/")
    row = verdicts.attempt(PLANTED[job.suite], (family, int(seed)))
    runs = round(row.get("evals", 1) * (planted_problems.Problem(family, int(seed)).n + 1))
    claimed = row["right"] or row["false"] or row["empty"]
    return row | {"runs": runs, "claimed": claimed, "crash": row["crash"] and row["reason"]}


def _hard(job: Job) -> Row:
    family, seed = job.case.split("/")
    return hard_problems.attempt(family, int(seed))


def _design(job: Job) -> Row:
    family, seed, spoil = job.case.split("/")
    return designs.attempt((family, int(seed), spoil, "penaltydfo"))


def differences(before: list[Row], after: list[Row]) -> list[object]:
    """The ratio of the runs is a geometric mean, with twice its standard error."""
    logs = np.log(
        [max(b["runs"], 1) / max(a["runs"], 1) for a, b in zip(before, after, strict=True)]
    )
    ratio = f"{np.exp(logs.mean()):.3f} ± {2 * logs.std() / np.sqrt(len(logs)):.3f}"
    totals = (
        f"{sum(row.get(name, 0) for row in before)} → {sum(row.get(name, 0) for row in after)}"
        for name in (*COUNTED, "runs")
    )
    return [len(logs), *totals, ratio]


def compare(before: dict[str, Row], after: dict[str, Row], shows_cases: bool) -> None:
    groups: dict[str, list[str]] = {}
    for job in filter(before.__contains__, after):
        groups.setdefault(job.split()[0], []).append(job)
        old, new = before[job], after[job]
        if shows_cases and any(old[name] != new[name] for name in ("right", "claimed", "false")):
            ends = ([row["runs"], row["reason"], *filter(row.get, COUNTED)] for row in (old, new))
            print(job, *next(ends), "→", *next(ends))
    groups["all"] = [job for group in groups.values() for job in group]
    print_table(("suite", "jobs", *COUNTED, "runs", "ratio"), [
        [suite, *differences([before[job] for job in group], [after[job] for job in group])]
        for suite, group in groups.items()
    ])  # fmt: skip


def load(name: str) -> dict[str, Row]:
    path = RESULTS / f"totals-{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def save(name: str, rows: dict[str, Row]) -> None:
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"totals-{name}.json").write_text(json.dumps(load(name) | rows))


def add_choice_of_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--suites", nargs="+", default=QUICK, choices=SUITES, metavar="SUITE")
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 5), metavar=("FIRST", "END"))
    parser.add_argument("--only", default="", help="a pattern that a job's name must contain")


def chosen_jobs(args: argparse.Namespace) -> list[Job]:
    jobs = jobs_of(args.suites, range(*args.seeds))
    return [job for job in jobs if re.search(args.only, str(job))]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=("measure", "show"))
    parser.add_argument("name")
    parser.add_argument("--against", metavar="NAME")
    parser.add_argument("--cases", action="store_true", help="list the jobs that ended otherwise")
    add_choice_of_jobs(parser)
    args = parser.parse_args()

    rows = load(args.name)
    if args.action == "measure":
        jobs = chosen_jobs(args)
        with ProcessPoolExecutor() as pool:
            rows = dict(zip(map(str, jobs), pool.map(attempt, jobs), strict=True))
        save(args.name, rows)
    if not (before := load(args.against or args.name)).keys() & rows.keys():
        parser.error("these names have no measured job in common")
    compare(before, rows, args.cases)


if __name__ == "__main__":
    main()
