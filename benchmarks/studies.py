"""What recorded runs save a study, and what rounded designs cost it."""

import json
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import cases
import numpy as np
from common import HERE, print_table
from large_problems import FAMILIES

from penaltydfo import Study

MOST_VARIABLES = 10


def main() -> None:
    sets = (
        json.loads((HERE / "referee" / "sets" / f"{s}.json").read_text())
        for s in ("equality", "general")
    )
    small = [name for each in sets for name in each if cases.load(name).x0.size <= MOST_VARIABLES]
    designs = [f"large:{name}:10" for name in FAMILIES]
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for title, measure, names in (
            ("a limit tightened by a tenth", _tightened, designs),
            ("a limit tightened by a tenth, CUTEst", _tightened, small),
            ("3n earlier runs near the start", _with_earlier_runs, small),
            ("designs rounded to six digits", _rounded, small),
        ):
            found = [each for each in pool.map(measure, names) if each]
            ratios = [cost / fresh for cost, fresh, is_as_good in found if is_as_good]
            mean = np.exp(np.mean(np.log(ratios)))
            rows.append(
                [title, len(found), len(ratios), f"{mean:.2f}", f"{np.quantile(ratios, 0.9):.2f}"]
            )
    print_table(("study", "cases", "solved as well", "of a fresh solve", "ninth decile"), rows)


class _Bench:
    def __init__(self, name: str) -> None:
        warnings.simplefilter("ignore")
        self.case = case = cases.load(name)
        _, eq, le = case.outputs(case.x0)
        self.limits = {"eq": {"equals": 0 * eq}, "le": {"max": 0 * le}}
        self.limits = {
            key: self.limits[key] for key, size in (("eq", eq.size), ("le", le.size)) if size
        }

    def study(self, **keywords: Any) -> Study:
        x = {"start": self.case.x0, "min": self.case.lower, "max": self.case.upper}
        return Study(
            {"x": x}, minimize="f", limits=self.limits, max_evals=self.case.budget, **keywords
        )

    def simulate(self, design: dict[str, Any]) -> dict[str, Any]:
        return dict(zip(("f", "eq", "le"), self.case.outputs(design["x"]), strict=True))

    def drive(self, study: Study, write: Callable[[float], float] = float) -> tuple[int, Any]:
        count = 0
        while designs := study.ask():
            for design in designs:
                run, count = {"x": np.array([write(value) for value in design["x"]])}, count + 1
                study.tell(run, self.simulate(run))
        return count, study.result

    def against_fresh(
        self, cost: int, result: Any, slack: float = 1e-5
    ) -> tuple[int, int, bool] | None:
        fresh = self.study().solve(self.simulate)
        is_as_good = result.success and result.fun <= fresh.fun + slack * max(1, abs(fresh.fun))
        return (max(cost, 1), fresh.nfev, is_as_good) if fresh.success else None


def _tightened(name: str) -> tuple[int, int, bool] | None:
    """The inequality with the largest multiplier. The designs' limits are of size 1; CUTEst's take
    their size from the start.
    """
    bench = _Bench(name)
    if "le" not in bench.limits:
        return None
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "runs.jsonl")
        first = bench.drive(bench.study(journal=journal))[1]
        if not (first.success and first.multipliers["le"].any()):
            return None
        index = first.multipliers["le"].argmax()
        size = (
            1.0
            if name.startswith("large")
            else abs(bench.case.outputs(bench.case.x0)[2][index]) or 1.0
        )
        bench.limits["le"]["max"][index] = -0.1 * size
        return bench.against_fresh(*bench.drive(bench.study(journal=journal)))


def _with_earlier_runs(name: str) -> tuple[int, int, bool] | None:
    bench = _Bench(name)
    case, study, rng = bench.case, bench.study(), np.random.default_rng(0)
    for shift in rng.uniform(-0.2, 0.2, (3 * case.x0.size, case.x0.size)):
        design = {
            "x": np.clip(case.x0 + shift * np.maximum(1, abs(case.x0)), case.lower, case.upper)
        }
        study.tell(design, bench.simulate(design))
    return bench.against_fresh(*bench.drive(study))


def _rounded(name: str) -> tuple[int, int, bool] | None:
    bench = _Bench(name)
    return bench.against_fresh(*bench.drive(bench.study(), lambda v: float(f"{v:.6g}")), 1e-3)
