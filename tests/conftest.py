import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "penaltydfo"]


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder."""

    def run(*arguments, cwd=tmp_path, **environment):
        return subprocess.run(
            [*COMMAND, *map(str, arguments)], cwd=cwd, env=os.environ | environment, timeout=120,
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
