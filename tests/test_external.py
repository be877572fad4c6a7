"""Commands as black boxes."""

import os
import sys
from pathlib import Path

import pytest
from helpers import wait_until
from numpy.testing import assert_allclose

from penaltydfo import EvaluationFailed, ExternalProgram, minimize


def python(code, **keywords):
    return ExternalProgram([sys.executable, "-S", "-c", code], **keywords)


@pytest.mark.parametrize("workers", [1, 2])
def test_json_in_and_out(tmp_path, workers):
    code = (
        "import json; v = json.load(open('input.json'))['variables']\n"
        "print(json.dumps({'objective': v['a'] + v['b'], 'eq': v['a']**2 + v['b']**2 - 2}))"
    )
    program = python(code, names=["a", "b"], folder=tmp_path)
    assert_allclose(minimize(program, [1, 0], workers=workers).x, -1, atol=1e-5)
    assert not list(tmp_path.iterdir())


def test_template_files_parser_and_kept_folders(write, tmp_path):
    program = python(
        "open('out', 'w').write(input() + open('extra.txt').read())",
        names=["r"], template=write("{keep} {{ r }} {{x[0]}}\n", "deck.in"),
        files=[write("!", "extra.txt")], output_file="out", parser=str.split,
        folder=tmp_path / "runs", keep=True,
    )  # fmt: skip
    assert program([0.1 + 0.2]) == ["{keep}", "0.30000000000000004", "0.30000000000000004!"]
    program([1])
    assert len(list(tmp_path.glob("runs/*/deck.in"))) == 2


def test_arguments_reach_the_program_as_text(tmp_path):
    argument = f"$(touch {tmp_path}/x); *"
    command = [sys.executable, "-c", "import sys; print(sys.argv[1])", argument]
    assert ExternalProgram(command, parser=str.strip)([0]) == argument
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("code", "cause"),
    [("sys.exit(3)", "status 3"), ("print('{')", "no usable output"), ("print('NaN')", "finite")],
)
def test_a_failed_run_keeps_its_folder_and_standard_error(tmp_path, code, cause):
    program = python(f"import sys; sys.stderr.write('no convergence'); {code}", folder=tmp_path)
    with pytest.raises(EvaluationFailed, match=f"{cause}.*no convergence") as caught:
        program([1])
    (folder,) = tmp_path.iterdir()
    assert str(folder) in str(caught.value)
    assert (folder / "stderr.txt").read_text() == "no convergence"


@pytest.mark.skipif(not os.path.isdir("/proc"), reason="looks for the child in /proc")
def test_a_time_out_ends_the_children_too(tmp_path):
    code = (
        "from subprocess import *; c = Popen(['sleep', '60']); print(c.pid, flush=True); c.wait()"
    )
    with pytest.raises(EvaluationFailed, match="timed out"):
        python(code, timeout=2, folder=tmp_path)([1])
    status = Path("/proc", next(tmp_path.glob("*/stdout.txt")).read_text().strip(), "stat")

    def is_gone():
        try:
            return status.read_text().split()[2] == "Z"
        except OSError:
            return True

    wait_until(is_gone, 10)


def test_mistakes_are_refused_at_once(write):
    with pytest.raises(TypeError, match="list"):
        ExternalProgram("solver -b")
    with pytest.raises(ValueError, match="not found"):
        ExternalProgram(["no-such-solver"])
    with pytest.raises(ValueError, match="radus"):
        python("", names=["radius"], template=write("{{radus}}", "deck.in"))
