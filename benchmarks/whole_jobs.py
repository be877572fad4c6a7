"""Fields, fits, cases, tolerances, choices and fronts, on seeds that were not used for tuning."""

import subprocess
import sys

from common import HERE

SPOILS = ("smooth", "ripple", "fail", "peak", "peak+ripple+fail")
PEAKED = ("peak+digits", "remesh", "peak+ripple+digits+fail")
FIRST_SEED = 500
JOBS = (  # each with its count of seeds
    (["referee/designs.py", "--run", "fields", "--spoils", *PEAKED], 5),
    (["referee/fits.py"], 13),
    (["hard_fits.py"], 15),
    (["regressions.py", "--run", "penaltydfo", "scipy", "dfols"], 20),
    (["intervals.py"], 60),
    (["referee/jobs.py", "cases"], 20),
    (["referee/spreads.py", "worst"], 5),
    (["referee/spreads.py", "yield"], 5),
    (["referee/jobs.py", "tolerances", "--spoils", *SPOILS], 5),
    (["referee/jobs.py", "choices"], 20),
    (["referee/jobs.py", "fronts"], 20),
)


def main() -> None:
    for command, count in JOBS:
        print(*command, flush=True)
        seeds = ["--seeds", str(FIRST_SEED), str(FIRST_SEED + count)]
        subprocess.run([sys.executable, *command, *seeds], check=True, cwd=HERE)
