"""What cannot be read for certain fails the point, with its cause."""

import os
import sys

import numpy as np
import pytest
from conftest import posix
from hypothesis import given
from hypothesis import strategies as st

from penaltydfo import EvaluationFailed, ExternalProgram, Study
from penaltydfo.evaluation.program import printout
from penaltydfo.problem.variables.number_format import plainly
from penaltydfo.support.units import is_same_unit


def read(text, **patterns):
    return printout.read(text, printout.compile_patterns(patterns))


def printing(text, **keywords):
    return ExternalProgram([sys.executable, "-S", "-c", f"print({text!r})"], **keywords)


def first_run(program, unit="MPa"):
    limits = {"s": {"max": 200, "unit": unit}}
    study = Study({"t": {"start": 1}}, minimize="m", limits=limits, max_evals=1)
    return study.solve(program)


@pytest.mark.parametrize("show", [str, repr])
@pytest.mark.parametrize("shape", [(40,), (6, 7), (2, 3, 4)])
def test_arrays_as_numpy_prints_them(show, shape):
    values = np.linspace(-100, 400, np.prod(shape)).round(4).reshape(shape)
    assert read(f"s = {show(values)}\n7 8\nm = 1")["s"] == values.ravel().tolist()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("&OUT\n s=  1.00000000    ,  2.00000000    ,\n  400.000000    ,\n M= 3.0 ,\n /",
         [1, 2, 400]),
        ("&OUT\n s= 3*1.50000000    ,  2.00000000    , 2*4.0 ,\n /", [1.5] * 3 + [2, 4, 4]),
        (" s =   1.000000   2.000000\n   3.000000   400.0000\n done", [1, 2, 3, 400]),
        ("s =\n   1.5   2.5\n   3.5\n", [1.5, 2.5, 3.5]), ("s = 1.5\n1 2 3", 1.5),
        ("s = 1.0Q+02", 100), ("s = 150 in element 7", 150), ("s = 300 K", 300), ("s = 5 m", 5),
        ("s = 1.5 2.5mm", [1.5, 2.5]), ("s = 3 k = 4", 3), ("s = 2 n = 4", 2),
        ("s = 7 ... done", 7),
        ("s = 2.5m/s", 2.5), ("s = (1.5, 2.5) kg", [1.5, 2.5]), ("s = 4 elements", 4),
        ("s = 9.0\ns [kg] = 2.5", 2.5), ("s [lb] = 5.5\ns [kg] = 2.5", 2.5),
        ("s (wing) = 1\ns = 3", 3), ("s (step 1) = 1\ns (step 2) = 3", 3),
        ("left mount |  s = 410.0  ky = 95.0", 410), ("s = 1\nleft | s = 2", 1),
        ("s: v(out)=0.632 at 0.001", 0.632),
    ],
)  # fmt: skip
def test_what_is_certain_is_read(text, value):
    found = read(text)
    assert (found["s"], found.warnings([], {})) == (value, {})


@pytest.mark.parametrize(
    ("text", "value", "words"),
    [
        ("s (initial) = 9.0\ns (final) = 2.5", 2.5, r"s \(initial\) and s \(final\).*To settle"),
        ("s = 9.0\ns (converged) = 2.5", 9, r"s \(converged\) and s\. .*To settle"),
        ("s = 2.5g", 2.5, "'g' after"), ("s = 1.5t", 1.5, "'t' after"), ("s = 12.3x", 12.3, "'x'"),
        ("s = 500a", 500, "'a' after"),
    ],
)  # fmt: skip
def test_what_the_text_allows_is_read_with_one_warning(text, value, words):
    unused = "u (a) = 1\nu (b) = 2\nw = 3g\nm = 1\n"
    study = Study({"t": {"start": 1}}, minimize="m", limits={"s": {"max": 200}}, max_evals=3)
    with pytest.warns(UserWarning, match=words) as warned:
        result = study.solve(printing(unused + text))
    assert result.outputs["s"] == value
    assert [str(each.message) for each in warned] == result.warnings[:1]


