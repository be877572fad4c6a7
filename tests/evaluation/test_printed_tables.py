"""Every row of a printed table is read, or is the reason for a warning or a refusal."""

import random
import time

import made_up_tables
import numpy as np
import pytest

from penaltydfo.evaluation.program.tables import Printout, Table


def read(text, after="stress", column=2, **keys):
    return Printout(text, "out", [after]).read(Table(after, column, **keys))


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ("1 150\n\n2 950\n", [150, 950]),
        ("    1 1.5E+02\n    2-9.5E+02\n", [150, -950]),
        ("10 ((1.5 2 3) (4 5 6))\n20 ((2.5 2 3) (4 5 6))\n", [1.5, 2.5]),
        ("0.1  \t(1.5 2 3)\t(4 5 6)\n0.2  \t(2.5 2 3)\t(4 5 6)\n", [1.5, 2.5]),
        ("2\n(\n(1 1.5 3)\n(4 2.5 6)\n)\n;\n", [1.5, 2.5]),
        ("7 31.5 2.0\n8 12.5 0.0 Tank\n", [31.5, 12.5]),
        ("03/14 06:00:00,18.5,40\n", 18.5),
        ("2026-03-14T06:00:00 18.5\n14.03.2026 19.5\n", [18.5, 19.5]),
        ("J-12 55.1 3\n", 55.1),
        ("  J-1   5.00  1.00\n  7     6.00  1.00\n  Lake  7.00  2.00  Reservoir\n", [5, 6, 7]),
        ("wing 3.25\ntail 1.1\n", [3.25, 1.1]),
        ("Main wing,3.25\nTail,1.1\n", [3.25, 1.1]),
        ('"1","150"\n', 150),
        ('"a, b","150"\n"c","160"\n', [150, 160]),
        ("0\t1.5e+00,\t-6e-04\t\n1\t2.5e+00,\t-7e-04\t\n", [1.5, 2.5]),
        ("n s\n1 150\n\f\nPage 2\nn s\n---\n2 950\n", [150, 950]),
        ("| n | s |\n| 0 | 1.5 |\n| Files | a.csv |\n| n | s |\n| 30 | 2.5 |\n", [1.5, 2.5]),
        # What follows these is no part of them.
        ("1 150\n2 160\n\ndisplacements\n1 0.1\n2 0.2\n\n3 0.3\n", [150, 160]),
        ("1 150\n2 160\nTOTAL 310\n", [150, 160]),
        ("1 150\n2 160\nmass = 3\n12 warnings\ntime 0.5\n", [150, 160]),
        ("1 10.5\n2 20.5\n\nReactions\nnode fy\n101 500\n102 700", [10.5, 20.5]),
        ("1 10.5\n2 20.5\n\n1 500\n2 700", [10.5, 20.5]),
        ("  1 10.5 1.1\n  2 20.5 3.3\nRMS 16.0 2.2", [10.5, 20.5]),
        ("1 10.5 1.1\n2 20.5 3.3\nAllow 250 250", [10.5, 20.5]),
        ("load,5000\n1,10.5\n2,20.5\nmass,460", [10.5, 20.5]),
        ("1 10.5\nmean 10.5\n2 20.5\n3 warnings", [10.5, 20.5]),
        ("10\t0.31\t-20\n! zref\t75.0\t0.0\n20\t0.22\t-41\n! zref\t75.0\t0.0", [0.31, 0.22]),
        ("  10 1.0 1.0\n  15 2.0 1.0\nLake 3.0 1.0\n   1 4.0 1.0\n", [1, 2, 3, 4]),
        ("step 2\n1 150\n2 160\n\n310\n", [150, 160]),
    ],
)
def test_what_is_certain_is_read(rows, values):
    found = read("stress\n" + rows)
    assert np.array_equal(found.value, values) and not found.doubt


