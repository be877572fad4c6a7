"""Resuming, which costs a check or two, and journals that must not be resumed."""

import codecs
import errno
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import COMMAND, posix
from helpers import CIRCLE_MODEL, HS71, Counted, hs71, path_of, wait_until

from penaltydfo import load_report, minimize, minimize_composite

SLOW_MODEL = """
import os, time
x0 = [-1.2, 1.0, 0.5]
def objective(x):
    with open("calls", "a") as calls:
        calls.write(".")
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"objective": (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + x[2] ** 4, "eq": x @ x - 3}
"""


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def solve(journal, function=hs71, **keywords):
    counted = Counted(function)
    return minimize(counted, **(HS71 | keywords), journal=journal), len(counted.points)


def test_a_cut_at_any_byte_resumes_to_the_same_result(journal):
    whole, _ = solve(journal)
    data = journal.read_bytes()
    ends = np.cumsum([len(line) for line in data.splitlines(keepends=True)])
    for cut in [0, 7, 40, *ends[:3], *(ends[3:6] - 1), *range(ends[6], len(data), 431), len(data)]:
        journal.write_bytes(data[:cut])
        result, paid = solve(journal)
        assert path_of(result) == path_of(whole)
        assert 0 <= paid - (whole.nfev - np.sum(ends[1:-1] - 1 <= cut)) <= 2
        assert journal.read_bytes().splitlines()[:-1] == data.splitlines()[:-1]
        assert path_of(load_report(journal)) == path_of(whole) and load_report(journal).success


def test_failures_are_replayed_too(journal):
    def flaky(x):
        return (
            np.nan
            if x[2] < 4.6 < x[1] < 4.99 and int(1e7 * x[1]) % 3 == 0 or x[0] > 1.1
            else hs71(x)
        )

    first, _ = solve(journal, flaky)
    again, paid = solve(journal, flaky)
    assert (paid, again.nfail, again.first_failure["cause"]) == (
        2,
        first.nfail,
        "the objective is nan",
    )


def test_a_larger_budget_carries_on(journal):
    solve(journal, max_evals=9)
    result, paid = solve(journal)
    assert path_of(result) == path_of(minimize(hs71, **HS71))
    assert (paid, result.replayed) == (result.nfev - 9 + 1, 9)


@pytest.mark.parametrize("change", [{"tol": 1e-8}, {"x_scale": 1.3}, {"penalty": "linf"}])
def test_recorded_points_serve_a_run_that_takes_another_path(journal, change):
    solve(journal, tol=1e-4)
    before = journal.read_bytes()
    result, paid = solve(journal, **change)
    assert result.reason == "kkt"
    assert paid < minimize(hs71, **HS71, **change).nfev
    # That second run can itself be resumed exactly.
    added = journal.read_bytes()[len(before) :]
    journal.write_bytes(before + added[: len(added) // 2])
    assert path_of(solve(journal, **change)[0]) == path_of(result)


def test_resume_with_workers_and_composite_problems(journal):
    def run(counted):
        with ThreadPoolExecutor(3) as pool:
            return minimize_composite(counted, [2, 2], h="l1", journal=journal, workers=pool)

    def terms(x):
        return [x @ x - 1, x[0] - x[1] ** 3]

    whole = run(Counted(terms))
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:9]))
    counted = Counted(terms)
    assert path_of(run(counted)) == path_of(whole)
    assert len(counted.points) == whole.nfev - 8 + 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x0": [2, 5, 5, 1]}, "x0 differed"),
        ({"bounds": [(1, 6)] * 4}, "bounds differed"),
        ({"x0": [1, 1], "bounds": None}, "4 variables, not 2"),
        ({"function": lambda x: hs71(x) | {"objective": x[0]}}, "other values"),
        ({"le": lambda x: x[0] - 3}, "other values"),
    ],
)
def test_a_different_problem_is_refused(journal, change, cause):
    solve(journal)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match=f"different problem.*{cause}"):
        solve(journal, **change)
    assert journal.read_bytes() == before


def test_a_changed_parameter_in_a_closure_is_noticed(journal):
    def bowl(centre):
        return lambda x: (x[0] - centre) ** 2

    minimize(bowl(1), [0], journal=journal)
    with pytest.raises(ValueError, match="different problem"):
        minimize(bowl(2), [0], journal=journal)