def test_a_stated_unit_settles_a_letter():
    assert first_run(printing("m = 1\ns = 2.5g"), "g").warnings == []


def test_a_doubt_that_only_a_later_run_shows_is_warned_of_too():
    code = "import sys; t = float(sys.argv[1]); print(f'm = {t}' + '\\nm (retry) = 0' * (t != 1))"
    program = ExternalProgram([sys.executable, "-S", "-c", code, "{{t}}"])
    study = Study({"t": {"start": 1}}, minimize="mass", max_evals=3)
    with pytest.warns(UserWarning, match="retry"):
        study.solve(lambda design: {"mass": program(design)["m"]})


def test_check_shows_a_doubt_each_time_and_lets_it_pass(cli, write):
    text = "T\\n1 1.5\\n2 2.5\\nreactions\\n7 9"
    study = f"""
        minimize = "peak"
        variables.t = {{start = 1}}
        formulas.peak = "max(s)"
        simulation.command = ['{sys.executable}', "-S", "-c", 'print("{text}")']
        simulation.tables.s = {{after = "T", column = 2}}
    """
    write(study, "study.toml")
    for _ in range(2):
        done = cli("check", "study.toml")
        assert (done.returncode, done.stderr.count("Warning: In the table s")) == (0, 1)
        assert "peak = 2.5" in done.stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s = [0.1 0.2 ... 9.9]", "left out"), (f"s = {np.arange(2000.0)!r}", "left out"),
        ("s = [1.0 2.0\nm = 1", "not closed"), ("s = 4.7k", "factor"), ("s = 987.6p", "factor"),
        ("s = 4.7 k", "factor"), ("s = 2.2Meg", "factor"), ("s = 4k7", "factor"),
        ("s = 1.5 2.5m", "factor"), ("s = 1.000 e 6", "exponent"), ("s = 1.0E 06", "exponent"),
        ("s = 1.5 x 10^3", "exponent"), ("s = 1.5*10**3", "not a number"),
        ("s = 1.5 2.5\n10 0.5 0.2", "next line"), ("s = 100.00\n  400.00", "next line"),
        ("s = 1.5 2.5\n  3.5 ******", "overflowed"), ("s = 4g7", "factor"),
        ("s: mag(v(out))=0.707107 AT 1591.55", "its condition"),
        ("left | s = 1\nright | s = 2", "any of left | s and right | s"),
    ],
)  # fmt: skip
def test_what_is_in_doubt_names_its_cause(text, cause):
    with pytest.raises(EvaluationFailed, match=cause):
        read(text)["s"]


@pytest.mark.parametrize("text", ["S 1.5E+03", "S 4.7k"])
def test_a_pattern_that_cuts_a_number_short(text):
    with pytest.raises(EvaluationFailed, match="exponent|factor"):
        read(text, s=r"S ([\d.]+)")["s"]


def test_a_pattern_that_matches_every_row_of_a_table():
    table = "stresses\n 1 679.0\n 2 31.0\n 3 -2.7\n"
    with pytest.raises(EvaluationFailed, match="matches 3 times"):
        read(table, s=r"^ \d (\S+)")["s"]
    assert read(table, s=r"(?s:.*)^ \d (\S+)")["s"] == -2.7
    assert read(table, s=r"stresses\n \d (\S+)")["s"] == 679


def test_a_pattern_that_matches_in_several_places_is_warned_of():
    program = printing("peak 679\nstep 2\npeak 5\nm = 1", patterns={"s": r"peak (\S+)"})
    with pytest.warns(UserWarning, match="matches 2 times"):
        assert first_run(program).outputs["s"] == 5


@pytest.mark.parametrize(
    "line", ["s = 0.6 GPa", "s = 0.6GPa", "s [GPa]: 0.6", "S = 1, s = 0.6 GPA n = 3", "s = 0.6 ksi"]
)
def test_another_unit_is_refused(line):
    with pytest.raises(ValueError, match="printed in (GP[aA]|ksi), but its unit is MPa"):
        first_run(printing(f"m = 1\n{line}"))