@pytest.mark.parametrize(
    ("rows", "values", "doubt", "keys", "settled"),
    [
        ("1 150\n2 160\nreactions\n7 950\n", [150, 160], "is left out", {"until": "reac"}, None),
        ("1 150\n2 160\nreactions\n7 950\nend", [150, 160], "until", {"until": "end"},
         [150, 160, 950]),
        ("1 150\n2 160\n\n7 950\n", [150, 160, 950], "is read as a row", {"until": ""},
         [150, 160]),
        ("0.1 1\n0.2 2\n\n0.1 3\n", [1, 2], "starts again", {"until": "end"}, [1, 2, 3]),
        ("10 1 1\n15 2 2\n35 3 3\nIn 4 4\n", [1, 2, 3], "a label", {"until": "end"},
         [1, 2, 3, 4]),
        ("\ndisplacements\n1 0.1\n", 0.1, "another table's title", {"until": "end"}, None),
        ("t v(1)\n1 2\n\nstress\nt v(2)\n1 3\n", [2, 3], "pick one with block", {"block": 1}, 2),
    ],
)  # fmt: skip
def test_what_the_text_allows_is_read_with_a_doubt_that_can_be_settled(
    rows, values, doubt, keys, settled
):
    found, again = read("stress\n" + rows), read("stress\n" + rows, **keys)
    assert np.array_equal(found.value, values) and doubt in found.doubt
    assert np.array_equal(again.value, settled or values) and not again.doubt


def test_two_tabs_may_be_one_gap():
    found = read("stress\n1\t\t5\n2\t\t7\n")
    assert found.value.tolist() == [5, 7] and "two tabs" in found.doubt


@pytest.mark.parametrize("rows", ["10.5\nMax stress\n200.0", "fx fy\n10.5 2\nmx my\n7 8"])
def test_other_headings_end_a_table_without_a_counter(rows):
    assert read("T\n" + rows, "T", 1)[::2] == (10.5, "")


def test_titles_in_boxes_of_stars():
    text = "*****\nT\n*****\n\npump head\n1 12.5\n\n*****\nTanks\n*****"
    assert read(text, "T")[::2] == read(text, "T", until="Tanks")[::2] == (12.5, "")


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ("1 150\n2 160\n\nsaving a restart file\n\n3 950\n", "line 7 looks like one of its rows"),
        ("1 150\n2 -nan(ind)\n3 950\n", "'-nan(ind'"),
        ("1 150\n2 950.0*\n", "'950.0*'"),
        ("1 150\n2 failed\n", "'failed'"),
        ("1 4.7k\n2 950\n", "line 2 may be a heading"),
        ("(none)\n\ndisplacements\n1 0.1\n", "no row of numbers"),
        ("elem sxx\n\nnodal forces in newtons\nnode f\n1 0.1\n", "no row of numbers"),
        ("\nelapsed 0.5\n", "no row of numbers"),
        ("0. 0.\n1.0m 632.1m\n2.0m 864.7m\n", "'632.1m'"),
        ("1.0m 632.1m\n2 5\n", "line 2 may be a heading"),
        ("1 2.5\n2 *****\n\n*****\nTanks\n*****\n", "'*****'"),
        ("1,,5\n2,3,7\n", "not a number"),
        ("1 2.5012345.67 3\n", "not a number"),
        ("1 150\n2-950\n", "has 1 cells"),
        ("wing 3.2\ntail 1.1\nnose gear 0.5\n", "line 4 may be a row"),
        ("wing 3.2\ntail 1.1\ntotal 4.3\n", "line 4 may be a row"),
        ("J1 2,5\n", "decimal marks"),
    ],
)
def test_what_is_in_doubt_is_refused(rows, why):
    assert why in read("stress\n" + rows)[0].why


def test_a_title_that_is_worded_alike_begins_another_table():
    text = " stress (sxx) for set TIP at 1\n\n 25 4.0\n\n forces (fx) for set FIX at 1\n\n 26 9.0"
    value, where, _ = read(text)
    assert (value, "from line 7 on are taken for another table's" in where) == (4, True)


def test_until_says_where_it_ends():
    values, where, _ = read("stress\n1 150\n2 160\nreactions\n7 950\n", until="reactions")
    assert (values.tolist(), "2 rows, in lines 2-3" in where) == ([150, 160], True)


@pytest.mark.parametrize("title", ["\n\nstress (continued)\n", "\n\f\nstress\n"])
def test_a_title_that_heads_a_page_is_no_block(title):
    text = f"stress\n1 1.5\n2 2.5{title}3 3.5\n\f\nstress\n1 9.5\n"
    assert (read(text, block=1)[0].tolist(), read(text, block=2)[0]) == ([1.5, 2.5, 3.5], 9.5)


