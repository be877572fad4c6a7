"""Own time and evaluations beside release 0.1.0, which is taken from git."""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cases
import numpy as np
from common import HERE, print_table
from overhead import measure
from synthetic import chain

RELEASE, COMMIT = "0.1.0", "163098a"
CHAIN = "300 variables, 150 constraints"


def main() -> None:
    git = ["git", "-C", HERE.parent, "archive", COMMIT, "penaltydfo"]
    archive = subprocess.run(git, capture_output=True, check=False)
    if archive.returncode:
        print(f"Skipped: release {RELEASE} is not in this checkout's git history.")
        return
    with tempfile.TemporaryDirectory() as old:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old, filter="data")
        rows = [_row(CHAIN, [CHAIN], old)]
        for name in ("large", "equality"):
            names = json.loads((HERE / "referee" / "sets" / f"{name}.json").read_text())
            rows.append(_row(f"`{name}`", list(names), old))
    print_table((f"ours / {RELEASE}'s", "evaluations", "certified", "ms each", "ratio"), rows)


def _row(label: str, names: list[str], old: str) -> list[str]:
    """The two take turns, each run in a fresh process, so that they meet the same load."""
    jobs = [(name, tree) for name in names for tree in (str(HERE.parent), old)]
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = np.array(list(pool.map(_run, jobs))).reshape(-1, 2, 3)
    evaluations, claims, _ = runs.sum(axis=0).T
    ours, theirs = np.median(runs[:, :, 2], axis=0)
    return [
        label, "{:.0f} / {:.0f}".format(*evaluations), "{:.0f} / {:.0f}".format(*claims),
        f"{ours:.1f} / {theirs:.1f}", f"{ours / theirs:.2f}",
    ]  # fmt: skip


def _run(job: tuple[str, str]) -> tuple[int, bool, float]:
    name, tree = job
    sys.path.insert(0, tree)
    import penaltydfo

    assert penaltydfo.__file__.startswith(tree)
    case = chain(300, 75, 75, 30100) if name == CHAIN else cases.load(name)
    return measure("penaltydfo", case)[:3]
