"""The report as one self-contained page, or as a fragment for a notebook."""

import math
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from scipy.optimize import OptimizeResult

from penaltydfo.report.content import evidence, outline
from penaltydfo.report.content.pictures.picture import Gallery, Picture
from penaltydfo.report.content.pictures.series import MOST_PANELS, History, Panel
from penaltydfo.report.content.section import Line, Section, words_of
from penaltydfo.report.render import svg
from penaltydfo.support.text import printable

_SHORT = 18  # characters of a cell that stay on one line
_FEW_ROWS = 20  # of a table that is printed on one sheet


def page(result: OptimizeResult, title: str) -> str:
    title = str(result.settings.get("model") or title)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}: {_text(outline.headline(result))}</title></head>\n"
        f"<body>{fragment(result)}</body></html>\n"
    )


def fragment(result: OptimizeResult) -> str:
    style = files("penaltydfo.report.render").joinpath("page.css").read_text(encoding="utf-8")
    origin = ", ".join(filter(None, map(result.settings.get, ("model", "date"))))
    settings, history = outline.setup(result), History(result)
    galleries, leading = outline.galleries(result), int(outline.leads_with_a_picture(result))
    parts = [
        f'<style>{style}</style><div class="pdfo">',
        f'<p class="origin">{_text(origin)}</p>',
        f'<div class="verdict {outline.tone(result)}"><h1>{_text(outline.headline(result))}</h1>',
        f"<p>{_text(result.message)}</p></div>",
        *map(_section, outline.warnings(result)),
        *map(_gallery, galleries[:leading]),
        *map(_section, outline.advice(result)),
        *map(_section, outline.answer(result)),
        *map(_gallery, galleries[leading:]),
        *map(_section, [*outline.consequences(result), *outline.background(result, True)]),
        '<details class="evidence"><summary>History</summary>',
        f"{_history(result, history)}</details>",
        f'<details class="evidence"{" open" * words_of(result).shows_internals}>',
        "<summary>Optimality evidence</summary>",
        *map(_section, evidence.sections(result)),
        f"{_plots(result, history.solver())}</details>",
        f'<p class="quiet">Made by penaltydfo{": " * bool(settings)}{_text(settings)}.</p></div>',
    ]
    return "\n".join(parts)


def _section(section: Section) -> str:
    shown, rest = section.shortened(section.most)
    parts = [f"<h2>{_text(section.title)}</h2>"]
    if shown:
        parts.append(_table(section, shown))
    if rest:
        label = f"{len(rest)} more" if shown else f"Show {len(rest)}"
        parts.append(f"<details><summary>{label}</summary>{_table(section, rest)}</details>")
    return "\n".join(parts + [f"<p>{_text(note)}</p>" for note in section.footnotes()])


def _table(section: Section, rows: list[Line]) -> str:
    def line(tag: str, row: Line) -> str:
        cells = "".join(
            f'<{tag} class="{_kind(cell, index in section.numeric)}">{_text(cell)}</{tag}>'
            for index, cell in enumerate(row.cells)
        )
        if has_gauges:
            gauge = section.gauge if tag == "th" else _gauge(section, row)
            cells += f'<{tag} class="gauged">{gauge}</{tag}>'
        return f'<tr class="{row.tone}">{cells}</tr>\n'

    has_gauges = any(not math.isnan(row.gauge) for row in rows)
    body = line("th", Line(list(section.header))) + "".join(line("td", row) for row in rows)
    return f'<div class="scroll{" short" * (len(rows) <= _FEW_ROWS)}"><table>{body}</table></div>'


def _kind(cell: str, is_number: bool) -> str:
    return "number" if is_number else "prose" * (len(cell) > _SHORT)


def _gauge(section: Section, row: Line) -> str:
    """A bar for a margin, and a mark on a line for a position."""
    if math.isnan(row.gauge):
        return ""
    share = f"{100 * min(max(row.gauge, 0), 1):.0f}%"
    inner = (
        f'<span class="bar" style="width:{share}"></span>'
        if "margin" in section.gauge
        else f'<span class="mark" style="left:{share}"></span>'
    )
    return f'<span class="gauge" role="img" aria-label="{share}">{inner}</span>'


def _history(result: OptimizeResult, history: History) -> str:
    key = "A dot is one evaluation, orange if it misses a limit. The green line follows the best "
    key += "feasible design so far. Values beyond a plot's range lie on its edge."
    key += " A red cross marks a failed evaluation." * bool(result.nfail)
    parts = [f'<p class="quiet">{key}</p>', _plots(result, history.objective())]
    for title, panels in (("The limits", history.limits()), ("The variables", history.variables())):
        if found := list(panels):
            title += f" (up to {MOST_PANELS})" * (len(found) == MOST_PANELS)
            parts.append(f"<h2>{title}, run by run</h2>{_plots(result, found)}")
    return "\n".join(parts)


def _plots(result: OptimizeResult, panels: Iterable[Panel]) -> str:
    return _figures((each.picture(result.nfev) for each in panels), svg.LOW)


def _gallery(gallery: Gallery) -> str:
    heading = f'<h2>{_text(gallery.title)}</h2><p class="quiet">{_text(gallery.note)}</p>'
    return heading + _figures(gallery.pictures, svg.TALL)


def _figures(pictures: Iterable[Picture], floor: int) -> str:
    def key(picture: Picture) -> str:
        named = (each for each in picture.traces if each.label and len(each.x))
        entries = "".join(f"<span>{svg.swatch(e)}{_text(e.label)}</span>" for e in named)
        return f'<div class="key">{entries}</div>' * bool(entries)

    figures = "\n".join(
        f"<figure><figcaption>{_text(each.title)}</figcaption>"
        f"{svg.chart(each, floor)}{key(each)}</figure>"
        for each in pictures
    )
    return f'<div class="plots">{figures}</div>'


def _text(text: str) -> str:
    return escape(printable(text))
