"""What a formula may say, what it comes to, and the pieces of its kinks."""

import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from penaltydfo.problem.formulas.book import Formulas

OUTPUTS = {
    "a": np.array([3.0, -4.0]), "m": np.array([[1.0, 2.0], [3.0, 4.0]]), "yield": 2.0,
    "v(out)": 5.0, "wing.area": 7.0, "text": "n/a",
}  # fmt: skip


def worked(text, outputs=OUTPUTS, **others):
    return Formulas({"f": text} | others, ["x"]).work_out({"x": 2.0}, outputs, ["f"])["f"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + x * 3", 7), ("-x^2", -4), ("2^3^2", 512), ("3 * x ** -1", 1.5), ("1e-3 * .5", 5e-4),
        ("norm(a)", 5), ("max(abs(a))", 4), ("min(a)", -4), ("mean(m)", 2.5), ("sum(m[:, 1])", 6),
        ("a[-1]", -4), ("m[1][0]", 3), ("x[0]", 2), ("max(a, 0)", [3, 0]), ("a[1:] - a[:-1]", [-7]),
        ("sum(m, axis=1)", [3, 7]), ("max(m, axis=0)", [3, 4]), ("norm([x, 0])", 2),
        ("cos(pi) + log(e)", 0), ("degrees(atan2(1, 1))", 45), ("x\n  + 1", 3), (7.5, 7.5),
        ("yield * `v(out)` + wing.area", 17), ("007", 7),
    ],
)  # fmt: skip
def test_values(text, value):
    assert worked(text).value == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')", "x.__class__()", "open(x)", "lambda: 1", "x if x else 1",
        "[x for x in a]", "x < 1", "'a' * 9", "(x := 1)", "sqrt(*a)", "sqrt(**a)", "sqrt(1, 2)", "",
        "a[x]", "a[0.5]", "2 x", "1,5", "x // 2", "sum(a, out=a)", "(x", "1j", "0x10", "1_000",
        "(" * 500 + "x" + ")" * 500, "-" * 5000 + "x", "x+" * 4000 + "x", "x+" * 10**6 + "x",
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_anything_else_is_refused_by_name(text):
    with pytest.raises(ValueError, match="formula"):
        Formulas({"f": text}, ["x"])


def test_mistakes_are_explained():
    with pytest.raises(ValueError, match="Did you mean 'sqrt'"):
        worked("np.sqrt(x)")
    with pytest.raises(ValueError, match="circle: . -> . -> . -> ."):
        worked("g", g="h + 1", h="f")
    with pytest.raises(ValueError, match="both a variable and a formula"):
        worked("1", x="2")
    assert worked("yeld").endswith("Did you mean 'yield'?")
    assert "out of bounds" in worked("a[2]")
    assert "'text' is 'n/a'" in worked("g", g="text")
    assert "2 and 3 entries" in worked("a + [1, 2, 3]")


def test_an_output_named_like_a_constant_is_never_guessed():
    assert "both a constant and an output" in worked("e", {"e": 0.8})
    assert worked("`e`", {"e": 0.8}).value == 0.8


def test_nothing_grows_without_end():
    started = time.process_time()
    assert math.isinf(worked("9^9^9^9").value)
    doubled = {f"g{i + 1}": f"[g{i}, g{i}]" for i in range(60)}
    assert "too large" in worked("g60", g0="x", **doubled)
    assert "too large" in worked("t + s", {"s": np.ones(10**5), "t": np.ones((10**5, 1))})
    added = {f"g{i + 1}": f"g{i} + g{i}" for i in range(200)}
    assert worked("g200", g0="abs(x)", **added).value == 2.0**201
    assert time.process_time() - started < 20


KINKED = (
    "max(abs(a))", "2 * max(a) - min(a) + x", "sum(abs(a))", "-min(a, 1)", "mean(max(a, 0))",
    "max(abs(a[0]), a[1] + abs(a[2]))", "[abs(a[0]), x]", "max(abs(a) / [1, 2, 3])",
)  # fmt: skip
arrays = st.lists(st.floats(-9, 9), min_size=3, max_size=3).map(np.array)


@pytest.mark.parametrize("text", KINKED)
@given(arrays, arrays)
def test_the_pieces_are_linear_and_their_largest_is_the_value(text, one, other):
    ends, middle = [worked(text, {"a": a}) for a in (one, other)], {"a": (one + other) / 2}
    assert len(ends[0].pieces()) > 1
    assert ends[0].pieces().max(axis=0) == pytest.approx(ends[0].value)
    mean = (ends[0].pieces() + ends[1].pieces()) / 2
    assert worked(text, middle).pieces() == pytest.approx(mean, abs=1e-9)


def test_a_falling_function_turns_a_maximum_into_a_minimum():
    factor = worked("250 / max(abs(a))")
    assert (len(factor.pieces()), len((-factor).pieces())) == (1, 4)
