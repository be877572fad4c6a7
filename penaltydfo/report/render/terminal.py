"""The report and messages as terminal text."""

import io
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import accumulate
from typing import TextIO

from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text
from scipy.optimize import OptimizeResult

from penaltydfo.report.content import evidence, outline
from penaltydfo.report.content.section import Section, words_of
from penaltydfo.report.content.topics import verify_wording
from penaltydfo.support.streams import forgiving
from penaltydfo.support.text import printable

_SCREEN = 24  # lines, the prompt among them
_FOLDED = 14  # columns, to which a name or a last cell of text may be wrapped
_LONGEST_WORD = 26  # columns; a longer name is broken
_STYLES = {"good": "green", "bad": "red", "unsure": "yellow", "active": "bold", "": ""}


def make_console(file: TextIO | None = None) -> Console:
    """By default on standard error. Nothing printed on it is read as markup."""
    # Given no file, Rich follows sys.stderr, and shows its output in a notebook.
    console = Console(file=file, stderr=file is None, markup=False, emoji=False, highlight=False)
    if file is None and not console.is_jupyter:
        console.file = forgiving(console.file)
    return console


def as_text(result: OptimizeResult) -> str:
    return _plain(lambda console: _render(console, result, everything=False))


def verification_as_text(check: OptimizeResult) -> str:
    return _plain(lambda console: _render_verification(console, check))


def show_verification(check: OptimizeResult, file: TextIO) -> None:
    print(_render_verification(make_console(file), check), file=file, flush=True)


def show(result: OptimizeResult, file: TextIO, everything: bool = False) -> None:
    print(_render(make_console(file), result, everything), file=file, flush=True)


def say(message: str, console: Console | None = None) -> None:
    console = console or make_console()
    console.print(styled(message, console), soft_wrap=not console.is_terminal)


def print_sections(console: Console, sections: Iterable[Section], more: str | None) -> None:
    """`more` follows the count of rows left out; with None, none are."""
    for section in sections:
        console.print(styled(section.title, console, "bold"))
        shown, rest = section.shortened(sys.maxsize if more is None else section.most)
        section = _fitted(replace(section, rows=shown), console.width, may_drop=more is not None)
        if shown:
            _print_rows(console, section)
        for note in [f"... and {len(rest)} more{more}"] * bool(rest) + section.footnotes():
            console.print(Padding(styled(note, console), (0, 0, 0, 2), expand=False))
        console.print()


def _plain(render: Callable[[Console], str]) -> str:
    plain = Console(file=io.StringIO(), width=80, force_jupyter=False, force_terminal=False)
    return _encodable(render(plain), getattr(sys.stdout, "encoding", None) or "utf-8")


def _render_verification(console: Console, check: OptimizeResult) -> str:
    style = "bold " + _STYLES["good" if check.passed else "bad"]
    with console.capture() as capture:
        print_sections(console, verify_wording.sections(check), None)
        console.print(styled(verify_wording.headline(check), console, style))
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def _render(console: Console, result: OptimizeResult, everything: bool) -> str:
    """What matters most comes last, where a terminal leaves it in view."""

    def captured(sections: Iterable[Section], *lines: Text) -> list[str]:
        with console.capture() as capture:
            for line in lines:
                console.print(line)
            print_sections(
                console, sections, None if everything else "; `inspect --all` shows every row"
            )
        return [line.rstrip() for line in capture.get().splitlines()]

    headline = styled(outline.headline(result), console, "bold " + _STYLES[outline.tone(result)])
    background = outline.background(result, everything)
    if not (words_of(result).shows_internals or everything):
        background[-1].notes.append(
            "`penaltydfo inspect --all` and the page add the optimality checks."
        )
    else:
        background = [*evidence.sections(result), *background]
    details = [
        *background,
        *outline.consequences(result),
        *outline.warnings(result),
        *outline.advice(result),
    ]
    closing = captured(outline.answer(result), headline, styled(result.message, console), Text())
    if len(closing) > _SCREEN:
        closing += captured([], headline, styled(outline.answer(result)[0].title, console))
    return "\n".join(captured(details, headline, Text()) + closing).rstrip()


def _widths(section: Section) -> list[int]:
    columns = zip(section.header, *(row.cells for row in section.rows), strict=True)
    return [max(map(cell_len, column)) + 2 for column in columns]


def _wraps(section: Section) -> bool:
    """Whether the last column is text, and wide."""
    last = len(section.header) - 1
    return last > 0 and last not in section.numeric and _widths(section)[last] > _FOLDED


def _least_width(section: Section) -> int:
    first, *others = _widths(section)
    words = (word for row in section.rows for word in row.cells[0].split())
    unbroken = min(max(map(cell_len, words), default=0) + 2, _LONGEST_WORD)
    first = max(min(first, _FOLDED), unbroken)
    return first + sum(others[:-1] + [_FOLDED] if _wraps(section) else others)


def _fitted(section: Section, width: int, may_drop: bool) -> Section:
    """Without as few of its spare columns as make it a table, if that can be done."""
    narrowed = accumulate(section.spare if may_drop else (), Section.without, initial=section)
    return next((e for e in narrowed if not e.rows or _least_width(e) <= width), section)


def _print_rows(console: Console, section: Section) -> None:
    """A table; where the numbers would have to be broken, a paragraph for each row."""
    rows, has_prose = section.rows, _wraps(section)
    if _least_width(section) > console.width:
        for (name, *cells), _, tone, _ in rows:
            pairs = zip(section.header[1:], cells, strict=True)
            line = f"{name}: " + ", ".join(
                f"{title} {cell}".strip() for title, cell in pairs if cell
            )
            console.print(Padding(styled(line, console, _STYLES[tone]), (0, 0, 0, 2), expand=False))
        return
    table = Table(box=None, padding=(0, 0, 0, 2), header_style="dim")
    for index, title in enumerate(section.header):
        right = index in section.numeric
        table.add_column(
            styled(title, console),
            justify="right" if right else "left",
            no_wrap=0 < index < len(section.header) - has_prose,
            overflow="fold",
        )
    for cells, _, tone, _ in rows:
        table.add_row(*(styled(cell, console) for cell in cells), style=_STYLES[tone])
    console.print(table)


def styled(text: str, console: Console, style: str = "") -> Text:
    return Text(_encodable(printable(text), console.encoding), style, overflow="fold")


def _encodable(text: str, encoding: str) -> str:
    return text.encode(encoding, "backslashreplace").decode(encoding)
