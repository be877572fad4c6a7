"""A journal of a changed problem may guide the search, but never certifies."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import HS71, Counted, hs71, path_of

from penaltydfo import ExternalProgram, load_report, minimize
from penaltydfo.cli.first_files import MODEL

PROGRAM_MODEL = """
import sys
from pathlib import Path
from penaltydfo import ExternalProgram
here = Path(__file__).parent
x0 = [0.5]
_program = ExternalProgram(
    [sys.executable, "-S", here / "sim.py", *(here / "arguments").read_text().split()],
    template=here / "deck.in", files=[here / "data.txt"],
)
def objective(x):
    return _program(x)
"""
SIMULATOR = """
import sys
x, centre = map(float, input().split())
print((x - centre - float(open("data.txt").read()) - float(sys.argv[1]) - 0) ** 2)
"""
PROJECT = {"sim.py": SIMULATOR, "deck.in": "{{x[0]}} 1", "data.txt": "0", "arguments": "0"}


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def as_release_one_wrote_it(journal):
    header, *entries = journal.read_text().splitlines(keepends=True)
    header = {key: value for key, value in json.loads(header).items() if key != "ingredients"}
    journal.write_text("".join([json.dumps(header) + "\n", *entries]))


def test_an_accepted_change_of_a_limit(write, solve_file, journal):
    write(MODEL)
    solve_file("model.py", "--journal", journal)
    before = journal.read_bytes()
    write(MODEL.replace("6.6", "6.0"))
    changed = solve_file("model.py", "--journal", journal, "--accept-changes")
    assert (changed["reason"], changed["x"][0]) == ("kkt", pytest.approx(3.0))
    assert "goes on without them" in changed["warnings"][0]
    assert journal.read_bytes().startswith(before)
    later = solve_file("model.py", "--journal", journal)
    assert (later["x"], later["replayed"]) == (changed["x"], later["nfev"])
    assert load_report(journal).x[0] <= 3.0 + 1e-6


@pytest.mark.parametrize("accept", [True, False])
@pytest.mark.parametrize("width", [1, 3])
def test_a_change_that_shows_only_in_the_slope_at_the_old_answer(journal, accept, width):
    def bowl(x):
        return np.sum((x - 1) ** 4 + (x - 1) ** 2)

    def tilted(x):
        near = np.abs(x - old.x).max() < 1e-5
        return bowl(x) + near * 1e-3 * (x - old.x).sum()

    with ThreadPoolExecutor(width) as pool:
        old = minimize(bowl, [4, -3], journal=journal, workers=pool)
        assert old.success
        counted = Counted(tilted)
        new = minimize(counted, [4, -3], journal=journal, accept_changes=accept, workers=pool)
    assert not (new.success and np.array_equal(new.x, old.x))
    assert any(np.array_equal(new.x, x) for x in counted.points)


def test_a_harmless_change_costs_only_the_verdict(journal):
    old = minimize(hs71, **HS71, journal=journal)
    counted = Counted(lambda x: dict(hs71(x)))
    assert minimize(counted, **HS71, journal=journal).replayed == old.nfev
    assert len(counted.points) == 2
    counted = Counted(hs71)
    journal.write_text(journal.read_text().replace('"function"', '"a digest of release 0.2.0"'))
    new = minimize(counted, **HS71, journal=journal)
    assert (path_of(new), new.warnings) == (path_of(old), [])
    evidence = [row["x"] for row in new.history if row["purpose"] == "certificate"]
    assert {tuple(x) for x in [new.x, *evidence]} <= set(map(tuple, counted.points))
    assert len(counted.points) <= len(evidence) + 2
    assert new.replayed == new.nfev - 1  # only runs that were not paid for again


def test_a_journal_in_which_release_one_accepted_a_change(journal):
    minimize(lambda x: (x[0] - 1) ** 2, [0], journal=journal)
    other = journal.with_name("other.jsonl")

    def moved(x):
        return (x[0] - 2) ** 2

    minimize(moved, [0], journal=other)
    journal.write_text(journal.read_text() + other.read_text().splitlines()[0] + "\n")
    with pytest.warns(UserWarning, match="without them"):
        assert minimize(moved, [0], journal=journal).x == pytest.approx([2])


def test_noise_is_not_taken_for_a_change(journal):
    rng = np.random.default_rng(0)

    def noisy(x):
        return np.sum((x - 1) ** 2) + 1e-5 * rng.normal()

    first = minimize(noisy, [3, 4], journal=journal)
    again = minimize(noisy, [3, 4], journal=journal, accept_changes=True)
    assert again.warnings == []
    assert again.replayed > first.nfev / 4


def test_an_added_constraint_and_narrower_bounds(journal):
    minimize(hs71, **HS71, journal=journal)
    counted, changed = Counted(hs71), HS71 | {"bounds": [(1, 4.5)] * 4, "le": lambda x: x[2] - 4}
    result = minimize(counted, **changed, journal=journal, accept_changes=True)
    assert result.fun == pytest.approx(minimize(hs71, **changed).fun)
    assert np.max(counted.points) <= 4.5


def test_an_outage_is_not_taken_for_a_change(journal):
    minimize(hs71, **HS71, journal=journal)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match="x0 failed"):
        minimize(lambda x: np.nan, **HS71, journal=journal, accept_changes=True)
    assert journal.read_bytes() == before


def test_failures_that_a_change_has_mended_are_tried_again(journal):
    def bowl(x):
        return np.sum((x - [2, 1]) ** 2)

    walled = minimize(lambda x: np.nan if x.sum() > 1 else bowl(x), [-1, 0], journal=journal)
    assert walled.reason == "evaluation_failed"
    assert minimize(bowl, [-1, 0], journal=journal).x == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("name", "text", "noticed"),
    [
        ("deck.in", "{{x[0]}} 3", "the template deck.in"),
        ("data.txt", "2", "the file data.txt"),
        ("arguments", "2", "the command"),
        ("sim.py", SIMULATOR.replace("- 0", "- 2"), "the file sim.py"),
    ],
)
def test_what_an_external_program_is_made_of(write, cli, solve_file, journal, name, text, noticed):
    for each, contents in (PROJECT | {"model.py": PROGRAM_MODEL}).items():
        write(contents, each)
    assert solve_file("model.py", "--journal", journal)["x"] == pytest.approx([1])
    write(text, name)
    refused = cli("solve", "model.py", "--journal", journal)
    assert (refused.returncode, noticed in refused.stderr) == (2, True)
    accepted = solve_file("model.py", "--journal", journal, "--accept-changes")
    assert accepted["x"] == pytest.approx([3])


def test_a_programs_journal_from_release_one_needs_no_flag(write, cli, solve_file, journal):
    for each, contents in (PROJECT | {"model.py": PROGRAM_MODEL}).items():
        write(contents, each)
    solve_file("model.py", "--journal", journal, "--max-evals", 4)
    as_release_one_wrote_it(journal)
    old = journal.read_bytes()
    resumed = solve_file("model.py", "--journal", journal)
    assert (resumed["reason"], resumed["warnings"]) == ("kkt", [])
    assert resumed["replayed"] >= 3
    journal.write_bytes(old)
    write("{{x[0]}} 3", "deck.in")
    assert cli("solve", "model.py", "--journal", journal).returncode == 2


def test_an_edited_template_in_python(write, journal):
    def solve(centre):
        code = "x, centre = map(float, input().split()); print((x - centre) ** 2)"
        template = write(f"{{{{x[0]}}}} {centre}", "deck.in")
        program = ExternalProgram([sys.executable, "-S", "-c", code], template=template)
        return minimize(lambda x: program(x), [0.5], journal=journal)

    first, again = solve(1), solve(1)
    assert again.replayed == first.nfev
    with pytest.raises(ValueError, match="the template deck.in now gives other values"):
        solve(2)
