"""Data profiles, as defined by Moré and Wild."""

import numpy as np
from common import PICTURES
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

GRADIENTS = 100
_COLOURS = {
    "penaltydfo": "black", "penaltydfo-paper": "grey", "cobyqa": "C0", "cobyla": "C1",
    "slsqp-fd": "C2", "nelder-mead": "C3", "manifold": "C4", "nomad": "C9",
}  # fmt: skip


def draw_profiles(panels: dict[str, dict[str, list[float]]], name: str) -> None:
    """Each panel maps a solver to the simplex gradients that it needed on each problem."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    budgets = np.geomspace(1, GRADIENTS, 400)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (title, needs) in zip(grid.flat, panels.items(), strict=True):
        for solver, needed in needs.items():
            solved = (np.array(needed)[:, None] <= budgets).mean(axis=0)
            width = 2.4 if "penaltydfo" in solver else 1.3
            axes.step(budgets, solved, where="post", label=solver, color=_COLOURS[solver], lw=width)
        axes.set(title=title, xscale="log", xlim=(1, GRADIENTS), ylim=(0, 1.02))
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.grid(alpha=0.3)
    figure.supxlabel("budget, in multiples of n + 1 evaluations")
    figure.supylabel("share of the problems solved")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    PICTURES.mkdir(exist_ok=True)
    figure.savefig(PICTURES / name, dpi=100)
