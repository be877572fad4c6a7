"""Every kind of job, through every front end, ends at the same known answer."""

import json
import sys
import tomllib

import pytest

from penaltydfo import Study, load_report

SIMULATION = """
import json, sys

def simulate(design):
    b, h, load = design["b"], design["h"], design.get("load", 1.0)
    stress = 3e6 * load / (design.get("metal.strength", 1.0) * b * h**2)
    return {"area": b * h, "stress": stress, "curve": [b + h * t for t in (0, 1, 2)]}

if __name__ == "__main__":
    print(json.dumps(simulate(json.load(sys.stdin)["variables"])))
"""
B, H = "start = 14, min = 12, max = 30", "start = 60, min = 20, max = 90"
LEAST = 'minimize = "area"\ngap_tol = "2%"\nlimits.stress = {max = 100}\n'
METALS = "variables.metal.choices = {iron = {strength = 1.0}, steel = {strength = 4.0}}\n"
FIT = 'data.y = [12.1, 61.9, 112.0]\nfit.y = {model = "curve", error = 0.1}\n'
FRONT = 'minimize = ["area", "stress"]\ngap_tol = "10%"\n'


def study(rest, b=B, h=H):
    return f"{rest}variables.b = {{{b}}}\nvariables.h = {{{h}}}\n"


# With b = 12, the stress is 100 at h = 50.
JOBS = {
    "plain": (study(LEAST), 50),
    "sizes": (study(LEAST, b="start = 15, values = [12, 15, 20]"), 50),
    "choices": (study(LEAST + METALS), 25),
    "cases": (study(LEAST + "cases.load = [0.5, 0.8, 1.44]\n"), 60),
    "tolerance": (study(LEAST, h=H + ", tolerance = 2"), 52),
    "starts": (study(LEAST + "starts = 2\n"), 50),
    "fit": (study(FIT), 49.95),
    "trade-off": (study(FRONT), 20),
}
PROGRAM = f"simulation.command = ['{sys.executable}', '-S', '-E', 'sim.py']"
FUNCTION = 'simulation.function = "sim.py:simulate"'


def simulate(design):
    scope = {"__name__": "sim"}
    exec(SIMULATION, scope)
    return scope["simulate"](design)


def by_a_call(text, folder, cli):
    return Study(**tomllib.loads(text), journal=folder / "job.jsonl").solve(simulate)


def by_hand(text, folder, cli):
    found = Study(**tomllib.loads(text), journal=folder / "job.jsonl")
    while designs := found.ask(2):
        for design in designs:
            strength = {"steel": 4.0}.get(design.get("metal"), 1.0)
            found.tell(design, simulate(design | {"metal.strength": strength}))
    return found.result


def by_a_file(simulation, *flags):
    def solve(text, folder, cli):
        (folder / "sim.py").write_text(SIMULATION)
        (folder / "job.toml").write_text(text + simulation)
        done = cli("solve", "job.toml", "--json", *flags)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return solve


FRONT_ENDS = {
    "call": by_a_call,
    "ask and tell": by_hand,
    "function": by_a_file(FUNCTION),
    "program": by_a_file(PROGRAM),
    "workers": by_a_file(FUNCTION, "--workers", "2"),
}


@pytest.mark.parametrize("front_end", FRONT_ENDS)
@pytest.mark.parametrize("job", JOBS)
def test_a_job_is_solved_and_its_verdict_is_stored(job, front_end, tmp_path, cli, no_search):
    text, height = JOBS[job]
    result = FRONT_ENDS[front_end](text, tmp_path, cli)
    assert result["success"]
    assert result["design"]["b"] * result["design"]["h"] == pytest.approx(
        12 * height, rel=0.1 if job == "trade-off" else 0.02
    )
    no_search()
    reopened = Study(**tomllib.loads(text), journal=tmp_path / "job.jsonl")
    for again in (load_report(tmp_path / "job.jsonl"), reopened.result):
        assert [again[key] for key in ("message", "fun", "nfev")] == [
            result[key] for key in ("message", "fun", "nfev")
        ]
    assert reopened.ask() == []