def test_a_journal_of_release_3_knows_the_table():
    assert repr(Table("s", 2)) == "Table(after='s', column=2, block=None, file=None)"


@pytest.mark.parametrize("gap", [",", ", ", "\t", " "])
def test_a_wide_row_takes_linear_time(gap):
    def seconds(cells):
        text = "stress\n" + gap.join(["1.5"] * cells)
        started = time.process_time()
        assert read(text)[0] == 1.5
        return time.process_time() - started

    assert seconds(100_000) < 40 * seconds(10_000) + 0.1


def printout(seed):
    """A made-up printout, its true column, and whether anything in it allows a refusal."""
    draw = random.Random(seed)
    count, width = draw.choice([1, 2, 3, 8, 30]), draw.randint(1, 4)
    form = draw.choice(["%.3f", "%.4E", "%g", "%11.4E", "%.0f"])
    gap = draw.choice([" ", "   ", ",", ", ", "\t", " | ", ";", "" if form == "%11.4E" else " "])
    first, stride = draw.choice([0, 1, 101]), draw.choice([1, 1, 10])
    key = draw.choice([
        lambda i: f"{first + stride * i:5}", lambda i: f"{0.1 * i:.2f}", lambda i: f"J-{i + 1}",
        lambda i: f"03/14 06:{i:02}:00" if gap in (",", "\t") else f"2026-03-{i + 1:02}",
        lambda i: f"{draw.uniform(-9, 9):.3f}",
    ])  # fmt: skip
    is_touching, is_quoted = not gap, gap == "," and draw.random() < 0.5
    key = (lambda i: f"{first + i:5}") if is_touching else key
    has_brackets = gap == " " and width > 1 and draw.random() < 0.3
    heading = draw.choice([[], ["name" + "   value" * width], ["", "n" + "  s" * width, "-" * 30]])
    column, page = draw.randrange(width), draw.choice([0, 0, 3, 7])
    lines, values, is_spoilt = ["solver 2.1", "3 4", " stress at step 1", *heading], [], False
    for i in range(count):
        cells = [form % draw.uniform(-999, 999) for _ in range(width)]
        values.append(float(cells[column]))
        if draw.random() < 0.02:
            cells[column] = draw.choice(["NaN", "-nan(ind)", "*******", "950.0*", "1.#INF", "n/a"])
            values[-1], is_spoilt = np.nan, True
        if i and page and not i % page:
            lines += [draw.choice(["\f", "", f"\n  Page {i}\n"]), *heading]
        if i and draw.random() < 0.03:
            lines += draw.choice([["saving a restart file"], ["", "Warning: 2 bad cells", ""]])
            is_spoilt = True
        cells = [key(i), *(["(" + " ".join(cells) + ")"] if has_brackets else cells)]
        line = gap.join(f'"{cell}"' if is_quoted else cell for cell in cells)
        lines.append(line + (f"{gap or ' '}Tank" if draw.random() < 0.1 else ""))
    lines += draw.choice([[], ["", "mass = 3.5"], ["Done in 3 s"], ["", "modes", "1 2 3 4 5 6 7"]])
    return "\n".join(lines), column + 2, values, is_spoilt or (gap == "," and form == "%.0f")


def test_made_up_printouts_are_read_exactly_or_refused():
    refused = 0
    for seed in range(3000):
        text, column, values, may_be_refused = printout(seed)
        found, _, doubt = read(text, column=column)
        refused += isinstance(found, str)
        if isinstance(found, str):
            assert may_be_refused, (found.why, text)
        else:
            assert np.ravel(found).tolist() == values or (doubt and may_be_refused), text
    assert 300 < refused < 1200


def test_a_table_among_others_is_never_misread_in_silence():
    unsettled = {"message", "untitled", "again", "other title", "other title, same headings"}
    for seed in range(2000):
        text, column, values, (keys, *kinds) = made_up_tables.with_neighbours(seed)
        found, _, doubt = read(text, made_up_tables.TITLE, column)
        is_right = not isinstance(found, str) and np.ravel(found).tolist() == values
        assert is_right or doubt or isinstance(found, str), text
        if keys == "counter" and not unsettled.intersection(kinds):
            assert is_right, text
