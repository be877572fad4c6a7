"""The report as one self-contained page, or as a fragment for a notebook."""

from html import escape
from importlib.resources import files

from scipy.optimize import OptimizeResult

from penaltydfo.report import content, svg
from penaltydfo.report.content import Row, Section
from penaltydfo.report.series import panels
from penaltydfo.text import printable

_MOST_ROWS = 20  # the others are a click away


def page(result: OptimizeResult, title: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}: {_text(content.headline(result))}</title></head>\n"
        f"<body>{fragment(result)}</body></html>\n"
    )


def fragment(result: OptimizeResult) -> str:
    style = files("penaltydfo.report").joinpath("page.css").read_text(encoding="utf-8")
    settings = ", ".join(f"{key} {value}" for key, value in result.settings.items() if value)
    parts = [
        f'<style>{style}</style><div class="pdfo">',
        f'<div class="verdict {content.tone(result)}"><h1>{_text(content.headline(result))}</h1>',
        f"<p>{_text(result.message)}</p></div>",
        *map(_section, content.sections(result, meanings=True)),
        _plots(result),
        f'<p class="quiet">Made by penaltydfo{": " * bool(settings)}{_text(settings)}.</p></div>',
    ]
    return "\n".join(parts)


def _section(section: Section) -> str:
    shown, rest = section.shortened(_MOST_ROWS)
    parts = [f"<h2>{_text(section.title)}</h2>"]
    if shown:
        parts.append(_table(section, shown))
    if rest:
        parts.append(
            f"<details><summary>{len(rest)} more</summary>{_table(section, rest)}</details>"
        )
    return "\n".join(parts + [f"<p>{_text(note)}</p>" for note in section.notes])


def _table(section: Section, rows: list[Row]) -> str:
    def line(tag: str, row: Row) -> str:
        cells = "".join(
            f'<{tag} class="{"number" * (index in section.numeric)}">{_text(cell)}</{tag}>'
            for index, cell in enumerate(row.cells)
        )
        return f'<tr class="{row.tone}">{cells}</tr>\n'

    body = line("th", Row(list(section.header))) + "".join(line("td", row) for row in rows)
    return f'<div class="scroll"><table>{body}</table></div>'


def _plots(result: OptimizeResult) -> str:
    figures = "\n".join(
        f"<figure><figcaption>{panel.title}</figcaption>{svg.chart(panel, result.nfev)}</figure>"
        for panel in panels(result)
    )
    key = "A dot is one evaluation; values beyond a plot's range, zero included, lie on its edge."
    key += " A red cross marks a failed evaluation." * bool(result.nfail)
    return f'<h2>History</h2><p class="quiet">{key}</p><div class="plots">{figures}</div>'


def _text(text: str) -> str:
    return escape(printable(text))
