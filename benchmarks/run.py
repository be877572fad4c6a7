"""Measure everything in docs/benchmarks.md, or only the named parts. Prints Markdown tables."""

import argparse
import importlib
import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parent / "referee"))

PARTS = (
    "whole_designs", "fields", "whole_jobs", "effects", "gaps", "catalogues", "scores",
    "planted_verdicts", "starts", "studies", "paper", "profiles", "overhead", "rounds",
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        importlib.import_module(part).main()


if __name__ == "__main__":
    main()
