"""What goes into a program, and how its output is read."""

import sys

import numpy as np
import pytest
from helpers import sink, sink_study

from penaltydfo import EvaluationFailed, ExternalProgram, minimize
from penaltydfo.evaluation.program import printout


def python(code, *arguments, **keywords):
    return ExternalProgram([sys.executable, "-S", "-c", code, *arguments], **keywords)


def filled(tmp_path, data, design):
    (tmp_path / "deck").write_bytes(data)
    python("print(0)", template=tmp_path / "deck", folder=tmp_path / "runs", keep=True)(design)
    return next(tmp_path.glob("runs/*/deck")).read_bytes()


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", "Толщина"), ("gbk", "厚度"), ("cp932", "厚さ本"), ("cp1252", "20°C"),
     ("utf-8-sig", "é"), ("utf-16", "厚")],
)  # fmt: skip
def test_bytes_outside_the_placeholders_are_kept(tmp_path, encoding, words):
    text = f"{words}@ {words}\r\n{words} #\r\x1a"
    template = text.replace("@", "{{t}}").replace("#", f"{{{{{words[:2]}:.1f}}}}")
    expected = text.replace("@", "0.5").replace("#", "2.0").encode(encoding)
    assert filled(tmp_path, template.encode(encoding), {"t": 0.5, words[:2]: 2}) == expected


def test_formats_escapes_and_arrays(tmp_path):
    template = b'{{t:10.4E}}|{{ t:11.3D }}|{{v:5.1f}}|{{v[1]:d}}|{{{t}}}|{{"{{"}}t}}'
    expected = b"1.2346E-03|  1.235D-03|  1.0   2.0|2|{0.00123456}|{{t}}"
    assert filled(tmp_path, template, {"t": 0.00123456, "v": [1, 2]}) == expected


def test_folders_several_templates_and_arguments(write, tmp_path):
    write("mesh", "case/constant/points")
    templates = [write("{{a}}", "case/system/U"), write("{{b}}", "p.in")]
    code = (
        "import sys; paths = 'case/constant/points', 'case/system/U', 'zero/p'\n"
        "print(*(open(path).read() for path in paths), *sys.argv[1:])"
    )
    program = python(
        code, "-b={{b:.2f}}", "{{its own}}", template=templates, files=[tmp_path / "case"],
        input_file=["case/system/U", "zero/p"], parser=str.strip,
    )  # fmt: skip
    assert program({"a": 1, "b": 2}) == "mesh 1.0 2.0 -b=2.00 {{its own}}"
    assert templates[0].read_text() == "{{a}}"
    before = program.ingredients()
    write("finer", "case/constant/points")
    assert program.ingredients() != before


SINK = """
from math import exp, sqrt, tanh
t, s, p = map(float, input().split())
fins, h = 0.1 / (t + p), 25 * s**0.6 * (1 - exp(-p / 3e-3))
m = 0.04 * sqrt(2 * h / (200 * t))
print("written =", t, s, p)
print(f"power = {0.32 * fins * h * tanh(m) / m:.6E} W  mass = {0.08 + 10.8 * fins * t:.6E}")
print(f"fan: {4e-4 * s**3 / p * (1 + t / p):.6E}")
"""


def test_the_solver_works_with_what_was_written(write, tmp_path):
    deck = write("{{thick:10.4E}} {{speed:7.4f}} {{pitch:.5g}}", "deck")
    result = sink_study().solve(python(SINK, template=deck, folder=tmp_path / "runs"))
    assert result.reason == "near_optimal"
    assert all(list(row["x"]) == list(row["outputs"][:3]) for row in result.history)
    assert sink_study().solve(sink).fun - result.fun <= result.gap < 1e-3 * result.fun
    assert "keep more digits" in " ".join(result.advice)


def test_a_rounded_value_stays_within_the_bounds(write):
    program = python("print(float(input()))", template=write("{{x[0]:.2f}}", "deck"))
    result = minimize(program, [0.9], bounds=[(1 / 3, 2)], tol="auto")
    assert (result.success, result.x[0], result.fun) == (True, 0.34, 0.34)
    with pytest.raises(ValueError, match="too coarse"):
        minimize(program, [0.9], bounds=[(0.901, 0.904)])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("m = 1.2D+02", 120), (" m: -.5 kg", -0.5), ("m=2.5kg", 2.5), ("m = 1.5-105", 1.5e-105),
        ("m = 1\nm = 2\n", 2), ("it = 3, m = 4", 4), ("T = 300 K m = 5 1/s", 5),
        ("12:30:01 [INFO] x\n[INFO] m ..... = 6", 6), ("m [kg]: 7", 7), ("Result: m = 8.", 8),
        ('log\n{\n "m": 9\n}\nbye', 9), ("m = 1 2.5 -3", [1, 2.5, -3]), ("m = [1.0, 2.0]", [1, 2]),
        ("m = 1.0E+00-2.0E+00", [1, -2]), ("\x1b[1mm\x1b[0m = 3", 3), ("m = 4\nTotal m = 9", 4),
        ("m = 2.0e1 at= 1e3", 20), ("m:5", 5), ("m = 1.5,2.5", [1.5, 2.5]),
    ],
)  # fmt: skip
def test_named_values_among_chatter(text, value):
    assert printout.read("Solver v1.2.3\n" + text, {})["m"] == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("m = 1\nm = ********", "overflowed"), ("m = 1.0 ******", "overflowed"),
        ("m = NaN", "'NaN'"),
        ("m = 1,5", "'1,5'"), ("m = 1,234.5", "'1,234.5'"), ("m = 1\nm = failed", "'failed'"),
        ("M = 1", "missing. Did you mean 'M'"), ("m = 1.2.3", "not a number"),
        ("m: 2026-12-01", "missing"),
    ],
)  # fmt: skip
def test_what_is_no_number_fails_the_point(text, cause):
    with pytest.raises(EvaluationFailed, match=cause):
        printout.read("step = 1\n" + text, {})["m"]


def test_patterns_and_newlines():
    code = r"import sys; sys.stdout.buffer.write(b'a = 1\r\nMAX S  2.5D0 AT 7\r\n')"
    assert python(code, patterns={"s": r"^MAX S +(\S+) AT \d$"})([0]) == {"a": 1, "s": 2.5}
    assert python(code, parser=str)([0]) == "a = 1\nMAX S  2.5D0 AT 7\n"
    with pytest.raises(ValueError, match="group"):
        python(code, patterns={"s": "MAX"})


def test_an_overflow_is_a_failed_point_with_its_numbered_folder(tmp_path):
    code = "import sys; x = float(sys.argv[1])\n"
    code += "print('step: 1\\nobjective =', '*' * 8 if x > 1.05 else x * x)"
    result = minimize(python(code, "{{x[0]}}", folder=tmp_path), [1.0])
    assert (result.success, result.x[0]) == (True, pytest.approx(0, abs=1e-5))
    assert "overflowed" in result.first_failure["cause"]
    assert result.first_failure["cause"].endswith(str(tmp_path / "0002"))
    assert (tmp_path / "0002" / "stdout.txt").exists()


def test_a_second_solve_overwrites_no_folder(tmp_path):
    program = python(
        "import sys; print(float(sys.argv[1]) ** 2)", "{{x[0]}}", folder=tmp_path, keep=True
    )
    results = [minimize(program, [1.0], max_evals=2) for _ in range(2)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0001", "0001-2", "0002", "0002-2"]
    assert np.array_equal(*(result.x for result in results))
