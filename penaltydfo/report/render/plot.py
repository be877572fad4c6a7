"""The history drawn with matplotlib."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.content.pictures.series import History
from penaltydfo.report.content.section import words_of
from penaltydfo.support.text import printable


def draw(result: OptimizeResult) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plot() needs matplotlib: install penaltydfo's `plot` extra") from None
    history = History(result)
    found = [*history.objective(), *history.limits(), *history.variables()]
    found += history.solver() if words_of(result).shows_internals else []
    columns = 1 + (len(found) > 4)
    rows = -(-len(found) // columns)
    figure = pyplot.figure(figsize=(3.5 + 3.5 * columns, 1.7 * rows), layout="constrained")
    for place, panel in enumerate(found, 1):
        axes = figure.add_subplot(rows, columns, place, sharex=next(iter(figure.axes), None))
        style = "." if panel.dots else "-"
        fine, missed = ~panel.infeasible, panel.infeasible
        axes.plot(
            panel.evaluations[fine],
            panel.values[fine],
            style,
            drawstyle="steps-post",
            clip_on=False,
        )
        if missed.any():
            axes.plot(
                panel.evaluations[missed],
                panel.values[missed],
                ".",
                color="darkorange",
                clip_on=False,
                label="infeasible",
            )
        if np.isfinite(panel.best).any():
            axes.plot(
                panel.evaluations, panel.best, "g-", drawstyle="steps-post", label="best feasible"
            )
        for level in panel.guides.values():
            axes.axhline(level, color="black", linestyle="--", linewidth=0.8)
        axes.set(yscale="log" if panel.logarithmic else "linear", ylim=panel.view)
        axes.set_title(printable(panel.title), loc="left", fontsize="medium", parse_math=False)
        axes.grid(alpha=0.3)
        if panel.failures.size:
            top = [panel.view[1]] * panel.failures.size
            axes.plot(panel.failures, top, "x", color="firebrick", clip_on=False, label="failed")
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.axes[0].legend()
    figure.supxlabel("evaluations", fontsize="medium")
    return figure
