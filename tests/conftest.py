import json
import os
import signal
import subprocess
import sys
import textwrap
from dataclasses import replace
from pathlib import Path

import pytest
import warm
from hypothesis import settings

from penaltydfo import options

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=16, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"
# Each of the many processes would otherwise start two pools of threads that spin on all cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A script's background job inherits an ignored SIGINT, and so would each process that we start.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "penaltydfo"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or terminals")


def pytest_addoption(parser):
    parser.addoption(
        "--nudge", type=int, default=0, metavar="K",
        help="change the first steps by K parts in 1e13, as another processor's rounding would",
    )  # fmt: skip


@pytest.fixture(autouse=True)
def nudge(request, monkeypatch):
    if parts := request.config.getoption("nudge"):
        usual = options._PRESETS["default"]
        radius = usual.initial_radius * (1 + 1e-13 * parts)
        monkeypatch.setitem(options._PRESETS, "default", replace(usual, initial_radius=radius))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a process."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture
def no_search(monkeypatch):
    """Call it, and from then on a search fails the test."""

    def refuse(*arguments, **keywords):
        raise pytest.fail.Exception("a search has begun")

    return lambda: monkeypatch.setattr("penaltydfo.solver.solver.Solver.__init__", refuse)


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder; in a fresh process if that could matter."""

    def run(*arguments, cwd=tmp_path, **environment):
        words = list(map(str, arguments))
        needs_its_own = environment or {"--workers", "--scheduler", "/dev/stdout"} & set(words)
        if warm.IS_AVAILABLE and not needs_its_own:
            return warm.run(words, cwd, timeout=120)
        return subprocess.run(
            [*COMMAND, *words], cwd=cwd, env=os.environ | environment, timeout=120,
            capture_output=True, encoding="utf-8",
        )  # fmt: skip

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="model.py", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
        return path

    return write_file


@pytest.fixture
def start(tmp_path):
    """Starts a command in the background, in a session of its own, and ends it after the test."""
    jobs = []

    def launch(*command, **keywords):
        quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        jobs.append(
            subprocess.Popen(
                list(map(str, command)), cwd=tmp_path, start_new_session=True, **(quiet | keywords)
            )
        )
        return jobs[-1]

    yield launch
    for job in jobs:
        with job:
            job.kill()


@pytest.fixture
def solve_file(cli):
    """The report of `penaltydfo solve`."""
    return lambda *arguments, **keywords: json.loads(
        cli("solve", *arguments, "--json", **keywords).stdout
    )
