"""Model files as people save and type them."""

import pytest
from helpers import CIRCLE_MODEL

from penaltydfo.readers.model_file import load_model


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("first_line", ["# 20 °C – déjà vu", "# -*- coding: utf-8 -*-"])
def test_encodings_and_line_ends(write, encoding, first_line):
    text = f"{first_line}\nnames = ['côté', 'µ']{CIRCLE_MODEL}".replace("\n", "\r\n")
    problem, notes = load_model(write(text, "mön modèle.py", encoding))
    assert (problem.variables.names, notes) == (["côté", "µ"], [])


def test_a_declared_encoding_is_honoured(write):
    text = f"# coding: cp1251\nnames = ['ш', 'в']{CIRCLE_MODEL}"
    assert load_model(write(text, encoding="cp1251"))[0].variables.names == ["ш", "в"]


def test_dataclass_main_block_and_neighbours_from_another_folder(write, cli):
    write("CENTRE = 3", "my étude/settings.py")
    model = """
        from __future__ import annotations
        from dataclasses import dataclass
        from scipy.optimize import Bounds
        @dataclass
        class Design:
            width: float
        x0, bounds = [0], Bounds(0, 5)
        def objective(x):
            from settings import CENTRE
            return (Design(*x).width - CENTRE) ** 4
        if __name__ == "__main__":
            raise SystemExit("not to be run")
    """
    done = cli("solve", write(model, "my étude/model.py"), cwd="/")
    assert (done.returncode, "Warning" in done.stderr) == (0, False)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x0", "X0", "line 1: found `X0`, expected `x0`"),
        ("objective", "objectve", "line 2: found `objectve`, expected `objective`"),
        ("def eq", "def equality", "line 4: found `equality`, expected `eq`"),
        ("def eq", "def ineq", "found `ineq`, expected `le"),
        ("def eq", "def eq2", "found `eq2`, expected `eq`"),
        ("def eq", "def constraint", "found `constraint`, expected `constraints`"),
        ("x0 =", "Bounds = [(0, 1)] * 2\nx0 =", "line 1: found `Bounds`, expected `bounds`"),
        ("x0 =", "bonds = [(0, 1)] * 2\nx0 =", "found `bonds`, expected `bounds`"),
        ("x0 =", "lb, ub = 0, 1\nx0 =", "found `ub`, expected `bounds`"),
        ("x0 =", "H = 'max'\nx0 =", "found `H`, expected `h`"),
        ("x0 =", "if __name__ == '__main__':\n    bounds = 1\nx0 =", "only in the __main__ block"),
        ("x0 =", "h = 0.1\nx0 =", "line 1: h, the outer function"),
        ("x0 =", "h = 'max'\nx0 =", "no constraints"),
        ("x0 =", "\n\nbounds = [(0, 1)] * 3\nx0 =", "bounds has 3 entries"),
        ("[1.0, 0.0]", "[1.0, 0.0", "line 1: SyntaxError"),
        ("[1.0, 0.0]", "[1 / 0]", r"ZeroDivisionError: division by zero \(model.py, line 1\)"),
    ],
)
def test_mistakes_give_the_line_and_the_cause(write, old, new, expected):
    with pytest.raises(ValueError, match=expected):
        load_model(write(CIRCLE_MODEL.replace(old, new)))


def test_helpers_that_look_like_our_names_get_a_note(write):
    model = """
        Bounds = [(0, 1)]
        x0 = [Bounds[0][1]]
        tol = 1e-3
        def cost(x): return x[0]
        def objective(x): return cost(x)
    """
    _, notes = load_model(write(model))
    assert [note.split(": ")[1] for note in notes] == [
        "`Bounds` is taken as a helper, not as `bounds`",
        "`tol` has no effect here; use --tol",
    ]


@pytest.mark.parametrize(
    ("line", "warned"),
    [
        ("maximise = True", True),
        ("sense = 'max'", True),
        ("minimize = False", True),
        ("integers = [1, 0]", True),
        ("maximize = False", False),
        ("sense = 'minimize'", False),
        ("from scipy.optimize import minimize", False),
        ("maximize = True; _sign = -1 if maximize else 1", False),
    ],
)
def test_wishes_that_a_model_file_cannot_state(write, line, warned):
    _, notes = load_model(write(line + CIRCLE_MODEL))
    assert ["has no effect" in note for note in notes] == [True] * warned
