"""Fits, cases, tolerances, choices and fronts, on seeds that were not used for tuning."""

import subprocess
import sys

from common import HERE

JOBS = (
    (["referee/fits.py"], 5, 30),
    (["hard_fits.py"], 0, 15),
    (["referee/jobs.py", "cases"], 100, 120),
    (["referee/jobs.py", "tolerances"], 100, 120),
    (["referee/jobs.py", "choices"], 200, 220),
    (["referee/jobs.py", "fronts"], 200, 220),
)


def main() -> None:
    for command, first, end in JOBS:
        print(*command, flush=True)
        seeds = ["--seeds", str(first), str(end)]
        subprocess.run([sys.executable, *command, *seeds], check=True, cwd=HERE)
