"""Made-up printouts in which a table has neighbours, each with the column that is meant."""

import random

TITLE = "Stresses"
_FORMS = ("%.3f", "%.4E", "%g", "%9.2f")
_GAPS = (" ", "   ", ",", "\t", " | ")


def with_neighbours(seed):
    """The text, the column, its true values, and the kinds of what surrounds them."""
    draw = random.Random(seed)
    count, width = draw.choice([1, 2, 3, 8]), draw.choice([0, 1, 2, 3])
    form, gap = draw.choice(_FORMS), draw.choice(_GAPS)
    keys = draw.choice(["counter", "counter", "nodes", "times", "any"]) if width else "none"
    column = draw.randrange(width) + 2 if width else 1

    def table(count, first):
        key, rows = first, []
        for _ in range(count):
            shown = {"times": f"{key / 10:.2f}", "any": form % draw.uniform(-9, 9)}.get(keys, key)
            numbers = [form % draw.uniform(-999, 999) for _ in range(max(width, 1))]
            rows.append([str(shown)] * bool(width) + numbers)
            key += draw.randint(1, 9) if keys == "nodes" else 1
        return rows

    def headings(*words):
        return gap.join(words[: width + 1])

    def labelled(label):
        return gap.join([label, *(form % draw.uniform(1, 999) for _ in range(max(width, 1)))])

    def other(first):
        return [gap.join(row) for row in table(draw.choice([1, 2, 4]), first)]

    first = draw.choice([0, 1, 101])
    rows, ours = table(count, first), [headings("n", "sx", "sy", "sz")] * draw.choice([0, 1])
    above = {
        "nothing": [], "blank": [""], "rule": ["-" * 20], "labelled": [labelled("load")],
        "subtitle": ["", "by element", ""], "comment": ["# from the last step"],
    }  # fmt: skip
    between = {
        "nothing": [], "blank": [""], "page": ["\f", "Page 2", *ours],
        "page with a header": ["\fMYFE 2.1 job seven", "", *ours],
        "comment": ["! zref 75.0 0.0"], "message": ["saving a restart file"],
    }  # fmt: skip
    theirs = headings("node", "fx", "fy", "fz")
    below = {
        "nothing": [], "named value": ["", "mass = 3.5"], "labelled": [labelled("RMS")],
        "labelled with a digit": [labelled("L2")], "count": [f"{first + count} warnings"],
        "other headings": ["", "Reactions", theirs, *other(501)],
        "other headings, touching": [theirs, *other(501)],
        "other title": ["", "Reactions at the supports", *other(501)],
        "other title, same headings": ["", "Reactions", *ours, *other(501)],
        "again": ["", *other(first)], "again, titled": ["", "Reactions", *other(first)],
        "untitled": ["", *other(501)], "boxed": ["", "*****", "Tanks", "*****", *other(first)],
        "commented": ["", "# " + theirs, *other(501)],
    }  # fmt: skip
    kinds = [
        draw.choice(["nothing"] * weight + list(choices))
        for weight, choices in ((4, above), (8 if count > 1 else 10**4, between), (0, below))
    ]
    kinds[1], cut = kinds[1] if count > 1 else "nothing", (count + 1) // 2
    lines = [gap.join(row) for row in rows]
    text = [
        "MYFE 2.1", TITLE, *above[kinds[0]], *ours, *lines[:cut], *between[kinds[1]], *lines[cut:],
        *below[kinds[2]],
    ]  # fmt: skip
    return "\n".join(text) + "\n", column, [float(row[column - 1]) for row in rows], [keys, *kinds]