@pytest.mark.parametrize(
    ("line", "unit"),
    [("s = 6 MPA", "MPa"), ("s = 6 N/mm^2", "MPa"), ("s (max): 6 at node 3", "MPa"),
     ("s = 6m", "m"), ("s = 6 us", "µs")],
)  # fmt: skip
def test_the_same_unit_in_other_words(line, unit):
    assert first_run(printing(f"m = 1\n{line}"), unit).outputs["s"] == 6


def test_letter_case_counts_where_it_can():
    assert is_same_unit("MM", "mm") and is_same_unit("cm3", "cm³") and is_same_unit("Ohm", "Ω")
    assert not is_same_unit("MW", "mW") and not is_same_unit("K", "°C")


def test_a_copied_result_is_not_the_runs(write, tmp_path):
    write("m = 1\ns = 2", "case/result.txt")
    program = printing("", files=[tmp_path / "case"], output_file="case/result.txt")
    with pytest.raises(EvaluationFailed, match="no usable output in case/result.txt"):
        program([1])
    assert (tmp_path / "case" / "result.txt").exists()
    with pytest.raises(EvaluationFailed, match="still the input"):
        printing("", template=write("m = {{x[0]}}", "deck"), output_file="deck")([1])


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300))
def test_a_plain_number_has_a_point_and_fits_twenty_columns(value):
    for each in (value, 8.800000000000001e-05, 1e-05, -1.2345678901234567e-105, 1e22):
        assert "." in plainly(each) and len(plainly(each)) <= 20
        assert float(plainly(each)) == pytest.approx(each, rel=1e-12, abs=1e-320)


@posix
def test_only_scripts_beside_the_study_replace_an_argument(write, solve_file):
    code = """
        import json, sys
        t = json.load(open(sys.argv[1]))["variables"]["t"]
        print("m =", (t - 2) ** 2, file=open(sys.argv[2], "w"))
    """
    files = [
        write(code, "sim.py"),
        write('{"variables": {"t": 9}}', "input.json"),
        write("mine", "out.txt"),
    ]
    for file in files:
        os.chmod(file, 0o755)
    study = f"""
        minimize = "m"
        variables.t = {{start = 1}}
        simulation.command = ['{sys.executable}', "-S", "sim.py", "input.json", "out.txt"]
        simulation.output_file = "out.txt"
    """
    assert solve_file(write(study, "study.toml"))["x"] == pytest.approx([2])
    assert files[2].read_text() == "mine"


@pytest.mark.parametrize(
    ("out", "err", "said"),
    [
        ("", "At line 5 of file a.f90\nFortran runtime error: Bad real number\n\n"
         "Error termination. Backtrace:\n#0  0x7f in ???\n#1  0x55 in main",
         "Fortran runtime error: Bad"),
        ("error = 1e-5\n *ERROR in e_c3d: nonpositive jacobian\n        in element 4\n Request",
         "", r"\*ERROR in e_c3d: nonpositive jacobian in element 4;"),
        ("", "Traceback (most recent call last):\n  File 'a'\n    ValueError(x)\nValueError: thin",
         "ValueError: thin"),
        ("0 errors\nmesh failed\nbye", "Warning: old", "mesh failed"),
    ],
)  # fmt: skip
def test_the_line_that_says_what_went_wrong(tmp_path, out, err, said):
    code = f"import sys; print({out!r}); sys.exit({err!r})"
    with pytest.raises(EvaluationFailed, match=f"it said: {said}"):
        ExternalProgram([sys.executable, "-S", "-c", code], folder=tmp_path)([1])


def test_an_error_explains_a_missing_output():
    with pytest.raises(ValueError, match="'s' is missing.*it said: Error: measure s failed"):
        first_run(printing("m = 1\nError: measure s failed"))
