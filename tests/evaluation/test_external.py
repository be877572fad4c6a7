"""Commands as black boxes."""

import inspect
import json
import sys
import tracemalloc

import pytest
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
    result = minimize(program, [1, 0], workers=workers)
    assert_allclose(result.x, -1, atol=1e-5)
    (folder,) = tmp_path.iterdir()
    assert str(folder) == result.folder
    assert json.loads((folder / "input.json").read_text())["x"] == list(result.x)
    assert list(result.history[int(folder.name) - 1]["x"]) == list(result.x)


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


def test_a_huge_standard_error_is_not_read(tmp_path):
    code = "import os; os.lseek(2, 2**30, 0); os.write(2, b'\\nlast words'); os._exit(1)"
    tracemalloc.start()
    with pytest.raises(EvaluationFailed, match="it said: last words"):
        python(code, folder=tmp_path)([1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize("workers", [1, 2])
def test_names_are_matched_by_name(write, cli, workers):
    write("{{a}} {{b}}", "deck.in")
    model = """
        import sys
        from penaltydfo import ExternalProgram
        names, x0 = ["a", "b"], [0, 0]
        _code = "a, b = map(float, input().split()); print((a - 1) ** 2 + (b - 2) ** 2)"
        objective = ExternalProgram([sys.executable, "-c", _code], names="ba", template="deck.in")
    """
    done = cli("solve", write(model), "--json", "--quiet", "--workers", workers)
    report = json.loads(done.stdout)
    assert report["x"] == pytest.approx([1, 2])
    assert "matched by name" in report["warnings"][0]
    assert "matched by name" in done.stderr


def test_a_wrapped_program_with_names_in_another_order_is_warned_of():
    program = python("print(0)", names=["b", "a"])
    with pytest.warns(UserWarning, match="by position"):
        minimize(lambda x: program(x), [0, 0], names=["a", "b"], max_evals=1)


@pytest.mark.parametrize(
    ("text", "own", "lacking"), [("{{a}}", ["a", "b"], "b"), ("{{x[1]}}", [], r"x\[0\]")]
)
def test_a_template_that_lacks_a_variable_is_warned_of(write, text, own, lacking):
    program = python("print(0)", names=own, template=write(text, "deck.in"))
    with pytest.warns(UserWarning, match=f"no placeholder for {lacking},"):
        assert "no placeholder" in str(minimize(program, [0, 0], max_evals=1))


def test_looking_for_programs_runs_no_code_of_the_users_objects():
    class Touchy:
        @property
        def __dict__(self):
            raise RuntimeError("not set up")

        def __call__(self, x):
            return x @ x

    assert minimize(Touchy(), [1.0]).success


def test_mistakes_are_refused_at_once(write):
    with pytest.raises(TypeError, match="list"):
        ExternalProgram("solver -b")
    with pytest.raises(ValueError, match="not found"):
        ExternalProgram(["no-such-solver"])
    with pytest.raises(ValueError, match="radus"):
        python("", names=["radius"], template=write("{{radus}}", "deck.in"))


def test_the_signature_shows():
    assert {"command", "timeout"} <= set(inspect.signature(ExternalProgram).parameters)