@posix
def test_a_file_system_without_locks(journal, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(UserWarning, match="cannot be locked"):
        result, _ = solve(journal)
    assert (result.success, "cannot be locked" in result.warnings[0]) == (True, True)


def test_a_result_is_not_saved_over_a_journal(journal):
    result, _ = solve(journal)
    for save in (result.save, result.to_csv):
        with pytest.raises(ValueError, match="overwrite a journal"):
            save(journal)
    assert solve(journal)[1] == 2


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda line: line[:30] + b"\n", "damaged at line 4"),
        (lambda line: line.replace(b'"sphere": ', b'"sphere": 1'), "damaged at line 4"),
        (lambda line: b'{"format": "penaltydfo-journal", "format_version": 9}\n', "version 9"),
    ],
)
def test_damage_in_mid_file(journal, damage, cause):
    solve(journal)
    lines = journal.read_bytes().splitlines(keepends=True)
    damaged = b"".join([*lines[:3], damage(lines[3]), *lines[4:]])
    journal.write_bytes(damaged)
    with pytest.raises(ValueError, match=cause):
        solve(journal)
    assert journal.read_bytes() == damaged


def test_lines_run_together_are_not_taken_for_a_torn_one(journal):
    solve(journal, max_evals=8)
    joined = journal.read_bytes().replace(b"\n", b" ")
    journal.write_bytes(joined)
    with pytest.raises(ValueError, match="damaged"):
        solve(journal)
    assert journal.read_bytes() == joined


def test_another_kind_of_file_is_left_alone(journal):
    journal.write_text("my notes")
    with pytest.raises(ValueError, match="not a penaltydfo journal"):
        solve(journal)
    assert journal.read_text() == "my notes"


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le")]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_journal_saved_by_an_editor_resumes(journal, mark, encoding, newline):
    solve(journal, max_evals=8)
    journal.write_bytes(mark + journal.read_text().strip().replace("\n", newline).encode(encoding))
    result, paid = solve(journal)
    assert (paid, load_report(journal).nfev) == (result.nfev - 8 + 1, result.nfev)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_loses_nothing(write, cli, journal):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    model = write(CIRCLE_MODEL)
    start = full + "from penaltydfo.cli import app; app()"
    arguments = ["solve", model, "--journal", journal]
    stopped = subprocess.run(
        [sys.executable, "-B", "-c", start, *arguments], capture_output=True, text=True
    )
    assert stopped.returncode == 2
    assert "cannot write to the journal" in stopped.stderr
    assert "Best point found" in stopped.stdout
    kept = load_report(journal).nfev
    assert json.loads(cli(*arguments, "--json").stdout)["replayed"] == kept > 1


def test_sigkill_a_second_writer_and_inspect(write, cli, journal, tmp_path):
    model, calls = write(SLOW_MODEL), tmp_path / "calls"
    whole = json.loads(cli("solve", model, "--json").stdout)
    calls.write_text("")
    arguments = ["solve", str(model), "--journal", str(journal), "--json", "--quiet"]
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, env=os.environ | {"PAUSE": "0.5"}
    ) as job:
        try:
            wait_until(lambda: len(calls.read_text()) > 3)
            second = cli(*arguments)
            assert (second.returncode, "another run" in second.stderr) == (2, True)
            assert "Best point found" in cli("inspect", journal).stdout
        finally:
            job.kill()
    resumed = json.loads(cli(*arguments).stdout)
    assert resumed["history"] == whole["history"]
    assert resumed["replayed"] >= 3
    assert len(calls.read_text()) <= whole["nfev"] + 1 + 1  # the run in flight, and a check


def test_a_changed_model_file_needs_the_flag(write, cli, journal):
    def run(*flags):
        return cli("solve", "model.py", "--journal", journal, *flags)

    write("SHIFT = 0", "helper.py")
    write("import helper" + CIRCLE_MODEL)
    run("--max-evals", 5)
    write("import helper  # a comment is no change" + CIRCLE_MODEL)
    assert run("--max-evals", 6).returncode == 1
    write("SHIFT = 0.0 + 0", "helper.py")
    refused = run()
    assert (refused.returncode, "--accept-changes" in refused.stderr) == (2, True)
    assert "5 from the journal" in run("--accept-changes").stdout
    assert run().returncode == 0
