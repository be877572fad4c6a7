"""The history drawn with matplotlib."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from penaltydfo.report.series import panels


def draw(result: OptimizeResult) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plot() needs matplotlib: install penaltydfo's `plot` extra") from None
    found = panels(result)
    figure, grid = pyplot.subplots(
        len(found), sharex=True, squeeze=False, figsize=(7, 1.7 * len(found)), layout="constrained"
    )
    for axes, panel in zip(grid[:, 0], found, strict=True):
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
        axes.set(yscale="log" if panel.logarithmic else "linear", ylim=panel.view)
        axes.set_title(panel.title, loc="left", fontsize="medium", parse_math=False)
        axes.grid(alpha=0.3)
        if panel.failures.size:
            top = [panel.view[1]] * panel.failures.size
            axes.plot(panel.failures, top, "x", color="firebrick", clip_on=False, label="failed")
    if grid[0, 0].get_legend_handles_labels()[0]:
        grid[0, 0].legend()
    grid[-1, 0].set_xlabel("evaluations")
    return figure
