"""Tables, fail_if, several commands and `penaltydfo check`."""

import json
import sys

import numpy as np
import pytest

from penaltydfo import EvaluationFailed, ExternalProgram, Study
from penaltydfo.evaluation.program.tables import Printout, Table

PRINTOUT = """
 stresses at time 1

  elem   sxx        syy
  ----  ---------  ---------
     1  1.500E+00-2.500E+00
     2  3.500D+00  4.000-100
 end of table
 9 9 9

 stresses at time 2
     1  -7.0  8.0

 total volume

     3.84E+06
"""


def read(text, after="stresses", column=2, block=None):
    return Printout(text, "out", ["stresses", "volume"]).read(Table(after, column, block))[0]


def python(code):
    return [sys.executable, "-S", "-c", code]


def test_rows_under_every_title():
    assert read(PRINTOUT).tolist() == [1.5, 3.5, -7]
    assert read(PRINTOUT, column=[1, 3], block=1).tolist() == [[1, -2.5], [2, 4e-100]]
    assert (read(PRINTOUT, block=-1), read(PRINTOUT, "volume", 1)) == (-7, 3.84e6)
    assert read("stresses\n1,2.5\n2, 3.5\n").tolist() == [2.5, 3.5]
    assert read("stresses\n| 1 | 2.5 |\n| 2 | 3.5 |\n").tolist() == [2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("strains\n1 2\n", "no line of out has that title"),
        ("stresses\n1 2.5 3.5\n2 4.5\n", "row 2 under the title at line 1 has 2 cells"),
        ("stresses\n1 2.5\n2 ******\n3 4.5\n", "'******', which is not a number"),
        ("stresses\n1 2.5\n2 NaN\n", "'NaN', which is not a number"),
        ("stresses\n1 2.5 1.0\n2 3.5*******\n", "row 2"),
        ("stresses\n1 2.5\n2 1.5E\n", "row 2"),
        ("stresses\n1 2,5\n2 3,5\n", "may be decimal marks"),
        ("stresses\n1,5;2,5\n", "may be decimal marks"),
        ("stresses\n\nvolume\n1 2\n", "no row of numbers follows"),
        ("stresses\n1\n", "only 1 column"),
    ],
)
def test_what_is_in_doubt_is_not_read(text, why):
    assert why in read(text).why


@pytest.mark.parametrize(
    "table",
    [
        {"after": "s"},
        {"column": 1},
        {"after": "s", "column": 0},
        {"after": "s", "colum": 1},
        {"after": "s", "column": 1, "block": 0},
        {"after": "s", "column": [1, True]},
        "s",
    ],
)
def test_a_malformed_table_is_refused(table):
    with pytest.raises((ValueError, TypeError), match="sxx"):
        ExternalProgram(python(""), tables={"sxx": table})


def test_commands_run_in_turn_in_one_folder():
    first = python("open('t', 'w').write('T\\n1 {{x}}\\n2 5'); print('a = 1')")
    tables = {"t": {"after": "T", "column": 2, "file": "t"}}
    outputs = ExternalProgram(
        [first, python("print('b =', len(open('t').read()))")], tables=tables
    )({"x": 2})
    assert (outputs["a"], outputs["b"], outputs["t"].tolist()) == (1, 11, [2, 5])


def test_commands_share_one_timeout(tmp_path):
    nap = python("import time; time.sleep(0.4); print('a = 1')")
    with pytest.raises(EvaluationFailed, match="timed out after 1 s"):
        ExternalProgram([nap] * 4, timeout=1, folder=tmp_path)({"x": 1})


@pytest.mark.parametrize("where", ["sys.stdout", "sys.stderr", "open('out', 'a')"])
def test_fail_if_stops_the_run_and_quotes_the_line(where, tmp_path):
    code = f"import sys; open('out', 'w').write('a = 1\\n'); print('*ERROR in mesh', file={where})"
    later = python(f"open({str(tmp_path / 'later')!r}, 'w')")
    program = ExternalProgram(
        [python(code), later], output_file="out", fail_if=["*ERROR"], folder=tmp_path
    )
    with pytest.raises(EvaluationFailed, match=r"printed '\*ERROR in mesh'"):
        program({"x": 1})
    assert not (tmp_path / "later").exists()


