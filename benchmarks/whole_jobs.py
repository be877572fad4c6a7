"""Fits, cases, tolerances, choices and fronts, on seeds that were not used for tuning."""

import subprocess
import sys

from common import HERE

SPOILS = ("smooth", "ripple", "fail", "peak+ripple+fail")
JOBS = (
    (["referee/fits.py"], 30, 43),
    (["hard_fits.py"], 15, 30),
    (["regressions.py", "--run", "penaltydfo", "scipy", "dfols"], 100, 120),
    (["intervals.py"], 0, 60),
    (["referee/jobs.py", "cases"], 100, 120),
    (["referee/spreads.py", "worst"], 200, 205),
    (["referee/spreads.py", "yield"], 200, 205),
    (["referee/jobs.py", "tolerances", "--spoils", *SPOILS], 200, 205),
    (["referee/jobs.py", "choices"], 200, 220),
    (["referee/jobs.py", "fronts"], 200, 220),
)


def main() -> None:
    for command, first, end in JOBS:
        print(*command, flush=True)
        seeds = ["--seeds", str(first), str(end)]
        subprocess.run([sys.executable, *command, *seeds], check=True, cwd=HERE)
