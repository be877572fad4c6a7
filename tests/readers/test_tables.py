"""Tables of runs, as people save them."""

import pandas
import pytest
from helpers import sink, sink_study

from penaltydfo import Study
from penaltydfo.readers import cells

CLEAN = "a,b,cost,load\n1.5,2,10.25,3\n0.25,1e-3,8.5,1200.5\n2,2,,\n-1,0.5,9,0.75\n"


def study():
    variables = {"a": {"start": 1, "unit": "m"}, "b": {"start": 1}}
    return Study(variables, minimize="cost", limits={"load": {"max": 5}})


def told(source):
    (each := study()).tell_table(source)
    rows = [(list(r["x"]), r["failed"] or r["objective"]) for r in each.result.history]
    return rows, each.ask()


def german(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (german(CLEAN), "cp1252"),
        (german(CLEAN).replace(";", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";"), "utf-8-sig"),
        ("Runs of a, March\n,,,\n" + CLEAN.replace("\n", "\n\n") + ",,,\n", "utf-8"),
        (CLEAN.upper().replace(",", " , "), "utf-8"),
        (CLEAN.replace(",,", ",#N/A,#DIV/0!"), "utf-8"),
        (CLEAN.replace("a,b", "a [m],b (K)").replace("-1", "\u22121"), "utf-8"),
        (CLEAN.replace("\n", ',"note, with\na break",\n'), "utf-8"),
        ("".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())), "utf-8"),
        ('"' + german(CLEAN).replace(";", '","').replace("\n", '"\n"')[:-1], "utf-8"),
        (CLEAN + CLEAN, "utf-8"),
        (CLEAN.replace("load\n", "load\n[m],-,kg,1/s\n"), "utf-8"),
        (CLEAN.replace("a,b", "A [M],b"), "utf-8"),
    ],
)
def test_it_reads_as_the_clean_one(write, text, encoding):
    assert told(write(text, "saved.csv", encoding)) == told(write(CLEAN, "clean.csv"))


def test_a_data_frame(write):
    clean = write(CLEAN, "clean.csv")
    assert (
        told(pandas.read_csv(clean)) == told(pandas.read_csv(clean).convert_dtypes()) == told(clean)
    )
    assert [objective for _, objective in told(clean)[0]] == [10.25, 8.5, True, 9]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("10.25", "10,25"), "line 2 has more cells"),
        (CLEAN.replace("-1,0.5,9,0.75", "-1,0.5,9"), "line 5 has fewer cells"),
        (CLEAN.replace("1200.5", '"1,200.5"'), "line 3.*thousands"),
        (CLEAN.replace("1200.5", '"1,200"'), "marks differ.*line 3"),
        ('a,b,cost,load\n1,2,3,"1,200"\n', "line 2.*ambiguous"),
        (german(CLEAN).replace("1200,5", "1.200"), "marks differ.*line 3"),
        (CLEAN.replace("8.5", "8.5 kg"), "line 3: cost is '8.5 kg'"),
        (CLEAN.replace("8.5", "####"), "line 3: cost is '####'"),
        (CLEAN.replace("0.25,1e", ",1e"), "line 3: a is blank"),
        (CLEAN.replace("8.5", '"8.5'), "line 3 cannot be read"),
        (CLEAN.replace("load", "laod"), "no column 'load'. Did you mean 'laod'"),
        (CLEAN.replace("load", "load,cost"), "no single column for 'cost'"),
        (CLEAN.replace("a,", "a (mm),", 1), "but a is in m"),
        (CLEAN.replace("load\n", "load\nmm,,kg,N\n"), "line 2.*but a is in m"),
        ("", "empty"),
        ("PK\3\4", "workbook"),
        ("a,b,cost,load\n" + "1,2,3,4\n" * 100_001, "more than 100,000 rows"),
        (CLEAN + "," * 1_000_001, "line 6 is too long"),
    ],
    ids=lambda value: value[:30],
)
def test_doubt_names_the_line_and_records_nothing(write, text, cause):
    each = study()
    with pytest.raises(ValueError, match=cause):
        each.tell_table(write(text, "runs.csv"))
    assert each.result is None


def test_a_huge_file_is_not_read(tmp_path):
    with (tmp_path / "runs.csv").open("wb") as file:
        file.truncate(cells.LARGEST + 1)
    with pytest.raises(ValueError, match="too large"):
        study().tell_table(tmp_path / "runs.csv")


def test_our_own_csv_starts_another_study(tmp_path):
    first = sink_study().solve(sink)
    first.to_csv(tmp_path / "history.csv")
    second = sink_study()
    second.tell_table(tmp_path / "history.csv")
    assert second.result.outputs.keys() == {"power", "mass", "fan", "eta"}
    result = second.solve(sink)
    assert (result.fun, result.replayed) == (pytest.approx(first.fun), first.nfev)
    assert result.nfev - result.replayed < first.nfev / 2


def test_arrays_and_names_that_our_csv_has_to_mark(tmp_path):
    def make():
        variables = {"radius": {"start": 1}, "-v": {"start": [1, 2]}}
        return Study(variables, minimize="objective", limits={"sigma": {"min": 1}})

    def simulate(design):
        return {"objective": design["radius"] ** 2 + design["-v"].sum(), "sigma": design["-v"]}

    first, second = make().solve(simulate), make()
    first.to_csv(tmp_path / "history.csv")
    second.tell_table(tmp_path / "history.csv")
    assert second.result.design["-v"] == pytest.approx([1, 1], abs=1e-5)
    assert second.result.outputs["sigma"] == pytest.approx([1, 1], abs=1e-5)
