"""Any mix of the jobs ends, can be shown and saved, and claims nothing that is untrue."""

import itertools

import numpy as np
import pytest

from penaltydfo import Study, load_report
from penaltydfo.report.render import html


class Job:
    """Power laws in two or three variables, a load and a stiffness."""

    def __init__(self, seed):
        chance = self.chance = np.random.default_rng(seed)
        n, has = chance.integers(2, 4), lambda share=0.4: chance.random() < share
        self.names, self.powers = [f"x{i}" for i in range(n)], chance.uniform(0.3, 2, (3, n))
        self.variables = {
            name: {"start": chance.uniform(1, 3), "min": 0.5, "max": 6} for name in self.names
        }
        self.variables["x0"] |= {"step": 0.25} if has(0.25) else {"log": has(0.2)}
        self.shares = dict.fromkeys(self.names[: has() * chance.integers(1, n + 1)], 0.03)
        for name in self.shares:
            self.variables[name]["tolerance"] = "3%"
        if has():
            self.variables["kind"] = {
                "choices": {k: {"E": chance.uniform(0.7, 1.4)} for k in "abc"}
            }
        self.loads = [0.7, 1.0, 1.2] if has() else []
        self.digits, self.fails = chance.choice([5, 17]), has(0.15)
        self.keywords = {
            "minimize": ["mass", "sag"] if has(0.25) else "mass",
            "formulas": {"peak": "max(stress)", "ratio": "x0 / x1"}
            | ({"mass": "x0 * x1"} if has() else {}),
            "limits": {"peak": {"max": chance.uniform(0.3, 1)}}
            | ({"ratio": {"max": 2}} if has() else {}),
            "cases": {"load": self.loads} if self.loads else None,
            "over_cases": "mean" if self.loads and has(0.2) else None,
            "gap_tol": "3%",
            "max_evals": int(chance.integers(1, 60)) if has(0.3) else None,
        }

    def __call__(self, design):
        x, load = np.array([design[name] for name in self.names]), design.get("load", 1)
        if self.fails and load * x[1] > 4.5:
            return None
        choices = self.variables.get("kind", {}).get("choices")
        stiffness = choices[design["kind"]]["E"] if choices else 1
        laws = load ** np.array([1, -0.5, 1]) / np.prod(x**self.powers, axis=1) / stiffness
        first, second, sag = (float(f"{each:.{self.digits}g}") for each in laws)
        return {"mass": stiffness**0.5 * x.sum(), "stress": [first, second], "sag": sag}

    def holds(self, design):
        sides = itertools.product(*((1 - s, 1 + s) for s in self.shares.values()))
        for factors, load in itertools.product(sides, self.loads or [1]):
            built = design | {n: design[n] * f for n, f in zip(self.shares, factors, strict=True)}
            outputs, limits = self(built | {"load": load}), self.keywords["limits"]
            if outputs and max(outputs["stress"]) > limits["peak"]["max"] + 1e-4:
                return False
            if "ratio" in limits and built["x0"] / built["x1"] > 2 + 1e-6:
                return False
        return True


def check(seed, folder):
    job, calls = Job(seed), []
    study = Study(job.variables, journal=folder / "runs.jsonl", **job.keywords)
    result = study.solve(lambda design: calls.append(design) or job(design))
    assert result.nfev == len(calls)
    if result.success:
        assert all(map(job.holds, [result.design, *(row["design"] for row in result.front)]))
    result.save(folder / "report.json")
    assert repr(load_report(folder / "report.json")) == repr(result)
    assert html.page(result, "") and html.page(load_report(folder / "runs.jsonl"), "")
    if seed % 2:  # ask and inspect agree with the solve, and a resume pays only for its checks
        again = Study(job.variables, journal=folder / "runs.jsonl", **job.keywords)
        assert (again.result.reason, again.result.fun) == (result.reason, result.fun)
        assert again.ask() == []
        assert again.solve(lambda design: calls.append(design) or job(design)).fun == result.fun
        assert len(calls) <= result.nfev + 2
    return result


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 7])
def test_a_random_job(tmp_path, seed):
    check(seed, tmp_path)
