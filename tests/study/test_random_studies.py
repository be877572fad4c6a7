"""Seeded studies that mix the features. What must hold of any result is checked of each."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import printed

from penaltydfo import Study

SEEDS = int(os.environ.get("RANDOM_STUDIES", "40"))


class Drawn:
    def __init__(self, seed, folder):
        draw = self.draw = np.random.default_rng(seed)
        n = draw.integers(2, 5)
        self.names, self.runs = [f"v{i}" for i in range(n)], []
        self.centre, self.loads = draw.uniform(1, 4, n), draw.uniform(0.2, 1, (3, n))
        self.digits, self.fails = draw.choice([4, 7, 17]), draw.random() < 0.2
        variables = {
            name: {"start": draw.uniform(2, 5), "min": 0.5, "max": 6} for name in self.names
        }
        variables["v0"] |= draw.choice(
            [{}, {}, {"step": 0.5}, {"values": [1, 2, 3.5, 5]}, {"log": True}]
        )
        formulas, limits = {"total": " + ".join(self.names), "peak": "max(s)"}, {}
        if draw.random() < 0.8:
            limits[draw.choice(["s", "peak"]).item()] = {"max": draw.uniform(0.2, 0.5) * n}
        if draw.random() < 0.4:
            limits["total"] = {"max": 4.0 * n}
        self.keywords = {
            "variables": variables, "formulas": formulas, "limits": limits,
            "minimize": draw.choice(["f", "f", "total"]).item(),
            "gap_tol": draw.choice([None, "1%", "1%"]), "starts": draw.choice([1, 1, 1, 2]).item(),
            "max_evals": draw.choice([4, 9, 17, 40, 150]).item(), "journal": folder / "runs.jsonl",
        }  # fmt: skip

    def study(self, **changes):
        return Study(**self.keywords | changes)

    def __call__(self, design):
        x = np.array([design[name] for name in self.names])
        self.runs.append(x)
        if self.fails and int(x.sum() * 1e4) % 11 == 0 and len(self.runs) > 1:
            return None
        outputs = {"f": 1 + ((x - self.centre) ** 2).sum(), "s": self.loads @ (1 / x), "spare": 1.0}
        return {name: printed(value, self.digits) for name, value in outputs.items()}

    def solved(self):
        """At once, after a smaller budget, or by ask and tell."""
        way, width = self.draw.integers(3), self.draw.choice([1, 1, 3]).item()
        if way == 2:
            study = self.study()
            while designs := study.ask(width):
                for design in designs:
                    study.tell(design, self(design))
                study = self.study() if self.draw.random() < 0.1 else study
                assert self.draw.random() < 0.8 or study.result.nfev
            return study.result
        with ThreadPoolExecutor(width) as pool:
            if way == 1:
                self.study().solve(self, workers=pool, max_evals=self.keywords["max_evals"] // 2)
            return self.study().solve(self, workers=pool)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_study(seed, tmp_path):
    drawn = Drawn(seed, tmp_path)
    result = drawn.solved()
    runs, keywords = np.array(drawn.runs), drawn.keywords
    assert result.nfev <= keywords["max_evals"] and len(runs) <= result.nfev + 2
    assert (runs >= 0.5).all() and (runs <= 6).all() and (runs == result.x).all(axis=1).any()
    assert "total" not in keywords["limits"] or runs.sum(axis=1).max() <= 4 * runs.shape[1] + 1e-9

    feasible = [row["objective"] for row in result.history if row["violation"] <= 1e-9]
    if feasible:
        assert result.maxcv <= result.feasibility_tol
        allowed = np.nan_to_num(result.gap) + 1e-4 * result.fun if result.success else 1e-5
        assert result.fun <= min(feasible) + allowed

    recorded = keywords["journal"].read_bytes()
    again = drawn.study().result
    assert (again.reason, again.x.tolist()) == (result.reason, result.x.tolist())
    assert keywords["journal"].read_bytes() == recorded
    assert drawn.study().ask() == []