def test_a_coarse_format_breaks_no_known_limit(write):
    template = write("b, h = {{b:.1f}}, {{h:.1f}}; print('s =', 6e6 / {{area}} / h)", "deck.py")
    variables = {
        "b": {"start": 20, "min": 10, "max": 80},
        "h": {"start": 90, "min": 20, "max": 150},
    }
    limits = {"s": {"max": 50}, "slender": {"max": 2.93}}
    study = Study(
        variables, minimize="area", formulas={"area": "b*h", "slender": "h/b"}, limits=limits
    )
    result = study.solve(
        ExternalProgram([sys.executable, "-S", "deck.py"], template=template), gap_tol="5%"
    )
    points = np.array([row["x"] for row in result.history])
    assert (points[:, 1] / points[:, 0]).max() <= 2.93
    assert (result.success, result.fun) == (True, pytest.approx(1700, rel=0.05))


STUDY = f"""
    minimize = "mass"
    [variables]
    t = {{start = 2, min = 1, max = 9}}
    length = 10
    [formulas]
    area = "t * length"
    mass = "2 * volume"
    peak = "max(abs(sxx))"
    [limits]
    peak = {{max = 10}}
    [simulation]
    command = [{json.dumps(sys.executable)}, "-S", "deck.py"]
    template = "deck.py"
    tables.sxx = {{after = "stresses", column = 2}}
"""
DECK = """
    area = {{area}}
    open("../../calls", "a").write("x")
    print(f"volume = {area} mm3\\nstresses\\n1 {100 / area}\\n2 {-300 / area}")
"""


def test_check_shows_one_run_and_keeps_it(cli, write, solve_file, tmp_path):
    write(DECK, "deck.py")
    write(STUDY.replace("2 * volume", "2 * volum"), "job.toml")
    done = cli("check", "job.toml")
    assert (done.returncode, "Did you mean 'volume'" in " ".join(done.stdout.split())) == (2, True)
    write(STUDY, "job.toml")
    done = cli("check", "job.toml")
    assert done.returncode == 0
    for text in (
        "area = 20.0",
        "from: volume = 20.0 mm3",
        "line 2: stresses",
        "peak = 15",
        "VIOLATED",
    ):
        assert text in done.stdout
    assert (tmp_path / "calls").read_text() == "x"
    report = solve_file("job.toml")
    assert (report["reason"], report["fun"], report["warnings"]) == ("kkt", pytest.approx(60), [])
    assert len((tmp_path / "calls").read_text()) == report["nfev"]

    write(STUDY + '    tables.rows = {after = "stresses", column = 1}\n', "job.toml")
    assert solve_file("job.toml")["replayed"] == report["nfev"]
    write(STUDY.replace("t * length", "t * t"), "job.toml")
    assert "the formula area" in cli("solve", "job.toml").stderr


def test_the_set_up_may_change_until_a_second_design_is_run(cli, write, solve_file):
    write(STUDY, "job.toml")
    write(DECK + "    raise SystemExit('no licence')", "deck.py")
    done = cli("check", "job.toml")
    assert (done.returncode, "no licence" in done.stdout) == (2, True)
    for factor in (300, 400):
        write(DECK.replace("300", str(factor)), "deck.py")
        assert f"peak = {factor // 20}" in cli("check", "job.toml").stdout
    write(DECK.replace("300", "500"), "deck.py")
    assert solve_file("job.toml")["fun"] == pytest.approx(100)


def test_a_programs_journal_from_release_2_resumes(write, solve_file, tmp_path):
    write(DECK, "deck.py")
    write(STUDY, "job.toml")
    assert solve_file("job.toml", "--max-evals", 3)["reason"] == "budget"
    journal = tmp_path / "job.jsonl"
    journal.write_text(journal.read_text().replace('"function"', '"a digest"'))
    report = solve_file("job.toml")
    assert (report["reason"], report["replayed"]) == ("kkt", 2)  # one was checked
